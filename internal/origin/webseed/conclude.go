package webseed

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"hither/internal/origin/webseed/origins"
	"hither/internal/core/swarm"
	"hither/internal/transport/egress"
	"hither/internal/wire/metainfo"
)

// This file turns the end of a Serve into what the origin's health is told.

// rejoinAfter is the pause after the swarm has closed an origin that did nothing wrong.
const rejoinAfter = time.Second

// A Result is how a Serve ended.
type Result struct {
	err    error          // nil if the swarm hung up
	file   int            // that the error is about
	server netip.AddrPort // of the last good answer
	gave   bool           // at least one block
}

// An Outcome is what follows from a Serve.
type Outcome struct {
	Err     error // what is wrong, if anything; it never holds a part of the URL but the host
	Lasting bool  // Err may not pass unless somebody acts
	RetryIn time.Duration
}

// Conclude learns from a Serve, and from what the swarm has made of the origin's pieces.
func (o *Origin) Conclude(r Result, verdicts swarm.Verdicts) Outcome {
	now := time.Now()
	if r.gave {
		o.health.Responded()
	}
	if verdicts.Good > 0 {
		o.health.Verified()
	}
	var out Outcome
	for _, piece := range verdicts.Bad {
		out = o.spoiled(now, piece)
		o.dialer.Demote(r.server)
		o.redirects = nil // one may have led to a stale mirror
	}
	switch {
	case errors.Is(r.err, errNoRanges) || errors.Is(r.err, errRanges):
		o.inOrder, o.modeChanges = !o.inOrder, o.modeChanges+1
		return out
	case r.err != nil:
		pause := out.RetryIn
		out = o.failed(now, r)
		out.RetryIn = max(out.RetryIn, pause)
	case out.Err == nil:
		out.RetryIn = rejoinAfter
	}
	o.lastFault = cmp.Or(out.Err, o.lastFault)
	return out
}

// RanOut returns the outcome for an origin whose Offer had nothing that we want.
func (o *Origin) RanOut() Outcome {
	out := Outcome{RetryIn: o.health.RanOut(time.Now())}
	if _, avoids := o.health.NextInterruption(); avoids {
		out.Err = o.lastFault
	}
	return out
}

func (o *Origin) failed(now time.Time, r Result) Outcome {
	out, pieces := Outcome{Err: explain(r.err)}, o.piecesTouching(o.info.Files[r.file])
	if _, ok := errors.AsType[fileError](r.err); ok {
		out.Lasting, out.RetryIn = true, o.health.Missed(now, pieces)
		return out
	}
	_, out.Lasting = errors.AsType[egress.ForbiddenError](r.err)
	var retryAfter time.Duration
	if busy, ok := errors.AsType[*statusError](r.err); ok {
		retryAfter = busy.retryAfter
		if busy.code == http.StatusTooManyRequests || busy.code == http.StatusServiceUnavailable {
			o.conns, o.run, o.answers = max(1, o.conns/2), min(2*o.run, maxRun), 0
		}
	}
	out.RetryIn = o.health.Failed(now, pieces, retryAfter)
	return out
}

func (o *Origin) spoiled(now time.Time, piece int) Outcome {
	start := int64(piece) * o.info.PieceLength
	first, last := o.fileAt(start), o.fileAt(start+o.info.PieceSize(piece)-1)
	what, file := o.nameOf(first), o.piecesWithin(o.info.Files[first])
	if slices.ContainsFunc(o.info.Files[first+1:last+1], func(f metainfo.File) bool { return !f.Pad && f.Size > 0 }) {
		what, file = what+" or a file after it", origins.Span{}
	}
	return Outcome{
		Err:     fmt.Errorf("%s fails the torrent's hashes, so it may have changed on the server", what),
		Lasting: true,
		RetryIn: o.health.Spoiled(now, piece, file),
	}
}

// piecesTouching returns the pieces that hold any byte of f.
func (o *Origin) piecesTouching(f metainfo.File) origins.Span {
	length := o.info.PieceLength
	return origins.Span{First: int(f.Offset / length), End: int((f.Offset + f.Size + length - 1) / length)}
}

// piecesWithin returns the pieces that lie wholly in f.
func (o *Origin) piecesWithin(f metainfo.File) origins.Span {
	length := o.info.PieceLength
	return origins.Span{First: int((f.Offset + length - 1) / length), End: int((f.Offset + f.Size) / length)}
}
