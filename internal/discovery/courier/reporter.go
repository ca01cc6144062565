package courier

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"hither/internal/core/cache"
	"hither/internal/wire/cachemsg"
)

// maxRelayTries is how many mates are asked whether they relay, for one report. Each silent one
// costs a timeout.
const maxRelayTries = 8

var errNoRelay = errors.New("no mate relays")

// A reporter takes this host's reports to their indexes, through relays.
type reporter struct {
	transport Transport
	client    *client
	demand    *demand
	salt      salt
	log       *slog.Logger
}

// A route is the way to one index.
type route struct {
	index, relay netip.AddrPort
	indexKey     cachemsg.Key
	relayCookie  cachemsg.Cookie
}

// A delivery is the result of sending a report to one index. Its route is zero if the index
// is this host, or if no route was found.
type delivery struct {
	route
	cache.Verdict
	err error
}

// report sends r to all the indexes at once, and returns their results in the same order. It
// never writes to an index directly, so nothing is sent if no mate relays.
func (p reporter) report(ctx context.Context, r cache.Report, indexes []netip.AddrPort) []delivery {
	deliveries := make([]delivery, len(indexes))
	var sending sync.WaitGroup
	for i, index := range indexes {
		sending.Go(func() {
			d := &deliveries[i]
			if !index.IsValid() {
				d.Verdict = p.recordLocally(r)
				return
			}
			d.route, d.err = p.findRoute(ctx, r.Hash, index, indexes)
			if d.err == nil {
				d.Verdict, d.err = p.exchange(ctx, r, d.route)
			}
			if d.err != nil && ctx.Err() == nil {
				p.log.Debug("an index was not reached", "index", index, "cause", d.err)
			}
		})
	}
	sending.Wait()
	return deliveries
}

// reportFinal sends a last report along the routes of an earlier one, and waits for no answer.
// If it is lost, the index forgets the download after a timeout.
func (p reporter) reportFinal(r cache.Report, earlier []delivery) {
	for _, d := range earlier {
		switch {
		case d.relay.IsValid():
			if forward, _, err := p.seal(r, d.route); err == nil {
				p.client.send(d.relay, forward)
			}
		case d.err == nil:
			p.recordLocally(r)
		}
	}
}

// recordLocally enters a report in our own ledger, for content of which this host is a keeper.
func (p reporter) recordLocally(r cache.Report) cache.Verdict {
	r.Ticket = cache.Ticket(p.salt.sum(r.Hash))
	return p.demand.record(r).Verdict
}

// findRoute chooses a relay, and keeps to the same one for each content and index. With a new
// relay each time, the index could identify us as the one mate that never relays these reports.
func (p reporter) findRoute(ctx context.Context, hash cache.Hash, index netip.AddrPort, allIndexes []netip.AddrPort) (route, error) {
	indexCard, err := p.client.cardOf(ctx, index)
	if err != nil {
		return route{}, err
	}
	mates := p.transport.Mates()
	var relays []netip.AddrPort
	p.client.withContacts(func(table contacts) {
		relays = table.rankRelays(time.Now(), mates, index, allIndexes, func(mate netip.AddrPort) uint64 { return p.salt.sum(hash, index, mate) })
	})
	for _, relay := range relays[:min(len(relays), maxRelayTries)] {
		if relayCard, err := p.client.cardOf(ctx, relay); err == nil && relayCard.relays {
			return route{index, relay, indexCard.key, relayCard.cookie}, nil
		}
	}
	return route{}, errNoRelay
}

// seal encrypts a report for an index. A download has a different ticket at each index, so that
// two indexes cannot match their reports.
func (p reporter) seal(r cache.Report, via route) (cachemsg.Letter, cachemsg.ReplyKey, error) {
	if r.Intent != cache.Ask {
		r.Ticket = cache.Ticket(p.salt.sum(r.Hash, via.index))
	}
	sealed, key, err := cachemsg.Seal(r, via.indexKey)
	return cachemsg.Letter{Kind: cachemsg.Forward, Cookie: via.relayCookie, Key: via.indexKey, Index: via.index, Report: sealed}, key, err
}

// exchange sends a report along a route and waits for the reply. The reply's hints go into the
// view. Its verdict does not, because our gossip would then show the relay what we download.
func (p reporter) exchange(ctx context.Context, r cache.Report, via route) (cache.Verdict, error) {
	forward, key, err := p.seal(r, via)
	if err != nil {
		return cache.Verdict{}, err
	}
	var reply cachemsg.Reply
	answer, err := p.client.call(ctx, via.relay, forward, cachemsg.Answer, 2*hopTimeout)
	if err == nil {
		reply, err = key.Open(&answer.Reply)
	}
	if err != nil {
		if ctx.Err() == nil {
			p.client.withContacts(func(table contacts) { table.reportLost(time.Now(), via.index, via.relay) })
		}
		return cache.Verdict{}, fmt.Errorf("through %s: %w", via.relay, err)
	}
	p.demand.addFromIndex(via.index, reply.Hints)
	return reply.Verdict, nil
}
