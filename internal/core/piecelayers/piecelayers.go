// Package piecelayers decides which peers to ask for the piece hashes of a v2 torrent, which do
// not come with its metadata (BEP 52). Each answer can be proved on its own, so any peer may give any.
//
// The type parameter names one range of hashes. Times are durations since any fixed instant.
package piecelayers

import (
	"container/list"
	"iter"
	"maps"
	"time"
)

const (
	// Window is how many requests may wait at one peer.
	Window = 64
	// hedgeAfter is how long a request waits before it goes to a further peer as well.
	hedgeAfter = time.Second
	// rejectPause is how long a peer is left alone after it has refused a request.
	rejectPause = 2 * time.Second
	// peerTimeout is how long a peer may owe us answers and send none. It is then asked again,
	// since it may have ignored us because it lacked the metadata.
	peerTimeout = 5 * time.Second
	// stallAfter is how long we wait for the next answer before the fetch counts as stalled.
	stallAfter = 3 * time.Second
)

// A Fetch is the ranges that are still missing.
type Fetch[Range comparable] struct {
	queue      list.List // It holds a *request for each missing range, with the first due in front.
	missing    map[Range]*list.Element
	progressAt time.Duration
}

type request[Range comparable] struct {
	hashes Range
	dueAt  time.Duration
}

// A Peer is what has been asked of one peer. The zero value is ready for use.
type Peer[Range comparable] struct {
	asked       map[Range]bool
	waitingFrom time.Duration // It is when the peer last answered, or began to owe an answer.
	pausedUntil time.Duration
}

// Available reports whether the peer may be asked.
func (p *Peer[Range]) Available(now time.Duration) bool { return now >= p.pausedUntil }

// New starts a fetch of these ranges.
func New[Range comparable](now time.Duration, missing []Range) *Fetch[Range] {
	f := &Fetch[Range]{missing: map[Range]*list.Element{}, progressAt: now}
	for _, r := range missing {
		f.missing[r] = f.queue.PushBack(&request[Range]{hashes: r})
	}
	return f
}

// Done reports whether no range is missing.
func (f *Fetch[Range]) Done() bool { return len(f.missing) == 0 }

// Stalled reports whether a torrent that has v1 hashes too should make do with those.
func (f *Fetch[Range]) Stalled(now time.Duration, availablePeers int) bool {
	return availablePeers == 0 || now-f.progressAt >= stallAfter
}

// Missing yields the ranges that have not been accepted.
func (f *Fetch[Range]) Missing() iter.Seq[Range] { return maps.Keys(f.missing) }

// Ask returns the ranges to request of a peer now. The driver calls it for the cheapest peer first.
func (f *Fetch[Range]) Ask(now time.Duration, p *Peer[Range]) (ranges []Range) {
	if len(p.asked) == 0 || now-p.waitingFrom >= peerTimeout {
		p.asked, p.waitingFrom = map[Range]bool{}, now
	}
	for e := f.queue.Front(); e != nil && len(p.asked) < Window; {
		r, next := e.Value.(*request[Range]), e.Next()
		if r.dueAt > now {
			break
		}
		if !p.asked[r.hashes] {
			p.asked[r.hashes], r.dueAt = true, now+hedgeAfter
			f.queue.MoveToBack(e)
			ranges = append(ranges, r.hashes)
		}
		e = next
	}
	return ranges
}

// Rejected records that a peer has refused a range. It reports whether the peer had been asked for it.
func (f *Fetch[Range]) Rejected(now time.Duration, p *Peer[Range], r Range) bool {
	if !p.asked[r] {
		return false
	}
	delete(p.asked, r)
	p.waitingFrom = now
	if e := f.missing[r]; e != nil {
		p.pausedUntil, e.Value.(*request[Range]).dueAt = now+rejectPause, 0
		f.queue.MoveToFront(e)
	}
	return true
}

// Answered records that a peer has sent a range, and reports whether that is still missing.
// The driver then checks it, and calls Accept. Hashes prove themselves, so they are welcome
// even after we have given up waiting for them.
func (f *Fetch[Range]) Answered(now time.Duration, p *Peer[Range], r Range) (missing bool) {
	missing = f.missing[r] != nil
	if missing || p.asked[r] {
		delete(p.asked, r)
		p.waitingFrom = now
	}
	return missing
}

// Accept records that a missing range has been proved.
func (f *Fetch[Range]) Accept(now time.Duration, r Range) {
	f.queue.Remove(f.missing[r])
	delete(f.missing, r)
	f.progressAt = now
}
