package engine

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/reach"
	"hither/internal/core/swarm"
	"hither/internal/wire/peer"
)

// Peer exchange, BEP 11.
const (
	exchangeEvery = time.Minute
	maxExchanged  = 50 // added, and dropped, in one message
	// firstExchanged is the limit for the first message, which BEP 11 leaves open.
	// It is also the most that we take from any.
	firstExchanged = 200
	// exchangeBurst is how many messages of a peer we read in one exchangeEvery.
	exchangeBurst = 3
)

type exchangePeer struct {
	told   []netip.AddrPort
	nextAt time.Duration // when we may send again; 0 before the first message

	heard   int
	heardAt time.Duration
}

func (t *Torrent) exchangePeers() {
	for _, c := range t.conns {
		if c.greeted && t.now >= c.exchange.nextAt {
			t.exchangeWith(c)
		}
	}
}

// exchangeWith tells c how our neighbours have changed, those nearest to it first.
func (t *Torrent) exchangeWith(c *conn) {
	if t.info == nil { // The torrent may yet prove private, and its peers secret.
		return
	}
	x := &c.exchange
	limit := maxExchanged
	if x.nextAt == 0 {
		limit = firstExchanged
	}
	x.nextAt = t.now + exchangeEvery
	if c.hello.Exchange == 0 || t.private() {
		return
	}
	neighbours := slices.Collect(t.swarm.Neighbours())
	if t.node.cfg.Policy.BiasedNeighbours {
		slices.SortStableFunc(neighbours, func(a, b swarm.Neighbour) int {
			return cmp.Compare(c.at.Place.TierOf(a.At.Place), c.at.Place.TierOf(b.At.Place))
		})
	}
	var m peer.Exchange
	x.told = slices.DeleteFunc(x.told, func(addr netip.AddrPort) bool {
		if len(m.Dropped) == limit || slices.ContainsFunc(neighbours, func(n swarm.Neighbour) bool { return n.Addr == addr }) {
			return false
		}
		m.Dropped = append(m.Dropped, addr)
		return true
	})
	for _, n := range neighbours {
		if n.Conn != c.id && len(m.Added) < limit && !slices.Contains(x.told, n.Addr) {
			m.Added = append(m.Added, contactOf(n))
			x.told = append(x.told, n.Addr)
		}
	}
	if len(m.Added)+len(m.Dropped) > 0 {
		t.sendExtended(c, c.hello.Exchange, m.Encode())
	}
}

func contactOf(n swarm.Neighbour) peer.Contact {
	c := peer.Contact{Addr: n.Addr}
	if n.Seed {
		c.Flags |= peer.FlagSeed
	}
	if n.Reached {
		c.Flags |= peer.FlagReachable
	}
	return c
}

func (t *Torrent) receiveExchange(c *conn, body []byte) error {
	x := &c.exchange
	if t.now-x.heardAt >= exchangeEvery {
		x.heard, x.heardAt = 0, t.now
	}
	if x.heard++; x.heard > exchangeBurst || t.private() {
		return nil
	}
	m, err := peer.ParseExchange(body)
	if err != nil {
		return err
	}
	var addrs []netip.AddrPort
	for _, contact := range m.Added[:min(len(m.Added), firstExchanged)] {
		addrs = append(addrs, contact.Addr)
	}
	t.found(hearsay(reach.OnePortEach(addrs), c.addr.Addr().IsLoopback()))
	return nil
}
