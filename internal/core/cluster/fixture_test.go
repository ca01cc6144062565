package cluster

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"
)

// A world holds test nodes in groups. Groups a and b are (a+b+1) times 40 ms and 5 hops apart.
type world struct {
	*testing.T
	policy    Policy
	rng       *rand.Rand
	now       time.Duration
	nodes     []*testNode
	flights   []flight // The soonest comes first.
	out       Outbox
	outcomes  []Outcome
	sent      []Packet // The watched node sent these.
	watched   *testNode
	bootstrap int
}

type testNode struct {
	*Node
	addr  netip.AddrPort
	group int
	dead  bool
	// lie may change whatever it sends, and the hops that it seems to pass.
	lie func(m *Message, hops *int)
}

type flight struct {
	at   time.Duration
	from netip.AddrPort
	to   *testNode
	hops int
	Message
}

func newWorld(t *testing.T, seed uint64, metric Metric) *world {
	w := &world{T: t, policy: Defaults(), rng: rand.New(rand.NewPCG(seed, 0))}
	w.policy.Metric = metric
	return w
}

// populate starts that many nodes in each group at once, each at a public address. All
// start from the node at index bootstrap.
func (w *world) populate(groups, each int) {
	for i := range groups * each {
		n := &testNode{group: i % groups, addr: netip.AddrPortFrom(netip.AddrFrom4([4]byte{20, 0, byte(len(w.nodes)), 1}), 6881)}
		n.Node = New(w.now, Config{Policy: w.policy, Rank: uint64(len(w.nodes)+1) << 50, Out: &w.out}, rand.New(rand.NewPCG(w.rng.Uint64(), 0)))
		w.nodes = append(w.nodes, n)
		n.Meet(w.now, w.nodes[w.bootstrap].addr)
		w.flush(n)
	}
	w.pass(time.Minute)
}

func (w *world) flush(from *testNode) {
	for _, p := range w.out.Packets {
		if from == w.watched {
			w.sent = append(w.sent, p)
		}
		i := slices.IndexFunc(w.nodes, func(n *testNode) bool { return n.addr == p.To })
		if i < 0 {
			continue
		}
		f := flight{at: w.now + time.Duration(1+w.rng.IntN(500))*time.Microsecond, from: from.addr, to: w.nodes[i], Message: p.Message}
		if f.to.group != from.group {
			apart := f.to.group + from.group + 1
			f.at, f.hops = f.at+time.Duration(apart)*20*time.Millisecond, 5*apart
		}
		if from.lie != nil {
			from.lie(&f.Message, &f.hops)
		}
		at, _ := slices.BinarySearchFunc(w.flights, f.at, func(f flight, at time.Duration) int { return int(f.at - at) })
		w.flights = slices.Insert(w.flights, at, f)
	}
	w.outcomes = append(w.outcomes, w.out.Outcomes...)
	w.out.Reset()
}

func (w *world) pass(d time.Duration) {
	for end := w.now + d; ; {
		var next *testNode
		wake := never
		for _, n := range w.nodes {
			if at := n.Wake(); !n.dead && at < wake {
				next, wake = n, at
			}
		}
		switch {
		case len(w.flights) > 0 && w.flights[0].at <= min(wake, end):
			f := w.flights[0]
			w.now, w.flights = f.at, w.flights[1:]
			if !f.to.dead {
				f.to.Receive(w.now, f.from, f.hops, &f.Message)
				w.flush(f.to)
			}
		case wake <= end:
			w.now = max(w.now, wake)
			next.Tick(w.now)
			w.flush(next)
		default:
			w.now = end
			return
		}
	}
}

func item(name string, tags ...string) Item {
	it := Item{Name: name, Kind: "video", Tags: tags}
	copy(it.Hash[:], name)
	return it
}

func (w *world) publish(it Item, holders ...*testNode) {
	for _, n := range holders {
		n.Publish(w.now, it, n.addr.Port())
	}
	w.pass(10 * time.Second)
}

// search returns the outcome, and how many requests it took.
func (w *world) search(n *testNode, query string, mode Mode) (_ Outcome, requests int) {
	w.Helper()
	w.outcomes, w.sent, w.watched = nil, nil, n
	id := n.Search(w.now, query, mode)
	w.flush(n)
	for end := w.now + time.Minute; len(w.outcomes) == 0; w.pass(100 * time.Millisecond) {
		if w.now > end {
			w.Fatalf("the search for %q does not end", query)
		}
	}
	for _, p := range w.sent {
		if p.Search == id {
			requests++
		}
	}
	return w.outcomes[0], requests
}

// finds fails unless the first holder is the wanted one.
func (w *world) finds(n *testNode, query string, mode Mode, want *testNode) Outcome {
	w.Helper()
	o, _ := w.search(n, query, mode)
	if len(o.Holders) == 0 || o.Holders[0].Addr != want.addr {
		w.Fatalf("%v search for %q: got %+v, want %s first", mode, query, o.Holders, want.addr)
	}
	return o
}

// checkSites fails unless nodes share a site exactly if they share a group.
func (w *world) checkSites() {
	w.Helper()
	for _, a := range w.nodes {
		for _, b := range w.nodes {
			ours, mates := a.Site()
			if theirs, _ := b.Site(); len(mates) == 0 || (ours == theirs) != (a.group == b.group) {
				w.Fatalf("%s of group %d is in %s with %v, and %s of group %d in %s", a.addr, a.group, ours, mates, b.addr, b.group, theirs)
			}
		}
	}
}
