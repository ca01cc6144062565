// Package content describes what a node fetches, whatever format it was described in.
//
// Content is an ID, a layout of files and pieces, and a verifier for those pieces. The
// disk pipeline and the store know no more about it than that. There are two kinds:
// a torrent in any of its versions ([FromTorrent]), and a [Blob].
package content

import (
	"encoding/hex"

	"hither/internal/base/sha1x8"
)

// Content is one thing to fetch or to serve. It does not change once it is made, so
// goroutines may share it.
type Content struct {
	ID ID
	Layout
	Verifier Verifier
}

// An ID names content in handshakes, at trackers and in the names of staging folders.
type ID [20]byte

// String returns the ID in lower-case hex.
func (id ID) String() string { return hex.EncodeToString(id[:]) }

// A Verifier decides whether bytes are those of a piece. It is safe for concurrent use.
//
// It gives out no hashes, so callers do not depend on which hash function a kind of
// content uses, or on when that kind learns the hash of a piece.
type Verifier interface {
	// Err returns why the content as a whole cannot be verified, or nil if it can.
	Err() error
	// Start begins the check of one piece. Any number of checks may be under way, and
	// a caller may drop one without finishing it.
	Start(piece int) Check
}

// A Digest takes the bytes of one piece, in order. One goroutine at a time may use it.
type Digest interface {
	// Add hashes the next bytes of the piece, padding included.
	//
	// If batch is not nil, the digest may leave the work to it, so that several pieces are
	// hashed side by side. The caller must then flush batch before it changes p or uses
	// the digest again.
	Add(batch *sha1x8.Group, p []byte)
}

// A Check is the verification of one piece.
type Check interface {
	Digest
	// Finish reports whether the piece is good. It takes the rest of the piece, which was
	// not added, to be zeros. A piece whose hash is not known is not good. An error means
	// that the description of the content is itself wrong, so that no other bytes would
	// pass either. The caller must not use the check afterwards.
	Finish() (good bool, err error)
}

// zeros is only read. Its size is a multiple of the block of every hash function.
var zeros [16 << 10]byte

// AddZeros adds n zero bytes to a digest, at once.
func AddZeros(d Digest, n int64) {
	for ; n > 0; n -= int64(len(zeros)) {
		d.Add(nil, zeros[:min(n, int64(len(zeros)))])
	}
}
