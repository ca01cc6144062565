package shield

import (
	"sync"
	"time"

	"hither/internal/core/overload"
)

// A searchService holds the state that all OpenNap sessions share. overload.Searches makes its decisions.
type searchService struct {
	counts counters

	mu       sync.Mutex
	memory   *overload.Searches
	sessions map[*overload.User]*session
	pending  map[overload.SearchKey]*pendingSearch
}

func newSearchService(cfg Config, counts counters) *searchService {
	return &searchService{
		counts: counts, memory: overload.NewSearches(cfg.CacheTime),
		sessions: map[*overload.User]*session{}, pending: map[overload.SearchKey]*pendingSearch{},
	}
}

func (s *searchService) expire(now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.memory.Expire(now)
}

// size returns the number of users, and of cached searches.
func (s *searchService) size() (users, searches int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.memory.Size()
}
