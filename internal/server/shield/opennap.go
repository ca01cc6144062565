package shield

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"sync"
	"time"

	"hither/internal/core/overload"
	"hither/internal/server/shield/capture"
	"hither/internal/wire/napster"
)

const nameOpenNap = "opennap"

// A searchService holds the state that all OpenNap sessions share. overload.Searches makes its decisions.
type searches struct {
	counts counters

	mu       sync.Mutex
	memory   *overload.Searches
	sessions map[*overload.User]*session
	pending  map[overload.SearchKey]*pendingSearch
}

func newSearchService(cfg Config, counts counters) *searches {
	return &searches{
		counts: counts, memory: overload.NewSearches(cfg.CacheTime),
		sessions: map[*overload.User]*session{}, pending: map[overload.SearchKey]*pendingSearch{},
	}
}

func (s *searches) expire(now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.memory.Expire(now)
}

// parseSearch parses the text of a search. It reports false for a search that only the server can answer.
func parseSearch(server netip.AddrPort, text string) (overload.Search, bool) {
	q, ok := napster.ParseSearch(text)
	return overload.Search{Source: overload.Source(server.String()), Words: q.Words, Max: q.Max}, ok
}

func parseResult(text string) overload.File {
	file, nick, ok := napster.ParseResult(text)
	if !ok {
		return overload.File{Name: text, Record: text} // Without words it matches no search, so the answer that holds it is not cached.
	}
	return overload.File{Nick: nick, Name: file.Name, Words: napster.Words(file.Name), Record: text}
}

// openNap is the protocol of OpenNap servers, which is the one that the paper shields.
type openNap struct{ *searches }

func (openNap) info() protocolInfo {
	return protocolInfo{nameOpenNap, 8888, capture.Signature{Offset: 2, Bytes: "\xc8\x00FI"}}
}

func (openNap) recognises(data []byte) bool {
	kind, _ := napster.Peek(data)
	text := string(data[napster.HeaderSize:recogniseLen])
	return kind == napster.TypeSearch && (text == "FILE" || text == "MAX_")
}

func (o openNap) serve(ctx context.Context, p *interceptor) {
	p.accept(ctx, func(conn *net.TCPConn, client netip.Addr) {
		s := &session{searches: o.searches, interceptor: p, client: conn, addr: client}
		s.run(ctx)
	})
}

// An openNapParser reads a captured conversation with an OpenNap server.
type openNapParser struct {
	*searches
	conversation *conversation
	// held is how many bytes at the start of the server's stream belong to an answer that has not ended yet.
	held int
}

func (o openNap) newParser(t *conversation) parser {
	return &openNapParser{searches: o.searches, conversation: t}
}

func (f *openNapParser) fromClient(data []byte) (used int, ok bool) {
	for t := f.conversation; ; {
		kind, size := napster.Peek(data[used:])
		if size == 0 {
			return used, true
		}
		used += size
		if kind != napster.TypeSearch {
			continue
		}
		t.countQuery()
		q, plain := parseSearch(t.server, string(data[used-size+napster.HeaderSize:used]))
		if !t.expectAnswer(0, func(answer []byte, keep bool) int { return f.read(q, answer, keep && plain) }) {
			return used, false
		}
	}
}

func (f *openNapParser) read(q overload.Search, answer []byte, keep bool) (results int) {
	var files []overload.File
	for r := bytes.NewReader(answer); r.Len() > 0; {
		if m, _ := napster.Read(r); m.Type == napster.TypeResult {
			// The read cannot fail, because the answer holds only whole messages.
			results++
			if keep {
				files = append(files, parseResult(m.Text))
			}
		}
	}
	if keep {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.memory.Cache(f.conversation.now, q, files)
	}
	return results
}

func (f *openNapParser) fromServer(data []byte) (used int, ok bool) {
	for {
		kind, size := napster.Peek(data[used+f.held:])
		if kind == napster.TypeResult {
			f.conversation.beginAnswer(0)
		}
		f.held += size
		switch {
		case size == 0:
			return used, true
		case kind == napster.TypeSearchEnd:
			f.conversation.finishAnswer(0, data[used:used+f.held])
		case kind == napster.TypeResult || f.held > size:
			continue
		}
		used, f.held = used+f.held, 0
	}
}
