// Package origins decides what to ask of a web seed after it has answered badly, and when.
//
// No answer ends a web seed. A bad one makes us avoid the pieces that it concerns and
// fetch the others. When those run out, the avoided ones are asked for again, after a
// pause that doubles for as long as nothing good comes of it.
package origins

import (
	"math/rand/v2"
	"time"

	"hither/internal/base/bitset"
)

const (
	// firstRetry is short because most faults of a web server pass at once.
	firstRetry = time.Second
	// maxRetry bounds how long a fault is felt after it has been mended.
	maxRetry = 5 * time.Minute
	// maxRetryAfter keeps a mistaken server from turning us away for good.
	maxRetryAfter = time.Hour

	// freeMisses is how many files or pieces in a row may be bad before the next must wait.
	freeMisses = 16
	// missPause is what each further one adds to that wait. It grows slowly because
	// a good file may lie behind hundreds of missing ones.
	missPause = 25 * time.Millisecond

	// staleAfter is how many bad pieces show that a file is another version, of which
	// the rest is not worth downloading.
	staleAfter = 4

	// firstInterruption is how long a web seed delivers other pieces before it is first asked
	// again for the avoided ones, which a reader may be waiting for.
	firstInterruption = 5 * time.Second
	// maxInterruption is large because each bad answer interrupts the good ones.
	maxInterruption = time.Hour
)

// A Span is the pieces from First up to, but not including, End.
type Span struct{ First, End int }

// Health is what one web seed's answers have shown. It is not safe for concurrent use.
type Health struct {
	pieces int
	rng    *rand.Rand

	avoided   bitset.Set   // nil if no piece is
	badPieces map[Span]int // for each file, since the avoided pieces were last offered
	faultAt   time.Time    // when a piece was last avoided
	offerAt   time.Time    // when they are offered again; zero while other pieces remain

	failures    int           // requests that failed since the last block
	failedFiles map[Span]bool // what those were for
	misses      int           // bad files and pieces since the last good piece
	rounds      int           // times that it has run out since the last good piece

	interruptions int
}

// New returns the health of a web seed that has not been asked yet.
func New(pieces int, rng *rand.Rand) *Health {
	return &Health{pieces: pieces, rng: rng, badPieces: map[Span]int{}, failedFiles: map[Span]bool{}}
}

// Offer returns the pieces to ask for now. The caller may change the set.
func (h *Health) Offer(now time.Time) bitset.Set {
	if !h.offerAt.IsZero() && !now.Before(h.offerAt) {
		h.stopAvoiding()
	}
	offer := bitset.Full(h.pieces)
	for piece := range h.avoided.All() {
		offer.Remove(piece)
	}
	return offer
}

// Responded records that blocks have arrived, which are not verified yet.
func (h *Health) Responded() {
	h.failures = 0
	clear(h.failedFiles)
}

// Verified records that a piece from the web seed was good.
func (h *Health) Verified() { h.misses, h.rounds = 0, 0 }

// Failed records a request that failed in a way that says nothing about its file, such as a
// timeout or status 503. It returns how long to leave the server alone. If the same file
// fails again before any block arrives, the others go first.
func (h *Health) Failed(now time.Time, file Span, retryAfter time.Duration) time.Duration {
	if h.failedFiles[file] {
		h.avoid(now, file)
	}
	h.failedFiles[file] = true
	pause := doubled(firstRetry, h.failures, maxRetry)
	h.failures++
	return h.jitter(max(pause, min(retryAfter, maxRetryAfter)))
}

// Missed records that the server did not give a file, or has one of another size. It returns
// how long to wait before asking for other files.
func (h *Health) Missed(now time.Time, file Span) time.Duration {
	h.avoid(now, file)
	return h.miss()
}

// Spoiled records a piece that failed its hash, and returns how long to wait before asking for
// others. The span is the pieces that hold nothing but that piece's file. It is empty if the
// piece holds several files, since it is then unknown which of them is stale.
func (h *Health) Spoiled(now time.Time, piece int, file Span) time.Duration {
	h.avoid(now, Span{piece, piece + 1})
	h.badPieces[file]++
	if h.badPieces[file] == staleAfter {
		h.avoid(now, file)
	}
	return h.miss()
}

// RanOut records that the web seed offers nothing more that we want. It returns how long
// it takes until the avoided pieces are offered again.
func (h *Health) RanOut(now time.Time) time.Duration {
	if h.avoided == nil {
		return firstRetry
	}
	if h.offerAt.IsZero() {
		h.offerAt = h.faultAt.Add(h.jitter(doubled(firstRetry, h.rounds, maxRetry)))
		h.rounds++
	}
	return max(0, h.offerAt.Sub(now))
}

// NextInterruption returns for how long the web seed may deliver other pieces before
// [Health.Interrupt] is due. It returns false if no piece is avoided.
func (h *Health) NextInterruption() (time.Duration, bool) {
	return doubled(firstInterruption, h.interruptions, maxInterruption), h.avoided != nil
}

// Interrupt offers the avoided pieces again, although the others have not run out.
func (h *Health) Interrupt() {
	h.interruptions++
	h.stopAvoiding()
}

func (h *Health) avoid(now time.Time, pieces Span) {
	for piece := pieces.First; piece < pieces.End; piece++ {
		h.avoided.Add(piece)
	}
	h.faultAt = now
}

func (h *Health) stopAvoiding() {
	h.avoided, h.offerAt = nil, time.Time{}
	clear(h.badPieces)
}

func (h *Health) miss() time.Duration {
	h.misses++
	return min(time.Duration(max(0, h.misses-freeMisses))*missPause, maxRetry)
}

// jitter lengthens d by up to a quarter, so that a fleet does not come back at one moment.
func (h *Health) jitter(d time.Duration) time.Duration {
	return d + time.Duration(h.rng.Int64N(int64(d/4)))
}

// doubled returns first doubled n times, up to limit.
func doubled(first time.Duration, n int, limit time.Duration) time.Duration {
	const enough = 16 // to pass either limit without overflow
	return min(first<<min(n, enough), limit)
}
