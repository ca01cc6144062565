package routes

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"hither/internal/base/watch"
)

// Status is the state of one source of routes.
type Status struct {
	Source string    // such as "bgp 192.0.2.1:179", "snmp 192.0.2.1:161" or "file rib.mrt"
	Up     bool      // whether its table is complete and is being kept current
	Routes int       // the number of prefixes in service
	Fresh  time.Time // when they were last known to be current; zero if never loaded
	Err    error     // why it is not up, if known
}

// A source is a table, and the goroutine that keeps it current.
type source struct {
	name          string
	table         atomic.Pointer[table]
	covered       atomic.Uint32  // the Coverage of that table
	version       *atomic.Uint64 // the Service's version, which a change of the table increases
	log           *slog.Logger
	cancelAndWait func() // ends the goroutine and waits for it; nil if there is none

	// Only the source's goroutine uses this, while it runs.
	sessions uint32 // how many BGP sessions the source has had

	mu    sync.Mutex
	up    bool
	fresh time.Time
	err   error
	// lastLogged is the failure that was last logged. It is not logged again, because a router may fail in the
	// same way in every session.
	lastLogged error

	// These are for a source that is a file.
	file     watch.Version // the version in service
	progress dumpProgress  // how far it came, if it is cut off
}

// start calls run in a goroutine. The previous one must have been stopped.
func (s *source) start(run func(context.Context, *source)) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { run(ctx, s) })
	s.cancelAndWait = func() {
		cancel()
		running.Wait()
	}
}

func (s *source) stop() {
	if s.cancelAndWait != nil {
		s.cancelAndWait()
		s.cancelAndWait = nil
	}
}

// replace puts in service a complete table, which was current at the given time.
func (s *source) replace(t *table, at time.Time) {
	gone := s.swap(t, Complete)
	s.markCurrent(at)
	freeTables(gone)
}

// swap puts t in service, and returns how many prefixes the table before it had.
func (s *source) swap(t *table, c Coverage) (gone int) {
	gone = s.table.Swap(t).size()
	s.setCoverage(c)
	s.version.Add(1)
	return gone
}

var errStillSending = errors.New("the session is up, and the router has not yet sent its whole table")

// markConnected records that a session has begun, so that the status no longer shows why the last one ended.
func (s *source) markConnected() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.err = errStillSending
}

// markCurrent records that the table was complete and right at the given time.
func (s *source) markCurrent(at time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.up {
		s.log.Info("routes are in service", "source", s.name, "prefixes", s.table.Load().size())
	}
	s.up, s.fresh, s.err, s.lastLogged = true, at, nil, nil
}

// markFailed records why the table is no longer kept current. The table stays in service.
func (s *source) markFailed(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	repeated := s.lastLogged != nil && s.lastLogged.Error() == err.Error()
	s.up, s.err, s.lastLogged = false, err, err
	switch {
	case repeated:
	case s.fresh.IsZero():
		s.log.Warn("cannot get routes yet", "source", s.name, "cause", err)
	default:
		s.log.Warn("keeping the last good routes", "source", s.name, "age", time.Since(s.fresh).Round(time.Second), "cause", err)
	}
}

// markStopped records that we ourselves have stopped keeping the table current.
func (s *source) markStopped() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.up = false
}

func (s *source) status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Status{Source: s.name, Up: s.up, Routes: s.table.Load().size(), Fresh: s.fresh, Err: s.err}
}
