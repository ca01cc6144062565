package cluster

import (
	"slices"

	"hither/internal/core/keyword"
)

const (
	// MaxSearches is how many searches run at once. A further one ends at once, with no results.
	MaxSearches = 16
	// maxElements is how many of a query's trend clusters a search tries.
	maxElements = 3
)

// A searcher holds the searches that have not ended.
type searcher struct {
	env     *env
	routing *routing
	rpc     *rpc
	library *library
	rosters *rosters
	demand  *demand

	searches []*search
	lastID   SearchID
}

func (sr *searcher) add(query string, mode Mode) SearchID {
	sr.lastID++
	s := &search{searcher: sr, outcome: Outcome{Search: sr.lastID}, mode: mode, isHolder: map[host]bool{}}
	words := keyword.Split(query)
	keys := words.Keys()
	if len(keys) == 0 || len(sr.searches) == MaxSearches {
		s.end()
		return s.outcome.Search
	}
	slices.SortStableFunc(keys, func(a, b string) int { return len(b) - len(a) })
	for _, key := range keys[:min(len(keys), maxElements)] {
		s.elements = append(s.elements, elementOf(key))
	}
	s.request = Packet{Search: s.outcome.Search, Message: Message{Method: Ask, Element: s.elements[0], Words: words}}
	s.outcome.Own, _ = sr.library.match(s.elements[0], words)
	sr.searches = append(sr.searches, s)
	sr.startWaiting()
	return s.outcome.Search
}

func (sr *searcher) cancel(id SearchID) {
	if i := slices.IndexFunc(sr.searches, func(s *search) bool { return s.outcome.Search == id }); i >= 0 {
		sr.searches[i].end()
	}
}

// startWaiting starts the searches that wait, unless our first join is under way or may yet begin.
func (sr *searcher) startWaiting() {
	if sr.routing.stage != established && (!sr.routing.isAlone() || len(sr.rpc.queries) > 0) {
		return
	}
	for _, s := range slices.Backward(sr.searches) { // A search that ends at once removes itself from the list.
		if s.state == searchWaiting {
			s.start()
		}
	}
}
