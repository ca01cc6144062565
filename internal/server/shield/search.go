package shield

import (
	"context"
	"time"

	"hither/internal/core/overload"
	"hither/internal/wire/napster"
)

const (
	// maxPendingSearches bounds the searches that one session has forwarded and that are not answered yet.
	maxPendingSearches = 16
	// passTimeout is how long a search that only the server can answer may delay the client's next message.
	passTimeout = 30 * time.Second
)

// A pendingSearch is a search that has been forwarded to the server, which answers searches in order.
// searchService.mu guards it.
type pendingSearch struct {
	overload.Search
	// direct says that the results are passed to the client as they come, and are not collected.
	direct bool
	sent   time.Time
	timed  bool
	files  []overload.File
	size   int
	whole  bool
	done   chan struct{}
}

var searchEnd = napster.Message{Type: napster.TypeSearchEnd}

// search answers a client's search, from the cache or by forwarding it. A search that another
// session has already forwarded is not sent again. It returns only when the client has been
// answered, so that answers keep their order.
func (s *session) search(ctx context.Context, m napster.Message, l *serverConn) {
	q, plain := parseSearch(s.interceptor.Addr, m.Text)
	now := time.Now()
	s.mu.Lock()
	pass, wait := s.memory.Plan(now, q)
	f := s.pending[q.Key()]
	if !plain || f != nil && (f.Max < q.Max || now.Sub(f.sent) >= serverTimeout) {
		f = nil
	}
	launch := f == nil && (pass || !plain) && l != nil && s.server == l && len(l.pending) < maxPendingSearches
	if launch {
		f = &pendingSearch{Search: q, direct: !plain, sent: now, files: []overload.File{}, done: make(chan struct{})}
		l.pending = append(l.pending, f)
		if plain {
			s.pending[q.Key()] = f
		}
	}
	s.mu.Unlock()
	s.counts.served(nameOpenNap, plain)
	if launch {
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
		f.direct = false // Results that come later are dropped, or the client would take them for those of its next search.
	}
	s.mu.Unlock()
	send(s.client, append(answer, searchEnd)...)
}

func (s *session) await(ctx context.Context, f *pendingSearch) {
	limit := missWait
	if f.direct {
		limit = passTimeout
	}
	select {
	case <-f.done:
	case <-ctx.Done():
	case <-time.After(limit):
	}
}

// collect adds a message from the server to the oldest pending search, if it is part of an answer. It reports
// whether it consumed the message. If not, the caller passes the message to the client.
func (s *session) collect(l *serverConn, m napster.Message) bool {
	s.mu.Lock()
	if len(l.pending) == 0 || m.Type != napster.TypeResult && m.Type != napster.TypeSearchEnd {
		s.mu.Unlock()
		return false
	}
	f := l.pending[0]
	first, direct := !f.timed, f.direct
	f.timed, f.size = true, f.size+len(m.Text)
	switch {
	case m.Type == napster.TypeSearchEnd:
		// An answer that was too large to keep whole is cached as the answer to a search with a lower maximum.
		if q := f.Search; len(q.Words) > 0 && s.pending[q.Key()] == f {
			if f.size > overload.MaxFoundBytes {
				q.Max = len(f.files)
			}
			s.memory.Cache(time.Now(), q, f.files)
		}
		l.pending, f.whole = l.pending[1:], true
		s.finishSearch(f)
	case !direct && f.size <= overload.MaxFoundBytes && len(f.files) < f.Max:
		f.files = append(f.files, parseResult(m.Text))
	}
	s.mu.Unlock()
	if first {
		s.interceptor.addResponseTime(min(time.Since(f.sent), serverTimeout))
	}
	return !direct || m.Type == napster.TypeSearchEnd
}

// finishSearch wakes the sessions that wait for a pending search. The caller holds the lock.
func (s *session) finishSearch(f *pendingSearch) {
	if s.pending[f.Key()] == f {
		delete(s.pending, f.Key())
	}
	s.counts.asked(nameOpenNap, f.whole)
	close(f.done)
}

// closeServerConn closes a connection to the server, and ends the searches that were pending on it.
func (s *session) closeServerConn(l *serverConn) {
	l.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range l.pending {
		s.finishSearch(f)
	}
	l.pending = nil
	if s.server == l {
		s.server = nil
	}
}
