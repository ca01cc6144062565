package routes

import (
	"iter"
	"net/netip"

	"hither/internal/core/rating"
)

// batchSize is how many addresses are looked up together. It is more memory loads than a core can have under way,
// and few enough that an update never waits long for the lock.
const batchSize = 64

// RateEach yields the index of each address, and the verdict that Rate would give it.
//
// In a full table, a lookup mostly waits for memory. So RateEach takes each step of the lookup for many addresses
// in a short loop of its own, in which those waits overlap. With a call of Rate for each address, a request for
// 1000 addresses over a million routes took about twice the CPU time.
func (s *Service) RateEach(addrs []netip.Addr) iter.Seq2[int, rating.Verdict] {
	return func(yield func(int, rating.Verdict) bool) {
		v := s.view.Load()
		var targets [batchSize]netip.Prefix
		var nearby [batchSize]rating.Route
		for first := 0; first < len(addrs); first += batchSize {
			n := min(batchSize, len(addrs)-first)
			for i, addr := range addrs[first : first+n] {
				targets[i] = netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen())
			}
			var matches [batchSize]match
			for _, src := range v.sources {
				src.table.Load().improveEach(matches[:n], targets[:n], v.rater)
			}
			// Copying the routes brings them all into the processor's cache at once.
			for i, m := range matches[:n] {
				if m.route != nil {
					nearby[i], matches[i].route = *m.route, &nearby[i]
				}
			}
			for i, m := range matches[:n] {
				if !yield(first+i, s.verdictFor(v, targets[i], m)) {
					return
				}
			}
		}
	}
}

// improveEach does what improve does, for up to batchSize targets that are single addresses.
func (t *table) improveEach(matches []match, targets []netip.Prefix, rater *rating.Rater) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	var entries [batchSize]entry
	for i, target := range targets {
		entries[i], _ = t.trie.Lookup(target.Addr())
	}
	for i, m := range matches {
		matches[i] = m.orBetter(entries[i], rater)
	}
}
