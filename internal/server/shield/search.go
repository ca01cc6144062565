package shield

import (
	"context"
	"time"

	"hither/internal/core/overload"
	"hither/internal/wire/napster"
)

const (
	// maxFlights bounds the searches that one session has sent on.
	maxFlights = 16
	// passTimeout is how long a search that only the server can answer holds up the next.
	passTimeout = 30 * time.Second
)

// A flight is a search on its way to the server, which answers in order. It is guarded
// by searches.mu.
type flight struct {
	overload.Search
	// direct has the results go to the client as they come.
	direct bool
	sent   time.Time
	timed  bool
	files  []overload.File
	size   int
	whole  bool
	done   chan struct{}
}

var searchEnd = napster.Message{Type: napster.TypeSearchEnd}

// search returns when the client has been answered, so that answers keep their order.
func (s *session) search(ctx context.Context, m napster.Message, l *line) {
	q, plain := parseSearch(s.post.Addr, m.Text)
	now := time.Now()
	s.mu.Lock()
	pass, wait := s.memory.Plan(now, q)
	f := s.flights[q.Key()]
	if !plain || f != nil && (f.Max < q.Max || now.Sub(f.sent) >= patience) {
		f = nil
	}
	launch := f == nil && (pass || !plain) && l != nil && s.line == l && len(l.flights) < maxFlights
	if launch {
		f = &flight{Search: q, direct: !plain, sent: now, files: []overload.File{}, done: make(chan struct{})}
		if l.flights = append(l.flights, f); plain {
			s.flights[q.Key()] = f
		}
	}
	s.mu.Unlock()
	if s.counts.served(nameOpenNap, plain); launch {
		send(l, m)
	}
	if f != nil && (wait || !plain) {
		s.await(ctx, f)
	}

	var fresh []overload.File
	var answer []napster.Message
	s.mu.Lock()
	if f != nil && f.whole {
		fresh = f.files
	}
	if plain {
		for _, file := range s.memory.Find(time.Now(), q, fresh) {
			answer = append(answer, napster.Message{Type: napster.TypeResult, Text: file.Record})
		}
	} else if f != nil {
		f.direct = false // what comes later would pass for the next search's
	}
	s.mu.Unlock()
	send(s.client, append(answer, searchEnd)...)
}

func (s *session) await(ctx context.Context, f *flight) {
	limit := briefly
	if f.direct {
		limit = passTimeout
	}
	select {
	case <-f.done:
	case <-ctx.Done():
	case <-time.After(limit):
	}
}

// collect takes a message of the server's if it is part of the answer to a flight.
func (s *session) collect(l *line, m napster.Message) bool {
	s.mu.Lock()
	if len(l.flights) == 0 || m.Type != napster.TypeResult && m.Type != napster.TypeSearchEnd {
		s.mu.Unlock()
		return false
	}
	f := l.flights[0]
	first, direct := !f.timed, f.direct
	f.timed, f.size = true, f.size+len(m.Text)
	switch {
	case m.Type == napster.TypeSearchEnd:
		// An answer that was cut short is cached as one to a smaller search.
		if q := f.Search; len(q.Words) > 0 && s.flights[q.Key()] == f {
			if f.size > overload.MaxFoundBytes {
				q.Max = len(f.files)
			}
			s.memory.Keep(time.Now(), q, f.files)
		}
		l.flights, f.whole = l.flights[1:], true
		s.land(f)
	case !direct && f.size <= overload.MaxFoundBytes && len(f.files) < f.Max:
		f.files = append(f.files, parseResult(m.Text))
	}
	s.mu.Unlock()
	if first {
		s.post.timed(min(time.Since(f.sent), patience))
	}
	return !direct || m.Type == napster.TypeSearchEnd
}

// land wakes those who wait for a flight. The caller holds the lock.
func (s *session) land(f *flight) {
	if s.flights[f.Key()] == f {
		delete(s.flights, f.Key())
	}
	s.counts.asked(nameOpenNap, f.whole)
	close(f.done)
}

func (s *session) hangUp(l *line) {
	l.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range l.flights {
		s.land(f)
	}
	if l.flights = nil; s.line == l {
		s.line = nil
	}
}
