package routes

import (
	"context"
	"errors"
	"log/slog"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"hither/internal/base/watch"
)

// Status is the state of one source of routes.
type Status struct {
	Source string    // such as "bgp 192.0.2.1:179", "snmp 192.0.2.1:161" or "file rib.mrt"
	Up     bool      // its table is complete, and follows the source
	Routes int       // the prefixes in service
	Fresh  time.Time // when they were last known to be current; zero if never loaded
	Err    error     // why it is not up, if known
}

// A source is a table, and the goroutine that keeps it current.
type source struct {
	name    string
	table   atomic.Pointer[table]
	covered atomic.Uint32  // the Coverage of that table
	version *atomic.Uint64 // the service's
	log     *slog.Logger
	stop    func() // ends the goroutine and waits for it; nil if there is none

	// These belong to the goroutine while there is one.
	refused  int    // the prefixes of the last dump, if it was refused for having too few
	sessions uint32 // how many there have been with a router

	mu    sync.Mutex
	up    bool
	fresh time.Time
	err   error
	// failure is the last that was logged. A router may fail in the same way in every session.
	failure error

	// These are for a source that is a file.
	file     watch.Version // the version in service
	progress progress      // how far it came, if it is cut off
}

// start calls run in a goroutine. The last one must have been halted.
func (s *source) start(run func(context.Context, *source)) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { run(ctx, s) })
	s.stop = func() {
		cancel()
		running.Wait()
	}
}

func (s *source) halt() {
	if s.stop != nil {
		s.stop()
		s.stop = nil
	}
}

// largeTable is the prefixes from which a table is worth collecting as soon as it is
// replaced. Otherwise the heap would grow to twice the size of both tables.
const largeTable = 100_000

// collect frees tables of that many prefixes, which have just left service.
func collect(prefixes int) {
	if prefixes >= largeTable {
		debug.FreeOSMemory()
	}
}

// replace puts t in service, as the source stood at that time. The caller is to
// index it.
func (s *source) replace(t *table, at time.Time) {
	gone := s.swap(t, Complete)
	s.current(at)
	collect(gone)
}

// swap puts t in service, and returns how many prefixes the table before it had.
func (s *source) swap(t *table, c Coverage) (gone int) {
	gone = s.table.Swap(t).size()
	s.setCoverage(c)
	s.version.Add(1)
	return gone
}

var errStillSending = errors.New("the session is up, and the router has not yet sent its whole table")

// connected notes that a session has begun, so that why the last one ended is no longer the news.
func (s *source) connected() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.err = errStillSending
}

// current notes that the table was complete and right at that time.
func (s *source) current(at time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.up {
		s.log.Info("routes are in service", "source", s.name, "prefixes", s.table.Load().size())
	}
	s.up, s.fresh, s.err, s.failure = true, at, nil, nil
}

// fail notes why the table, which stays in service, no longer follows the source.
func (s *source) fail(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	repeated := s.failure != nil && s.failure.Error() == err.Error()
	s.up, s.err, s.failure = false, err, err
	switch {
	case repeated:
	case s.fresh.IsZero():
		s.log.Warn("cannot get routes yet", "source", s.name, "cause", err)
	default:
		s.log.Warn("keeping the last good routes", "source", s.name, "age", time.Since(s.fresh).Round(time.Second), "cause", err)
	}
}

// pause notes that we ourselves have stopped following the source.
func (s *source) pause() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.up = false
}

func (s *source) status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Status{Source: s.name, Up: s.up, Routes: s.table.Load().size(), Fresh: s.fresh, Err: s.err}
}

// A backoff is the pause before another try, which doubles while tries fail.
type backoff time.Duration

const (
	minPause = 500 * time.Millisecond
	// maxPause bounds how long routes stay stale once their router is back.
	maxPause = 15 * time.Second
)

func (b *backoff) next() time.Duration {
	*b = backoff(min(max(2*time.Duration(*b), minPause), maxPause))
	return time.Duration(*b)
}
