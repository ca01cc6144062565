package shield

import (
	"bytes"

	"hither/internal/core/overload"
	"hither/internal/wire/napster"
)

// An openNapParser reads a captured conversation with an OpenNap server.
type openNapParser struct {
	*searchService
	conversation *conversation
	// held is how many bytes at the start of the server's stream belong to an answer that has not ended yet.
	held int
}

func (o openNap) newParser(c *conversation) parser {
	return &openNapParser{searchService: o.searchService, conversation: c}
}

func (f *openNapParser) fromClient(data []byte) (used int, ok bool) {
	for c := f.conversation; ; {
		kind, size := napster.Peek(data[used:])
		if size == 0 {
			return used, true
		}
		used += size
		if kind != napster.TypeSearch {
			continue
		}
		c.countQuery()
		q, plain := parseSearch(c.server, string(data[used-size+napster.HeaderSize:used]))
		if !c.expectAnswer(0, func(answer []byte, keep bool) int { return f.read(q, answer, keep && plain) }) {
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
		f.memory.Cache(f.conversation.servers.now, q, files)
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
