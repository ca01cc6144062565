package shield

import (
	"context"
	"net"
	"net/netip"

	"hither/internal/core/overload"
	"hither/internal/server/shield/capture"
	"hither/internal/wire/napster"
)

const nameOpenNap = "opennap"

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
type openNap struct{ *searchService }

func (openNap) info() protocolInfo {
	return protocolInfo{nameOpenNap, 8888, capture.Signature{Offset: 2, Bytes: "\xc8\x00FI"}}
}

func (openNap) recognises(data []byte) bool {
	kind, _ := napster.Peek(data)
	text := string(data[napster.HeaderSize:recogniseLen])
	return kind == napster.TypeSearch && (text == "FILE" || text == "MAX_")
}

func (o openNap) serve(ctx context.Context, ic *interceptor) {
	ic.accept(ctx, func(conn *net.TCPConn, client netip.Addr) {
		s := &session{service: o.searchService, interceptor: ic, client: conn, addr: client}
		s.run(ctx)
	})
}
