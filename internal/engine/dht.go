package engine

import (
	"encoding/binary"
	"net/netip"

	"hither/internal/core/addrscope"
	"hither/internal/core/cluster"
	"hither/internal/core/dht"
	"hither/internal/discovery/mainline"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

// A dhtPresence is one torrent's part in the DHT. The zero value has none, and its methods do nothing.
type dhtPresence struct {
	service    *mainline.Service
	providing  []*mainline.Task // There is one for each info-hash.
	publishing *mainline.Task
}

// provide looks for the torrent's peers under each info-hash. If c has a port, it also lists us
// among them. It replaces what an earlier call began.
func (p *dhtPresence) provide(in *inbox, hashes []metainfo.Hash, c dht.Content) {
	p.stopProviding()
	for _, h := range hashes {
		c.Hash = dht.ID(h)
		p.providing = append(p.providing, p.service.Provide(c, func(f dht.Finding) {
			if len(f.Providers) > 0 {
				go in.send(providersFound{f}) // One torrent's loop must not hold up the DHT.
			}
		}))
	}
}

func (p *dhtPresence) stopProviding() {
	for _, task := range p.providing {
		task.Cancel()
	}
	p.providing = nil
}

// publish lets searches find the torrent, and reports whether it is published. It is not if the
// item is invalid, as when its name has no word to search for.
func (p *dhtPresence) publish(item cluster.Item) bool {
	if p.publishing == nil && item.Valid() {
		p.publishing = p.service.Publish(item)
	}
	return p.publishing != nil
}

// askForMore has the DHT searched again as soon as it allows that.
func (p *dhtPresence) askForMore() {
	for _, task := range p.providing {
		task.AskForMore()
	}
}

// leave takes the torrent out of the DHT.
func (p *dhtPresence) leave() {
	p.stopProviding()
	p.publishing.Cancel()
	p.publishing = nil
}

// sendPort tells a peer that has a DHT node where ours is (BEP 5).
func (p *dhtPresence) sendPort(c *connection) {
	if p.service != nil && c.theirs.DHT && !p.service.ReadOnly() {
		c.send(peer.Message{Type: peer.Port, Payload: binary.BigEndian.AppendUint16(nil, p.service.Addr().Port())})
	}
}

// receivePort introduces a peer's DHT node to ours, once for each connection.
func (p *dhtPresence) receivePort(c *connection, payload []byte) {
	if p.service == nil || c.gotDHTPort || len(payload) != 2 {
		return
	}
	c.gotDHTPort = true
	if addr := netip.AddrPortFrom(c.addr.Addr(), binary.BigEndian.Uint16(payload)); addr.Port() != 0 && addrscope.Credible(addr, true) {
		p.service.Meet(addr)
	}
}
