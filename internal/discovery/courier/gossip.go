package courier

import (
	"net/netip"
	"time"

	"hither/internal/core/cache"
	"hither/internal/wire/letter"
)

const (
	// fanOut is how many mates hear each round of gossip. The pauses between rounds
	// double from firstGossip to lastGossip, for as long as there is anything to tell.
	fanOut                  = 3
	firstGossip, lastGossip = time.Second, 15 * time.Second
)

func (c *Courier) gossip() {
	for {
		select {
		case <-c.ctx.Done():
			return
		case <-c.toTell:
		}
		for pause := firstGossip; sleep(c.ctx, pause) && c.gossipOnce(); {
			pause = min(2*pause, lastGossip)
		}
	}
}

// gossipOnce reports whether there was anything to tell. Our own ledger is an index like any other.
func (c *Courier) gossipOnce() bool {
	var hints []cache.Hint
	c.decide(func(now time.Duration) {
		c.view.Learn(now, c.sourceOf(netip.AddrPort{}), c.ledger.Sample(now, c.rng, cache.Hash{}, nil)...)
		hints = c.view.Gossip(now, c.rng, nil)
	})
	if len(hints) == 0 {
		return false
	}
	wake(c.news)
	for _, mate := range c.someMates(fanOut) {
		if theirs, err := c.greet(c.ctx, mate); err == nil {
			c.send(mate, letter.Letter{Kind: letter.Gossip, Cookie: theirs.cookie, Hints: hints})
		}
	}
	return true
}
