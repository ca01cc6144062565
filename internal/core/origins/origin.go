package origins

import (
	"cmp"
	"math/rand/v2"
	"time"

	"hither/internal/core/swarm"
	"hither/internal/core/swarm/blame"
	"hither/internal/core/swarm/protocol"
)

const (
	// maxRequests is how many requests may be under way at once. Having several hides the round trip
	// between one and the next.
	maxRequests = 4
	// A server that says it is busy gets half as many requests at once, each twice as long,
	// up to maxRun bytes. Every regainAfter good answers win one request back.
	maxRun      = 4 << 20
	regainAfter = 64

	// maxModeChanges bounds how often we believe that a server which ignores ranges only at
	// times obeys them again. Each change costs the answers that are under way.
	maxModeChanges = 6

	// rejoinAfter is the pause after the swarm has closed an origin that did nothing wrong.
	rejoinAfter = time.Second
)

// A Fault is the way in which a request to an origin failed.
type Fault uint8

// These are the faults.
const (
	NoFault       Fault = iota
	Unavailable         // The request failed in a way that says nothing about its file.
	Busy                // The server asked us to slow down.
	Forbidden           // Our own rules forbid the server's address.
	BadFile             // The server lacks the file, or has one of another size.
	IgnoresRanges       // The server sent much more than was asked for.
	ObeysRanges         // A server that had ignored ranges sent just what was asked for.
)

// A Result is how a session with an origin ended. The zero value means that the swarm closed it.
type Result struct {
	Fault Fault
	Err   error // It describes the Fault to people.
	// File is the pieces that hold any byte of the file whose request failed.
	File       Span
	RetryAfter time.Duration // It is the pause that the server asked for.
	Delivered  bool          // At least one block arrived.
	// RanOut says that the swarm closed the origin as soon as it joined, because it offered
	// nothing that we want.
	RanOut bool
}

// An Outcome is what follows from a session.
type Outcome struct {
	Err error // It says what went wrong in this session, if anything did.
	// Lasting says that Err may not pass unless somebody acts.
	Lasting bool
	RetryIn time.Duration
}

// A Mode is how an origin is to be asked.
type Mode struct {
	Requests int  // This many requests may be under way at once.
	InOrder  bool // The server ignores ranges, so each file is read from its start.
	// MayLeaveInOrder says that an answer which obeys its range should end the session with ObeysRanges.
	MayLeaveInOrder bool
}

// A BadPiece describes a piece that failed its hash.
type BadPiece struct {
	// File is the pieces that hold nothing but the piece's file. It is empty if the piece holds several files.
	File Span
	Err  error
}

// An origin is what has been learnt of one server.
type origin struct {
	health      *health
	lastErr     error // It is the latest fault of any session.
	inOrder     bool  // The server ignores ranges.
	modeChanges int   // It counts how often inOrder has changed.
	runBytes    int   // It is how many bytes to ask for in one request.
	requests    int   // It is how many requests may be under way at once.
	answers     int   // It counts the good answers since the server was last busy.
}

func newOrigin(pieces int, rng *rand.Rand) origin {
	return origin{health: newHealth(pieces, rng), runBytes: protocol.MinRun, requests: maxRequests}
}

func (o *origin) offer(now time.Duration) swarm.Origin {
	return swarm.Origin{Pieces: o.health.Offer(now), Run: o.runBytes, InOrder: o.inOrder}
}

func (o *origin) mode() Mode {
	if o.inOrder {
		return Mode{Requests: 1, InOrder: true, MayLeaveInOrder: o.modeChanges < maxModeChanges}
	}
	return Mode{Requests: o.requests}
}

func (o *origin) answered() {
	o.answers++
	if o.answers%regainAfter == 0 {
		o.requests = min(o.requests+1, maxRequests)
	}
}

// conclude learns from a session, and from what the hashes have shown of the origin's pieces.
func (o *origin) conclude(now time.Duration, r Result, verdicts blame.Verdicts, describe func(piece int) BadPiece) Outcome {
	if r.Delivered {
		o.health.Responded()
	}
	if verdicts.Good > 0 {
		o.health.Verified()
	}
	var out Outcome
	for _, piece := range verdicts.Bad {
		bad := describe(piece)
		out = Outcome{Err: bad.Err, Lasting: true, RetryIn: o.health.Spoiled(now, piece, bad.File)}
	}
	switch {
	case r.Fault == IgnoresRanges || r.Fault == ObeysRanges:
		o.inOrder = r.Fault == IgnoresRanges
		o.modeChanges++
		return out
	case r.Fault != NoFault:
		out = Outcome{Err: r.Err, Lasting: r.Fault == BadFile || r.Fault == Forbidden, RetryIn: max(out.RetryIn, o.failed(now, r))}
	case len(verdicts.Bad) == 0:
		out.RetryIn = rejoinAfter
	}
	o.lastErr = cmp.Or(out.Err, o.lastErr)
	return out
}

// failed records a failed request, and returns how long to leave the server alone.
func (o *origin) failed(now time.Duration, r Result) time.Duration {
	switch r.Fault {
	case BadFile:
		return o.health.Missed(now, r.File)
	case Busy:
		o.requests, o.runBytes, o.answers = max(1, o.requests/2), min(2*o.runBytes, maxRun), 0
	}
	return o.health.Failed(now, r.File, r.RetryAfter)
}

// ranOut returns how long to wait when the origin's offer had nothing that we want, and the
// fault that keeps its other pieces from us, if there is one.
func (o *origin) ranOut(now time.Duration) (retryIn time.Duration, err error) {
	retryIn = o.health.RanOut(now)
	if _, avoids := o.health.NextInterruption(); avoids {
		err = o.lastErr
	}
	return retryIn, err
}
