package courier

import (
	"net/netip"
	"time"

	"hither/internal/base/serve"
	"hither/internal/core/cache"
	"hither/internal/core/dht"
	"hither/internal/wire/letter"
)

// This file is what a peer does for its mates: it is their relay and their index.

// maxRelaying is how many reports may wait for their indexes.
const maxRelaying = 64

// What a relay forwards for one host, and for all together.
var (
	hostRate  = serve.Rate{PerSecond: 5, Burst: 10 * time.Second}
	relayRate = serve.Rate{PerSecond: 100, Burst: 10 * time.Second}
)

func (c *Courier) serve() {
	for {
		select {
		case <-c.ctx.Done():
			return
		case in := <-c.inbox:
			if l, err := letter.Parse(in.Body); err == nil {
				c.receive(&in, &l)
			}
		}
	}
}

// receive takes nothing but answers from outside our network.
func (c *Courier) receive(in *dht.Letter, l *letter.Letter) {
	switch now := time.Now(); {
	case l.Kind == letter.Card || l.Kind == letter.Answer:
		c.settle(in.From, l)
	case !in.Mate:
	case l.Kind == letter.Hello:
		ours := c.secrets.Card(now, in.From.Addr(), l)
		ours.Relays = !c.cfg.NoRelay
		c.send(in.From, ours)
	case !c.secrets.Issued(now, in.From.Addr(), l.Cookie):
	case l.Kind == letter.Deliver:
		if report, key, err := c.secrets.Open(&l.Report); err == nil {
			c.send(in.From, letter.Letter{Kind: letter.Answer, ID: l.ID, Reply: key.Seal(c.file(report))})
		}
	case l.Kind == letter.Gossip:
		c.decide(func(now time.Duration) { c.view.Overhear(now, c.sourceOf(in.From), l.Hints...) })
		wake(c.news)
	case l.Kind == letter.Forward && !c.cfg.NoRelay && in.MayName(l.Index) && c.mayRelay(now, in.From.Addr()):
		c.running.Go(func() {
			c.relay(in.From, l)
			<-c.relaying
		})
	}
}

// file enters a report in our own ledger.
func (c *Courier) file(r cache.Report) (reply letter.Reply) {
	var census cache.Census
	census.Seeds, census.Leechers = c.post.Hosts(dht.ID(r.Hash))
	c.decide(func(now time.Duration) {
		reply.Verdict = c.ledger.File(now, r, census)
		reply.Hints = c.ledger.Sample(now, c.rng, r.Hash, nil)
	})
	if reply.Criticality >= c.rules.Floor {
		wake(c.toTell)
	}
	return reply
}

// mayRelay takes a place among those relaying, if the host is within its rate.
func (c *Courier) mayRelay(now time.Time, host netip.Addr) bool {
	if c.limiter.Take(now, host, 1, hostRate) > 0 || c.limiter.Take(now, netip.IPv4Unspecified(), 1, relayRate) > 0 {
		return false
	}
	select {
	case c.relaying <- struct{}{}:
		return true
	default:
		return false
	}
}

// relay delivers a report only to a host whose card shows it to be an index. The key must
// be the one that we were given too, or the index could tell askers apart by their keys.
func (c *Courier) relay(asker netip.AddrPort, forward *letter.Letter) {
	index, err := c.greet(c.ctx, forward.Index)
	if err != nil {
		return
	}
	if index.key != forward.Key {
		c.doubt(forward.Index)
		return
	}
	deliver := letter.Letter{Kind: letter.Deliver, Cookie: index.cookie, Network: c.post.Network(), Report: forward.Report}
	answer, err := c.call(c.ctx, forward.Index, deliver, letter.Answer, timeout)
	if err != nil {
		c.doubt(forward.Index)
		return
	}
	answer.ID = forward.ID
	c.send(asker, answer)
}
