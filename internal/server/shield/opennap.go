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

// searches is the OpenNap service's shared state. The rules are those of overload.Searches.
type searches struct {
	counts counters

	mu       sync.Mutex
	memory   *overload.Searches
	sessions map[*overload.User]*session
	flights  map[overload.SearchKey]*flight
}

func newSearches(cfg Config, counts counters) *searches {
	return &searches{
		counts: counts, memory: overload.NewSearches(cfg.CacheTime),
		sessions: map[*overload.User]*session{}, flights: map[overload.SearchKey]*flight{},
	}
}

func (s *searches) expire(now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.memory.Expire(now)
}

// parseSearch is not ok for a search that only the server can answer.
func parseSearch(server netip.AddrPort, text string) (overload.Search, bool) {
	q, ok := napster.ParseSearch(text)
	return overload.Search{Source: overload.Source(server.String()), Words: q.Words, Max: q.Max}, ok
}

func parseResult(text string) overload.File {
	file, nick, ok := napster.ParseResult(text)
	if !ok {
		return overload.File{Name: text, Record: text} // it has no words, so its answer is not cached
	}
	return overload.File{Nick: nick, Name: file.Name, Words: napster.Words(file.Name), Record: text}
}

// openNap is the protocol of the paper's own service.
type openNap struct{ *searches }

func (openNap) traits() traits {
	return traits{nameOpenNap, 8888, capture.Signature{Offset: 2, Bytes: "\xc8\x00FI"}}
}

func (openNap) opens(data []byte) bool {
	kind, _ := napster.Peek(data)
	text := string(data[napster.HeaderSize:enough])
	return kind == napster.TypeSearch && (text == "FILE" || text == "MAX_")
}

func (o openNap) serve(ctx context.Context, p *post) {
	p.accept(ctx, func(conn *net.TCPConn, client netip.Addr) {
		s := &session{searches: o.searches, post: p, client: conn, addr: client}
		s.run(ctx)
	})
}

type napFollower struct {
	*searches
	talk *talk
	// held is how much of the server's stream is an answer that has yet to end.
	held int
}

func (o openNap) follow(t *talk) follower { return &napFollower{searches: o.searches, talk: t} }

func (f *napFollower) fromClient(data []byte) (used int, ok bool) {
	for t := f.talk; ; {
		kind, size := napster.Peek(data[used:])
		if size == 0 {
			return used, true
		}
		if used += size; kind != napster.TypeSearch {
			continue
		}
		t.count()
		q, plain := parseSearch(t.server, string(data[used-size+napster.HeaderSize:used]))
		if !t.await(0, func(answer []byte, keep bool) int { return f.read(q, answer, keep && plain) }) {
			return used, false
		}
	}
}

func (f *napFollower) read(q overload.Search, answer []byte, keep bool) (results int) {
	var files []overload.File
	for r := bytes.NewReader(answer); r.Len() > 0; {
		if m, _ := napster.Read(r); m.Type == napster.TypeResult { // it holds only whole messages
			if results++; keep {
				files = append(files, parseResult(m.Text))
			}
		}
	}
	if keep {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.memory.Keep(f.talk.now, q, files)
	}
	return results
}

func (f *napFollower) fromServer(data []byte) (used int, ok bool) {
	for {
		kind, size := napster.Peek(data[used+f.held:])
		if kind == napster.TypeResult {
			f.talk.begin(0)
		}
		switch f.held += size; {
		case size == 0:
			return used, true
		case kind == napster.TypeSearchEnd:
			f.talk.finish(0, data[used:used+f.held])
		case kind == napster.TypeResult || f.held > size:
			continue
		}
		used, f.held = used+f.held, 0
	}
}
