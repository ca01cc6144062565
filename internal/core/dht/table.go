package dht

import (
	"iter"
	"math"
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/place"
)

const (
	// replaceMargin is how much cheaper a node must be to take another's place. Without it,
	// jitter would evict contacts that have proved to stay online.
	replaceMargin cost = 0.04
	// maxFromSubnet is how many places in a bucket one subnet can take from live contacts.
	maxFromSubnet = 2
)

// An entry is a node in a routing table.
type entry struct {
	Contact
	cost          cost
	tier          place.Tier
	failed        bool          // The node did not answer its last query.
	checking      bool          // A query that checks whether the node is there is in flight.
	hither        bool          // The node is Hither, and not a stock client.
	reservedUntil time.Duration // It is when the node will have had time for the queries that we have reserved.
	rtt           time.Duration
	seen          time.Duration // It is when we last heard from the node or, if it has failed, when it first did so.
}

// A bucket holds the nodes whose IDs share a certain number of leading bits with ours, and no more.
type bucket struct {
	// good are the nodes that have answered us. Their costs are measured.
	good []entry
	// replacements are nodes that we have only heard of, and that would earn a place if their
	// estimated costs were right. We find out when a lookup or a refresh happens to ask them.
	replacements []entry
	threshold    cost // A new node must cost less than this to get a place.
	refreshAt    time.Duration
}

// noThreshold is the threshold of a bucket that has a free place or a failed contact.
var noThreshold = cost(math.Inf(1))

// hasRoom reports whether a new node would get a place without evicting a live contact.
func (b *bucket) hasRoom() bool { return b.threshold == noThreshold }

// isClosed reports whether no node could be cheap enough to get a place.
func (b *bucket) isClosed() bool { return b.threshold <= 0 }

func (b *bucket) removeReplacement(id *ID) {
	if i := indexOf(b.replacements, id); i >= 0 {
		b.replacements = slices.Delete(b.replacements, i, i+1)
	}
}

// cheapestUncheckedReplacement returns nil if there is none.
func (b *bucket) cheapestUncheckedReplacement() (best *entry) {
	for i := range b.replacements {
		if e := &b.replacements[i]; !e.checking && (best == nil || e.cost <= best.cost) {
			best = e
		}
	}
	return best
}

func indexOf(entries []entry, id *ID) int {
	for i := range entries {
		// Comparing the first eight bytes as a number rules out most entries quickly.
		if entries[i].ID.distance(id) == 0 && entries[i].ID == *id {
			return i
		}
	}
	return -1
}

// worst returns the position of the entry to evict first: a failed one, or else the costliest.
func worst(entries []entry) (w int) {
	for i := range entries {
		if entries[i].failed {
			return i
		}
		if entries[i].cost > entries[w].cost {
			w = i
		}
	}
	return w
}

// A table is Kademlia's routing table, with the proximity neighbour selection of Kaune and others.
type table struct {
	self        ID
	k           int
	preferCheap bool     // A cheaper node replaces a live contact.
	buckets     []bucket // The index is the number of leading bits in common with self.
	size        int      // It is the number of good entries.
}

// bucket returns the bucket for an ID, or nil for our own. The pointer is valid until the next call.
func (t *table) bucket(id *ID) *bucket {
	i := t.self.commonPrefix(id)
	if i == idBits {
		return nil
	}
	for len(t.buckets) <= i {
		t.buckets = append(t.buckets, bucket{threshold: noThreshold})
	}
	return &t.buckets[i]
}

// find returns the good entry of a node, or nil.
func (t *table) find(id *ID, addr netip.AddrPort) *entry {
	if i := t.self.commonPrefix(id); i < len(t.buckets) {
		good := t.buckets[i].good
		if j := indexOf(good, id); j >= 0 && good[j].Addr == addr {
			return &good[j]
		}
	}
	return nil
}

// all yields the good entries.
func (t *table) all() iter.Seq[*entry] {
	return func(yield func(*entry) bool) {
		for _, b := range t.buckets {
			for i := range b.good {
				if !yield(&b.good[i]) {
					return
				}
			}
		}
	}
}

// updateThreshold must follow every change to the good entries of b. It also drops the replacements that
// have become too costly.
func (t *table) updateThreshold(b *bucket) {
	b.threshold = noThreshold
	if len(b.good) < t.k {
		return
	}
	switch w := &b.good[worst(b.good)]; {
	case w.failed:
		return
	case t.preferCheap:
		b.threshold = w.cost - replaceMargin
	case w.cost >= invalidIDPenalty: // Any node with a valid ID may replace it.
		b.threshold = invalidIDPenalty
	default: // Plain Kademlia never evicts a live contact.
		b.threshold = min(w.cost-replaceMargin, 0)
	}
	b.replacements = slices.DeleteFunc(b.replacements, func(e entry) bool { return e.cost >= b.threshold })
}

