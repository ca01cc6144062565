package courier

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"sync"
	"time"

	"hither/internal/core/cache"
	"hither/internal/core/dht"
	"hither/internal/discovery/mainline"
	"hither/internal/wire/letter"
)

// This file takes a report to its indexes.

const (
	// keepers is how many members of the network's DHT keep the ledger of one content.
	// A quorum of them outvotes one liar, and does without one that has gone.
	keepers, quorum = 3, 2
	// MaxTrackers is how many trackers are asked about one content.
	MaxTrackers = 4
	// addressTries is how many addresses of one tracker are greeted, since each silent one costs a timeout.
	addressTries = 4
	// relayTries is how many mates are asked whether they relay, for one report.
	relayTries = 8
	// disgrace is how long a relay that lost a report comes after the others.
	disgrace = 10 * time.Minute
)

var errNoRelay = errors.New("no mate relays")

// indexes are those of one content. The zero address among the keepers is ourselves.
type indexes struct{ trackers, keepers []netip.AddrPort }

func (x indexes) all() []netip.AddrPort { return slices.Concat(x.trackers, x.keepers) }

func (c *Courier) findIndexes(ctx context.Context, hash cache.Hash, trackers []string) indexes {
	return indexes{c.resolve(ctx, trackers), c.post.Keepers(ctx, dht.ID(hash), keepers)}
}

