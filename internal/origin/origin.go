// Package origin fetches content from servers that are no peers, such as a torrent's web seeds.
//
// An [Origin] reads ranges of files from one server, in that server's own protocol. A [Session]
// turns the blocks that the swarm asks for into such ranges, and hands the blocks over as they
// arrive. Package core/origins decides when there is a session, and what follows from a fault.
package origin

import (
	"context"
	"io"
	"net/netip"
)

// An Origin is one server that has the files of some content. It is safe for concurrent use.
type Origin interface {
	// Addr returns the server's address if that is known without a request.
	Addr() netip.Addr
	// Get begins to read a range of a file. The answer holds the range's first byte, and
	// may start earlier or end anywhere after it. An error should be an [*Error].
	Get(ctx context.Context, r Range) (Answer, error)
	// Avoid records that a bad answer came from one of the server's addresses, so that
	// later requests take another way if there is one.
	Avoid(server netip.AddrPort)
	// CloseIdle closes the connections that no request is using.
	CloseIdle()
}

// A Range is the bytes of a file from From up to, but not including, To.
type Range struct {
	File     int // It is an index into the layout's files.
	From, To int64
}

// An Answer is a range on its way.
type Answer struct {
	Range
	Body io.ReadCloser
	// Server is the address that the answer comes from. If Proxied is set, that is a proxy's.
	Server  netip.AddrPort
	Proxied bool
}
