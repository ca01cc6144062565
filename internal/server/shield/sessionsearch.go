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
	timed  bool // Its response time has been recorded.
	files  []overload.File
	size   int           // It counts the bytes of the results so far, including those that were not kept.
	whole  bool          // The server has ended its answer.
	done   chan struct{} // It is closed when the answer has ended, or the connection is lost.
}

var searchEnd = napster.Message{Type: napster.TypeSearchEnd}

// search answers a client's search, from the cache or by forwarding it. A search that another
// session has already forwarded is not sent again. It returns only when the client has been
// answered, so that answers keep their order.
func (s *session) search(ctx context.Context, m napster.Message, server *serverConn) {
	q, plain := parseSearch(s.interceptor.Addr, m.Text)
	now := time.Now()
	s.service.mu.Lock()
	pass, wait := s.service.memory.Plan(now, q)
	search := s.service.pending[q.Key()]
	if !plain || search != nil && (search.Max < q.Max || now.Sub(search.sent) >= serverTimeout) {
		search = nil
	}
	forward := search == nil && (pass || !plain) && server != nil && s.server == server && len(server.pending) < maxPendingSearches
	if forward {
		search = &pendingSearch{Search: q, direct: !plain, sent: now, files: []overload.File{}, done: make(chan struct{})}
		server.pending = append(server.pending, search)
		if plain {
			s.service.pending[q.Key()] = search
		}
	}
	s.service.mu.Unlock()
	s.service.counts.countRequest(nameOpenNap, plain)
	if forward {
		send(server, m)
	}
	if search != nil && (wait || !plain) {
		s.await(ctx, search)
	}

	var fresh []overload.File
	var answer []napster.Message
	s.service.mu.Lock()
	if search != nil && search.whole {
		fresh = search.files
	}
	if plain {
		for _, file := range s.service.memory.Find(time.Now(), q, fresh) {
			answer = append(answer, napster.Message{Type: napster.TypeResult, Text: file.Record})
		}
	} else if search != nil {
		// Results that come later are dropped, or the client would take them for those of its next search.
		search.direct = false
	}
	s.service.mu.Unlock()
	send(s.client, append(answer, searchEnd)...)
}

func (s *session) await(ctx context.Context, search *pendingSearch) {
	limit := missWait
	if search.direct {
		limit = passTimeout
	}
	select {
	case <-search.done:
	case <-ctx.Done():
	case <-time.After(limit):
	}
}

// collect adds a message from the server to the oldest pending search, if it is part of an answer. It reports
// whether it consumed the message. If not, the caller passes the message to the client.
func (s *session) collect(server *serverConn, m napster.Message) bool {
	s.service.mu.Lock()
	if len(server.pending) == 0 || m.Type != napster.TypeResult && m.Type != napster.TypeSearchEnd {
		s.service.mu.Unlock()
		return false
	}
	search := server.pending[0]
	first, direct := !search.timed, search.direct
	search.timed, search.size = true, search.size+len(m.Text)
	switch {
	case m.Type == napster.TypeSearchEnd:
		// An answer that was too large to keep whole is cached as the answer to a search with a lower maximum.
		if q := search.Search; len(q.Words) > 0 && s.service.pending[q.Key()] == search {
			if search.size > overload.MaxFoundBytes {
				q.Max = len(search.files)
			}
			s.service.memory.Cache(time.Now(), q, search.files)
		}
		server.pending, search.whole = server.pending[1:], true
		s.finishSearch(search)
	case !direct && search.size <= overload.MaxFoundBytes && len(search.files) < search.Max:
		search.files = append(search.files, parseResult(m.Text))
	}
	s.service.mu.Unlock()
	if first {
		s.interceptor.addResponseTime(min(time.Since(search.sent), serverTimeout))
	}
	return !direct || m.Type == napster.TypeSearchEnd
}

// finishSearch wakes the sessions that wait for a pending search. The caller holds the lock.
func (s *session) finishSearch(search *pendingSearch) {
	if s.service.pending[search.Key()] == search {
		delete(s.service.pending, search.Key())
	}
	s.service.counts.countUpstream(nameOpenNap, search.whole)
	close(search.done)
}

// closeServerConn closes a connection to the server, and ends the searches that were pending on it.
func (s *session) closeServerConn(server *serverConn) {
	server.Close()
	s.service.mu.Lock()
	defer s.service.mu.Unlock()
	for _, search := range server.pending {
		s.finishSearch(search)
	}
	server.pending = nil
	if s.server == server {
		s.server = nil
	}
}