// resolve returns where trackers may take letters. Hither's has UDP on the port of its HTTP.
func (c *Courier) resolve(ctx context.Context, trackers []string) (addrs []netip.AddrPort) {
	mates := c.post.Mates()
	if len(mates) == 0 {
		return nil
	}
	for _, tracker := range trackers[:min(len(trackers), 2*MaxTrackers)] { // each may have two URLs
		u, err := url.Parse(tracker)
		if err != nil || u.Port() == "" {
			continue
		}
		resolving, cancel := context.WithTimeout(ctx, timeout)
		found, _ := mainline.Resolve(resolving, net.JoinHostPort(u.Hostname(), u.Port()))
		cancel()
		found = slices.DeleteFunc(found, func(a netip.AddrPort) bool {
			return a.Addr().Is4() != mates[0].Addr().Is4() || !a.Addr().IsGlobalUnicast() && !a.Addr().IsLoopback()
		})
		if len(found) == 0 {
			continue
		}
		if addr := c.firstAnswering(ctx, found); len(addrs) < MaxTrackers && !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// firstAnswering chooses among the addresses of one tracker. It takes the lowest that answers,
// so that all hosts report to the same one, whatever order their resolvers give.
func (c *Courier) firstAnswering(ctx context.Context, addrs []netip.AddrPort) netip.AddrPort {
	slices.SortFunc(addrs, netip.AddrPort.Compare)
	if len(addrs) > 1 {
		for _, addr := range addrs[:min(len(addrs), addressTries)] {
			if _, err := c.greet(ctx, addr); err == nil {
				return addr
			}
		}
	}
	return addrs[0]
}

// A route is the way to one index, with the cards of both hops.
type route struct {
	index, relay netip.AddrPort
	key          letter.Key
	cookie       letter.Cookie
}

// findRoute keeps to one relay for each content and index. With a new one each time, the
// index would come to know us as the one mate that never relays these reports. Other
// indexes of the content come last, since they could match who with what by the time.
func (c *Courier) findRoute(ctx context.Context, hash cache.Hash, index netip.AddrPort, others []netip.AddrPort) (route, error) {
	theirs, err := c.greet(ctx, index)
	if err != nil {
		return route{}, err
	}
	type choice struct {
		addr netip.AddrPort
		rank int
		lot  uint64
	}
	var choices []choice
	for _, mate := range c.post.Mates() {
		known := c.contact(mate)
		if mate.Addr() == index.Addr() || time.Now().Before(known.until) && (known.peace > 0 || !known.relays) {
			continue
		}
		next := choice{addr: mate, lot: c.draw(hash, index, mate)}
		if slices.Contains(others, mate) {
			next.rank = 1
		}
		if time.Since(known.failedAt) < disgrace {
			next.rank += 2
		}
		choices = append(choices, next)
	}
	slices.SortFunc(choices, func(a, b choice) int { return cmp.Or(cmp.Compare(a.rank, b.rank), cmp.Compare(a.lot, b.lot)) })
	for _, next := range choices[:min(len(choices), relayTries)] {
		if relay, err := c.greet(ctx, next.addr); err == nil && relay.relays {
			return route{index, next.addr, theirs.key, relay.cookie}, nil
		}
	}
	return route{}, errNoRelay
}

// seal gives the report a ticket of its own for each index, so that no two can compare theirs.
func (c *Courier) seal(r cache.Report, via route) (letter.Letter, letter.ReplyKey, error) {
	if r.Intent != cache.Ask {
		r.Ticket = cache.Ticket(c.draw(r.Hash, via.index))
	}
	sealed, key, err := letter.Seal(r, via.key)
	return letter.Letter{Kind: letter.Forward, Cookie: via.cookie, Key: via.key, Index: via.index, Report: sealed}, key, err
}

func (c *Courier) fileOwn(r cache.Report) cache.Verdict {
	r.Ticket = cache.Ticket(c.draw(r.Hash))
	return c.file(r).Verdict
}

// An outcome is what came of a report to one index.
type outcome struct {
	route
	cache.Verdict
	err error
}

// tell sends a report to some indexes at once. If no mate relays, it sends nothing.
func (c *Courier) tell(ctx context.Context, r cache.Report, indexes []netip.AddrPort) []outcome {
	outcomes := make([]outcome, len(indexes))
	var telling sync.WaitGroup
	for i, index := range indexes {
		telling.Go(func() {
			o := &outcomes[i]
			if !index.IsValid() {
				o.Verdict = c.fileOwn(r)
				return
			}
			if o.route, o.err = c.findRoute(ctx, r.Hash, index, indexes); o.err == nil {
				o.Verdict, o.err = c.exchange(ctx, r, o.route)
			}
			if o.err != nil && ctx.Err() == nil {
				c.log.Debug("an index was not reached", "index", index, "cause", o.err)
			}
		})
	}
	telling.Wait()
	return outcomes
}

// exchange learns the reply's sample, but not the content's own criticality, which our
// gossip would then give away to the relay.
func (c *Courier) exchange(ctx context.Context, r cache.Report, via route) (cache.Verdict, error) {
	forward, key, err := c.seal(r, via)
	if err != nil {
		return cache.Verdict{}, err
	}
	var reply letter.Reply
	answer, err := c.call(ctx, via.relay, forward, letter.Answer, 2*timeout)
	if err == nil {
		reply, err = key.Open(&answer.Reply)
	}
	if err != nil {
		if ctx.Err() == nil {
			c.doubt(via.index)
			c.doubt(via.relay)
			c.note(via.relay, func(k *contact) { k.failedAt = time.Now() })
		}
		return cache.Verdict{}, fmt.Errorf("through %s: %w", via.relay, err)
	}
	if len(reply.Hints) > 0 {
		c.decide(func(now time.Duration) { c.view.Learn(now, c.sourceOf(via.index), reply.Hints...) })
		wake(c.toTell)
		wake(c.news)
	}
	return reply.Verdict, nil
}

// conclude sends a last report the way that an earlier one went, and waits for nothing.
// If it is lost, the download times out.
func (c *Courier) conclude(r cache.Report, earlier []outcome) {
	for _, o := range earlier {
		switch {
		case o.relay.IsValid():
			if forward, _, err := c.seal(r, o.route); err == nil {
				c.send(o.relay, forward)
			}
		case o.err == nil:
			c.fileOwn(r)
		}
	}
}
