package engine

import (
	"encoding/binary"
	"net/netip"

	"hither/internal/core/cluster"
	"hither/internal/core/dht"
	"hither/internal/core/swarm"
	"hither/internal/discovery/courier"
	"hither/internal/discovery/mainline"
	"hither/internal/wire/peer"
)

// This file connects a node and its torrents to the DHT and the clusters.

// DHT returns the node's part in the DHT, or nil if it has none. It joins when this
// is first called, so that a node with only private torrents never joins.
func (n *Node) DHT() *mainline.Service {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.dht == nil && n.cfg.DHT != nil {
		var err error
		cfg := *n.cfg.DHT
		cfg.Control, cfg.Blocked, cfg.PeerPort = n.cfg.Control, n.cfg.Blocked, n.addr.Port()
		if n.dht, err = mainline.Listen(n.addr, cfg); err != nil { // its port need not be that of TCP
			n.dht, err = mainline.Listen(netip.AddrPortFrom(n.addr.Addr(), 0), cfg)
		}
		if err != nil {
			n.cfg.Log.Warn("the DHT is off", "cause", err)
		} else if n.cfg.Courier != nil {
			n.courier = courier.Start(n.dht, *n.cfg.Courier, n.cfg.Log)
		}
	}
	return n.dht
}

// Clusters returns the node's place in them, and whether it has joined. It joins nothing.
func (n *Node) Clusters() (_ cluster.Status, on bool) {
	n.mu.Lock()
	service := n.dht
	n.mu.Unlock()
	if service == nil {
		return cluster.Status{}, false
	}
	return service.Clusters()
}

// provide tells the DHT of our part in the torrent, whenever that changes. Until the
// metadata shows that a link's torrent is not private, we only look for others.
func (t *Torrent) provide() {
	if t.stopProviding(); t.private() {
		t.dht = nil
		t.inDHT.Store(false)
		return
	}
	if t.dht == nil {
		if t.dht = t.node.DHT(); t.dht == nil {
			return
		}
		t.inDHT.Store(true)
		t.dht.Introduce(t.spec.Nodes)
	}
	c := dht.Content{Allies: t.hints().Allies}
	if t.info != nil {
		c.Port, c.Seed = t.node.addr.Port(), t.progress().Left == 0
	}
	for _, h := range t.joined {
		c.Hash = dht.ID(h)
		t.providing = append(t.providing, t.dht.Provide(c, func(f dht.Finding) {
			if len(f.Providers) > 0 {
				go t.post(func() { t.foundProviders(f) })
			}
		}))
	}
	if t.spec.Publish && c.Seed && t.publishing == nil {
		t.offer()
	}
}

// offer lets searches find a whole torrent that is not private.
func (t *Torrent) offer() {
	item := cluster.Item{Hash: t.info.ID(), Name: t.info.Name, Size: t.info.Size(), Kind: contentOf(t.info).Kind, Tags: t.spec.Tags}
	if !item.Valid() {
		t.log.Warn("a torrent is not published, since no search could find its name", "infohash", t.info.ID())
		return
	}
	t.publishing = t.dht.Offer(item)
}

func (t *Torrent) stopProviding() {
	for _, task := range t.providing {
		task.Cancel()
	}
	t.providing = nil
}

func (t *Torrent) foundProviders(f dht.Finding) {
	var candidates []swarm.Candidate
	for _, p := range f.Providers {
		if t.dialable(p.Addr) && !t.private() {
			t.heardOf(p.Addr)
			candidates = append(candidates, swarm.Candidate{Addr: p.Addr, At: t.locate(mainline.PeerOf(p, f.Scope, t.self))})
		}
	}
	t.log.Debug("the DHT named providers", "scope", f.Scope, "count", len(candidates))
	t.step(swarm.Found{Candidates: candidates})
}

// sendPort tells a peer that has a DHT node where ours is (BEP 5).
func (t *Torrent) sendPort(c *conn) {
	if t.dht != nil && !t.node.cfg.DHT.Policy.ReadOnly {
		t.sendWire(c, peer.Message{Type: peer.Port, Payload: binary.BigEndian.AppendUint16(nil, t.dht.Addr().Port())})
	}
}

func (t *Torrent) receivePort(c *conn, payload []byte) {
	if t.dht == nil || c.gavePort || len(payload) != 2 {
		return
	}
	c.gavePort = true
	if addr := netip.AddrPortFrom(c.addr.Addr(), binary.BigEndian.Uint16(payload)); addr.Port() != 0 && credible(addr, true) {
		t.dht.Meet(addr)
	}
}