// addReplacement notes a node that has not answered us yet. It returns the new entry, or nil if the node
// is known already or too costly.
func (t *table) addReplacement(c *Contact, estimate cost) *entry {
	b := t.bucket(&c.ID)
	if b == nil || estimate >= b.threshold || indexOf(b.good, &c.ID) >= 0 || indexOf(b.replacements, &c.ID) >= 0 {
		return nil
	}
	if len(b.replacements) >= t.k {
		w := worst(b.replacements)
		if b.replacements[w].cost < estimate {
			return nil
		}
		b.replacements = slices.Delete(b.replacements, w, w+1)
	}
	b.replacements = append(b.replacements, entry{Contact: *c, cost: estimate})
	return &b.replacements[len(b.replacements)-1]
}

// insert gives a place to a node that has answered us and has none yet, if it earns one. One
// host gets at most one place in a bucket.
func (t *table) insert(e *entry) {
	b := t.bucket(&e.ID)
	if b == nil {
		return
	}
	b.removeReplacement(&e.ID)
	if e.cost >= b.threshold {
		return
	}
	subnet, fromSubnet := subnetOf(e.Addr.Addr()), 0
	for i := range b.good {
		other := &b.good[i]
		if other.ID == e.ID || sameHost(other.Addr, e.Addr) {
			if other.failed { // The node has moved to another address, or restarted with another ID.
				*other = *e
				t.updateThreshold(b)
			}
			return
		}
		if subnet.Contains(other.Addr.Addr()) {
			fromSubnet++
		}
	}
	switch {
	case len(b.good) < t.k:
		b.good = append(b.good, *e)
		t.size++
	case b.hasRoom() || fromSubnet < maxFromSubnet:
		b.good[worst(b.good)] = *e
	}
	t.updateThreshold(b)
}

// fail notes that a node did not answer. The node is removed at its second failure in a row,
// unless no node at all has replied since its first. In that case it is we who are cut off.
func (t *table) fail(id *ID, addr netip.AddrPort, now, lastReplyAt time.Duration) {
	b := t.bucket(id)
	if b == nil {
		return
	}
	b.removeReplacement(id)
	switch e := t.find(id, addr); {
	case e == nil:
		return
	case !e.failed:
		e.failed, e.checking, e.seen = true, false, now
	case lastReplyAt > e.seen:
		i := indexOf(b.good, id)
		b.good = slices.Delete(b.good, i, i+1)
		t.size--
	default:
		e.checking = false
	}
	t.updateThreshold(b)
}

// filter removes the good entries for which keep returns false. It may change the cost of the others.
func (t *table) filter(keep func(*entry) bool) {
	t.size = 0
	for i := range t.buckets {
		b, kept := &t.buckets[i], 0
		for j := range b.good {
			if keep(&b.good[j]) {
				b.good[kept] = b.good[j]
				kept++
			}
		}
		b.good, t.size = b.good[:kept], t.size+kept
		t.updateThreshold(b)
	}
}

// changeID sorts the good entries into buckets again, for a new ID of ours.
func (t *table) changeID(self ID) {
	old := t.buckets
	t.self, t.buckets, t.size = self, nil, 0
	for _, b := range old {
		for i := range b.good {
			t.insert(&b.good[i])
		}
	}
}

// A rankedEntry is an entry with its distance to some target.
type rankedEntry struct {
	distance distance
	*entry
}

// A selection says which entries of a table are wanted.
type selection uint8

const (
	// onlyGood selects the nodes that answered their last query. Only they are named to others.
	onlyGood selection = iota
	// includeUnverified adds the replacements and, if the table is nearly empty, the failed nodes.
	includeUnverified
)

// closest appends to the empty dst the n entries that are closest to target, in no order.
func (t *table) closest(dst []rankedEntry, target *ID, n int, which selection) []rankedEntry {
	unverified := which == includeUnverified
	add := func(b *bucket) {
		for i := range b.good {
			if e := &b.good[i]; !e.failed || unverified && t.size <= t.k {
				dst = append(dst, rankedEntry{e.ID.distance(target), e})
			}
		}
		for i := 0; unverified && i < len(b.replacements); i++ {
			dst = append(dst, rankedEntry{b.replacements[i].ID.distance(target), &b.replacements[i]})
		}
	}
	// The target's own bucket is the closest. All the deeper buckets come next, in no order
	// among themselves, so it takes either all of them or none. Each shallower one follows in turn.
	own := min(t.self.commonPrefix(target), len(t.buckets))
	if own < len(t.buckets) {
		add(&t.buckets[own])
	}
	if len(dst) < n {
		for i := own + 1; i < len(t.buckets); i++ {
			add(&t.buckets[i])
		}
	}
	for i := own - 1; i >= 0 && len(dst) < n; i-- {
		add(&t.buckets[i])
	}
	if len(dst) > n {
		selectClosest(dst, n)
	}
	return dst[:min(len(dst), n)]
}

// selectClosest moves the n closest entries to the front, by Hoare's quickselect.
func selectClosest(list []rankedEntry, n int) {
	for lo, hi := 0, len(list)-1; lo < hi; {
		pivot, i, j := list[n].distance, lo, hi
		for i <= j {
			for list[i].distance < pivot {
				i++
			}
			for list[j].distance > pivot {
				j--
			}
			if i <= j {
				list[i], list[j] = list[j], list[i]
				i, j = i+1, j-1
			}
		}
		if j < n {
			lo = i
		}
		if n < i {
			hi = j
		}
	}
}
