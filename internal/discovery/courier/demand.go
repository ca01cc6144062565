package courier

import (
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"hither/internal/core/cache"
	"hither/internal/core/dht"
	"hither/internal/wire/cachemsg"
)

// demand is what this host knows about the content that its network wants: the ledger that it
// keeps as an index, and the view of the hints that it has received. It is safe for concurrent use.
type demand struct {
	transport Transport
	rules     *cache.Config
	salt      salt
	started   time.Time

	gossipDue   signal // There may be hints to pass on.
	viewChanged signal // There may be a hint for this host's cache to act on.

	mu      sync.Mutex
	rng     *rand.Rand
	network string // The ledger and the view describe this network.
	ledger  *cache.Ledger
	view    cache.View
}

// A signal wakes one goroutine. If none is waiting, it wakes the next one that waits.
type signal chan struct{}

func (s signal) notify() {
	select {
	case s <- struct{}{}:
	default:
	}
}

func newDemand(transport Transport, rules *cache.Config, secret salt) *demand {
	return &demand{
		transport: transport, rules: rules, salt: secret, started: time.Now(), rng: newRand(),
		gossipDue: make(signal, 1), viewChanged: make(signal, 1),
	}
}

func (d *demand) now() time.Duration { return time.Since(d.started) }

// locked calls f with the lock held. If the host has moved to another network, it first
// replaces the ledger and the view with empty ones.
func (d *demand) locked(f func(now time.Duration)) {
	network := d.transport.Network()
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.ledger == nil || network != d.network {
		d.network, d.ledger, d.view = network, cache.NewLedger(d.rules), cache.NewView(d.rules)
	}
	f(d.now())
}

// record enters a report in the ledger, and returns this index's reply to it.
func (d *demand) record(r cache.Report) (reply cachemsg.Reply) {
	var census cache.Census
	census.Seeds, census.Leechers = d.transport.Hosts(dht.ID(r.Hash))
	d.locked(func(now time.Duration) {
		reply.Verdict = d.ledger.Record(now, r, census)
		reply.Hints = d.ledger.Sample(now, d.rng, r.Hash, nil)
	})
	if reply.Criticality >= d.rules.Floor {
		d.gossipDue.notify()
	}
	return reply
}

// addFromIndex takes in the hints of an index's reply. Gossip passes these on.
func (d *demand) addFromIndex(index netip.AddrPort, hints []cache.Hint) {
	if len(hints) == 0 {
		return
	}
	d.locked(func(now time.Duration) { d.view.LearnFromIndex(now, d.salt.source(index), hints...) })
	d.gossipDue.notify()
	d.viewChanged.notify()
}

// addFromGossip takes in the hints that a mate sent. Gossip does not pass these on.
func (d *demand) addFromGossip(mate netip.AddrPort, hints []cache.Hint) {
	d.locked(func(now time.Duration) { d.view.LearnFromMate(now, d.salt.source(mate), hints...) })
	d.viewChanged.notify()
}

// nextGossip returns the hints for one round of gossip. It first adds a sample of our own
// ledger to the view, as it would the reply of any other index.
func (d *demand) nextGossip() (hints []cache.Hint) {
	d.locked(func(now time.Duration) {
		d.view.LearnFromIndex(now, d.salt.source(netip.AddrPort{}), d.ledger.Sample(now, d.rng, cache.Hash{}, nil)...)
		hints = d.view.Gossip(now, d.rng, nil)
	})
	if len(hints) > 0 {
		d.viewChanged.notify()
	}
	return hints
}

// withView calls f with the view locked.
func (d *demand) withView(f func(now time.Duration, v *cache.View)) {
	d.locked(func(now time.Duration) { f(now, &d.view) })
}
