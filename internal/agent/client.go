// Package agent is the one place where a [Config] becomes a running node, and a [Source] a
// running torrent. The commands, the daemon, the doctor, the demo and the public package are
// all built on it, so they all get the same node.
package agent

import (
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"

	"hither/internal/agent/pulls"
	"hither/internal/core/cluster"
	"hither/internal/core/diagnosis"
	"hither/internal/discovery/courier"
	"hither/internal/discovery/mainline"
	"hither/internal/discovery/multicast"
	"hither/internal/engine"
	"hither/internal/fleet"
	"hither/internal/locate"
	"hither/internal/store/statedir"
	"hither/internal/transport"
	"hither/internal/transport/portmap"
	"hither/internal/transport/tcp"
)

// portTries bounds the search for a port that is free for both TCP and UDP.
const portTries = 20

// A Client is a node that runs torrents. Neither it nor Download may have an exported field, since
// the public package's types are defined from them and would show that field.
type Client struct {
	host      *host
	node      *engine.Node
	udp       *transport.UDPPort // It is nil if nothing needs it.
	fleet     *fleet.Fleet       // It is nil if the client is in none.
	pulls     atomic.Pointer[pulls.Service]
	dht       *lazyDHT           // It is nil if the DHT is off.
	multicast *multicast.Service // It is nil if local discovery is off.
	reachable reachability
	closing   sync.Once
}

// Open starts a client. If the TCP port is taken it fails with a [ListenError], and takes no
// other: a firewall that is open for this one would keep mates from reaching the client.
func Open(cfg Config) (*Client, error) {
	h, err := openHost(cfg)
	if err != nil {
		return nil, err
	}
	peers, udp, err := h.openPorts()
	if err != nil {
		h.close()
		return nil, ListenError{err}
	}
	c, cfg := &Client{host: h, udp: udp}, h.cfg
	parts := engine.Config{
		Transport: peers, Dialer: h.dialer, Locator: h.locator, Policy: cfg.Policy, Encryption: cfg.Encryption, Log: cfg.Log, Cost: cfg.Cost,
		OnIncoming: func(from netip.Addr) { c.reachable.called(h.locator.SideOf(from), from) },
	}
	if err := c.joinFleet(peers); err != nil {
		peers.Close()
		udp.Close()
		h.close()
		return nil, err
	}
	parts.Fleet, parts.Wake = c.fleet, c.wake
	if udp != nil && !cfg.DHT.Off {
		c.dht = &lazyDHT{host: h, port: udp, peerPort: peers.Addr().Port()}
		parts.DHT = c.dht
	}
	if !cfg.NoLocalDiscovery {
		if c.multicast, err = multicast.Start(peers.Addr(), cfg.Interface); err != nil {
			cfg.Log.Info("local discovery is off", "cause", err)
		}
		parts.Multicast = c.multicast
	}
	if !cfg.NoPortMapping {
		h.tasks.Go(func() {
			portmap.Run(h.ctx, portmap.Config{Listen: peers.Addr(), Dialer: h.dialer, Log: cfg.Log, OnOutcome: c.reachable.mapped})
		})
	}
	h.followPlaces()
	c.node = engine.Start(parts)
	return c, nil
}

// openPorts opens the TCP port, and the UDP port of the same number if the DHT or a fleet needs it. If
// another program has only the UDP port, the DHT gets a free one, and the user is told. Members know
// each other by one port, so a member cannot do that.
func (h *host) openPorts() (transport.Transport, *transport.UDPPort, error) {
	member := h.cfg.Fleet.KeyFile != ""
	for try := 1; ; try++ {
		peers, err := tcp.Listen(h.dialer, h.cfg.Listen)
		if err != nil || h.cfg.DHT.Off && !member {
			return peers, nil, err
		}
		udp, taken := h.openUDP(peers.Addr())
		if taken == nil {
			return peers, udp, nil
		}
		if h.cfg.Listen.Port() == 0 && try < portTries {
			peers.Close()
			continue
		}
		if member {
			peers.Close()
			return nil, nil, taken
		}
		udp, err = h.openUDP(netip.AddrPortFrom(peers.Addr().Addr(), 0))
		if err != nil {
			h.cfg.Log.Warn("the DHT is off", "cause", err)
			return peers, nil, nil
		}
		h.cfg.Log.Warn(fmt.Sprintf("%v; the DHT uses UDP port %d instead, which a firewall may not let in", taken, udp.Addr().Port()))
		return peers, udp, nil
	}
}

// Close stops every torrent, tells their trackers, and waits until all that was verified is stored.
// It may be called more than once.
func (c *Client) Close() { c.closing.Do(c.close) }

func (c *Client) close() {
	c.host.cancel() // The router is asked to remove its mappings meanwhile.
	c.node.Close()
	if c.multicast != nil {
		c.multicast.Close()
	}
	if c.dht != nil {
		c.dht.close()
	}
	if c.fleet != nil {
		c.fleet.Close()
	}
	if c.udp != nil {
		c.udp.Close()
	}
	c.host.close()
}

// Config returns what the client was opened with, after Offline and NoLocality have had their effect on the other fields.
func (c *Client) Config() Config { return c.host.cfg }

// Addr returns the address that the client listens on.
func (c *Client) Addr() netip.AddrPort { return c.node.Addr() }

// Site returns this host's place.
func (c *Client) Site() string { return c.host.locator.Self().String() }

// State returns the client's state folder.
func (c *Client) State() statedir.Dir { return c.host.state }

// Locator returns what the client places hosts with.
func (c *Client) Locator() *locate.Locator { return c.host.locator }

// Dialer returns what the client opens its sockets with.
func (c *Client) Dialer() transport.Dialer { return c.host.dialer }

// Node returns the engine that runs the client's torrents.
func (c *Client) Node() *engine.Node { return c.node }

// DHT joins the DHT, unless the client has done so. It returns nil if the DHT is off.
func (c *Client) DHT() *mainline.Service {
	if c.dht == nil {
		return nil
	}
	return c.dht.Service()
}

// Courier is like DHT, for the client's part in its network's proactive cache.
func (c *Client) Courier() *courier.Courier {
	if c.dht == nil {
		return nil
	}
	return c.dht.Courier()
}

// Clusters returns which search clusters the client is in, and whether it has joined them. Unlike
// DHT, it does not make the client join.
func (c *Client) Clusters() (_ cluster.Status, on bool) {
	if c.dht == nil || c.dht.joined() == nil || c.dht.joined().Clusters() == nil {
		return cluster.Status{}, false
	}
	return c.dht.joined().Clusters().Status(), true
}

// Port returns what is known of whether others can reach the client's port. Until that is
// final, the router may yet answer.
func (c *Client) Port() (p diagnosis.Port, final bool) {
	p, routerAnswered := c.reachable.evidence()
	p.Addr, p.Ephemeral, p.Mapping.Asked = c.Addr(), c.host.cfg.Listen.Port() == 0, !c.host.cfg.NoPortMapping
	return p, routerAnswered || !p.Mapping.Asked
}
