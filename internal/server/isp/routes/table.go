package routes

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/gaissmai/bart"

	"hither/internal/core/rating"
)

// These limit one source. They are several times what the largest route collectors hold, and keep a runaway router
// or file from taking all memory.
const (
	maxPrefixes       = 8_000_000
	maxPaths          = 200_000_000
	maxPathsPerPrefix = 2000
)

var errTooLarge = fmt.Errorf("it passes the limit of %d prefixes, %d paths, or %d paths to one prefix; filter its routes",
	maxPrefixes, maxPaths, maxPathsPerPrefix)

// A path is one BGP path to a prefix.
type path struct {
	route *rating.Route // shared, and never changed
	from  uint32        // the peer in a file, or the session with a router
	id    uint32        // tells apart one peer's paths (RFC 7911)
}

// A table holds all the paths of one source. It knows nothing of the rating policy, so a new policy takes effect
// at once. It is safe for concurrent use.
type table struct {
	// A change takes both locks. A lookup takes only mu, for reading. A walk takes only walkMu, so that a change
	// which waits for a long walk does not make lookups wait too.
	walkMu sync.Mutex
	mu     sync.RWMutex

	trie  bart.Table[entry]
	paths int
}

// An entry holds the paths to one prefix, and the prefix's length.
type entry struct {
	paths []path
	bits  int
}

// set removes the paths to prefix for which gone is true, and then adds p if it has a route. gone may be nil.
func (t *table) set(prefix netip.Prefix, gone func(path) bool, p path) (err error) {
	t.walkMu.Lock()
	defer t.walkMu.Unlock()
	t.mu.Lock()
	defer t.mu.Unlock()
	old, known := t.trie.Get(prefix)
	paths := old.paths
	t.paths -= len(paths)
	if gone != nil {
		paths = slices.DeleteFunc(paths, gone)
	}
	switch {
	case p.route == nil:
	case !known && t.trie.Size() >= maxPrefixes || t.paths >= maxPaths || len(paths) >= maxPathsPerPrefix:
		err = errTooLarge
	default:
		paths = append(paths, p)
	}
	t.paths += len(paths)
	if len(paths) > 0 {
		t.trie.Insert(prefix, entry{paths, prefix.Bits()})
	} else {
		t.trie.Delete(prefix)
	}
	return err
}

func (t *table) remove(prefix netip.Prefix, gone func(path) bool) {
	_ = t.set(prefix, gone, path{}) // Only adding a path can fail.
}

// removeIf removes every path for which gone is true.
func (t *table) removeIf(gone func(netip.Prefix, path) bool) {
	var prefix netip.Prefix
	goneHere := func(p path) bool { return gone(prefix, p) }
	var hit []netip.Prefix
	t.walk(func(at netip.Prefix, paths []path) {
		prefix = at
		if slices.ContainsFunc(paths, goneHere) {
			hit = append(hit, at)
		}
	})
	for _, prefix = range hit {
		t.remove(prefix, goneHere)
	}
}

// walk visits the prefixes in order. Changes wait until it ends, but lookups do not.
func (t *table) walk(visit func(netip.Prefix, []path)) {
	t.walkMu.Lock()
	defer t.walkMu.Unlock()
	for prefix, e := range t.trie.AllSorted() {
		visit(prefix, e.paths)
	}
}

// size returns the number of prefixes.
func (t *table) size() int {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.trie.Size()
}

// A match is the best path to the longest prefix found so far.
type match struct {
	route *rating.Route
	bits  int
}

// improve returns the table's match for target if that is longer or better than m, and otherwise m.
func (t *table) improve(m match, target netip.Prefix, rater *rating.Rater) match {
	t.mu.RLock()
	defer t.mu.RUnlock()
	e, _ := t.trie.LookupPrefix(target)
	return m.orBetter(e, rater)
}

// orBetter returns the best of e's paths if it is longer or better than m, and otherwise m.
func (m match) orBetter(e entry, rater *rating.Rater) match {
	if e.bits < m.bits {
		return m
	}
	if e.bits > m.bits {
		m = match{bits: e.bits}
	}
	for _, p := range e.paths {
		if m.route == nil || p.route != m.route && rater.Better(p.route, m.route) {
			m.route = p.route
		}
	}
	return m
}
