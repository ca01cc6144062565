package origins

import (
	"math/rand/v2"
	"time"

	"hither/internal/base/bitset"
)

const (
	// firstRetry is short because most faults of a web server pass at once.
	firstRetry = time.Second
	// maxRetry bounds how long we stay away from a server that works again.
	maxRetry = 5 * time.Minute
	// maxRetryAfter keeps a mistaken server from turning us away for good.
	maxRetryAfter = time.Hour

	// freeMisses is how many files or pieces in a row may be bad before we pause between requests.
	freeMisses = 16
	// missPause is what each further bad one adds to that pause. It grows slowly because
	// a good file may lie behind hundreds of missing ones.
	missPause = 25 * time.Millisecond

	// staleAfter is how many bad pieces show that a file is another version, of which
	// the rest is not worth downloading.
	staleAfter = 4

	// firstInterruption is how long an origin delivers other pieces before it is first asked
	// again for the avoided ones, which a reader may be waiting for.
	firstInterruption = 5 * time.Second
	// That time doubles with each try, up to maxInterruption. The limit is large because a try that fails
	// ends the session, and so interrupts the delivery of good pieces.
	maxInterruption = time.Hour
)

// A Span is the pieces from First up to, but not including, End.
type Span struct{ First, End int }

// health is what one origin's answers have shown.
type health struct {
	pieces int
	rng    *rand.Rand

	avoided   bitset.Set    // We do not ask for these pieces. It is nil if there is none.
	badPieces map[Span]int  // This counts each file's bad pieces since the avoided ones were last offered.
	faultAt   time.Duration // This is when a piece was last added to the avoided ones.
	offerAt   time.Duration // This is when they are offered again. It is zero while other pieces remain.

	failures    int           // This counts the requests that have failed since the last block.
	failedFiles map[Span]bool // Those requests were for these files.
	misses      int           // This counts the bad files and pieces since the last good piece.
	rounds      int           // This is how often the unavoided pieces have run out since the last good piece.

	interruptions int // This is how often the avoided pieces were offered before the others had run out.
}

// newHealth returns the health of an origin that has not been asked yet.
func newHealth(pieces int, rng *rand.Rand) *health {
	return &health{pieces: pieces, rng: rng, badPieces: map[Span]int{}, failedFiles: map[Span]bool{}}
}

// Offer returns the pieces to ask for now. The caller may change the set.
func (h *health) Offer(now time.Duration) bitset.Set {
	if h.offerAt != 0 && now >= h.offerAt {
		h.stopAvoiding()
	}
	offer := bitset.Full(h.pieces)
	for piece := range h.avoided.All() {
		offer.Remove(piece)
	}
	return offer
}

// Responded records that blocks have arrived, which are not verified yet.
func (h *health) Responded() {
	h.failures = 0
	clear(h.failedFiles)
}

// Verified records that a piece from the origin was good.
func (h *health) Verified() { h.misses, h.rounds = 0, 0 }

// Failed records a request that failed in a way that says nothing about its file, such as a
// timeout or status 503. It returns how long to leave the server alone. If the same file
// fails again before any block arrives, its pieces are avoided, so that other files go first.
func (h *health) Failed(now time.Duration, file Span, retryAfter time.Duration) time.Duration {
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
func (h *health) Missed(now time.Duration, file Span) time.Duration {
	h.avoid(now, file)
	return h.miss()
}

// Spoiled records a piece that failed its hash, and returns how long to wait before asking for
// others. The span is the pieces that hold nothing but that piece's file. It is empty if the
// piece holds several files, since it is then unknown which of them is stale.
func (h *health) Spoiled(now time.Duration, piece int, file Span) time.Duration {
	h.avoid(now, Span{piece, piece + 1})
	h.badPieces[file]++
	if h.badPieces[file] == staleAfter {
		h.avoid(now, file)
	}
	return h.miss()
}

// RanOut records that the origin offers nothing more that we want. It returns how long
// it takes until the avoided pieces are offered again.
func (h *health) RanOut(now time.Duration) time.Duration {
	if h.avoided == nil {
		return firstRetry
	}
	if h.offerAt == 0 {
		h.offerAt = h.faultAt + h.jitter(doubled(firstRetry, h.rounds, maxRetry))
		h.rounds++
	}
	return max(0, h.offerAt-now)
}

// NextInterruption returns for how long the origin may deliver other pieces before
// [health.Interrupt] is due. It returns false if no piece is avoided.
func (h *health) NextInterruption() (time.Duration, bool) {
	return doubled(firstInterruption, h.interruptions, maxInterruption), h.avoided != nil
}

// Interrupt offers the avoided pieces again, although the others have not run out.
func (h *health) Interrupt() {
	h.interruptions++
	h.stopAvoiding()
}

func (h *health) avoid(now time.Duration, pieces Span) {
	for piece := pieces.First; piece < pieces.End; piece++ {
		h.avoided.Add(piece)
	}
	h.faultAt = now
}

func (h *health) stopAvoiding() {
	h.avoided, h.offerAt = nil, 0
	clear(h.badPieces)
}

func (h *health) miss() time.Duration {
	h.misses++
	return min(time.Duration(max(0, h.misses-freeMisses))*missPause, maxRetry)
}

// jitter lengthens d by up to a quarter, so that a fleet does not come back at one moment.
func (h *health) jitter(d time.Duration) time.Duration {
	return d + time.Duration(h.rng.Int64N(int64(d/4)))
}

// doubled returns first doubled n times, up to limit.
func doubled(first time.Duration, n int, limit time.Duration) time.Duration {
	const enough = 16 // So many doublings pass every limit here, and do not overflow.
	return min(first<<min(n, enough), limit)
}
