package download

import (
	"cmp"
	"slices"
	"time"

	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/rate"
	"hither/internal/core/swarm/requests"
)

// This file has how much a cold pull asks for at once. Together, a dozen members and an origin can send
// far faster than our downlink takes. What overflows its queue is sent again, and so crosses the
// border twice. So all sources share one window of requests.

const (
	// WindowTime is how much of our download's rate the window holds, beside what is on its way from
	// distant sources. It bridges the members' busy moments, and is within the queue of most links.
	WindowTime = 80 * time.Millisecond
	// batchBytes is the least that a source is asked for at a time. A message costs as much CPU as
	// several blocks do.
	batchBytes = 64 << 10
	// MinWindow lets a few sources be asked at once.
	MinWindow = 4 * batchBytes
	// A source that is late takes no room from the others, since it will not overflow anything. It is
	// late after its round trips and lateFactor times the usual latency, but at least minLate.
	lateFactor = 3
	minLate    = 3 * WindowTime
	// originRequests is into how many requests the origin's share of the window is cut, so that each is long.
	originRequests = 4
)

// inTransit returns how many bytes it takes to fill the way from a source.
func (p *Peer) inTransit(now time.Duration) int {
	queue := &p.source.Queue
	return max(int(queue.Rate.Rate(now)*queue.Fastest.Seconds()), p.originPath)
}

// measurePath finds that amount for an origin sooner than its rate would show it, which matters where
// each request takes long to begin. It doubles in each round trip in which the blocks wait for less than one.
func (p *Peer) measurePath(length int) {
	queue := &p.source.Queue
	switch {
	case queue.Latest >= 2*queue.Fastest:
		p.originPath = max(p.originPath-length/2, 0)
	case (queue.Len()+1)*length >= p.originPath: // A path that is not filled proves nothing.
		p.originPath += length
	}
}

// windowRoom returns how many bytes of the window are free.
func (sc *scheduler) windowRoom(now time.Duration) int {
	room := max(MinWindow, int(sc.Requests.Rate(now)*WindowTime.Seconds()), 2*sc.Inventory.Layout.Block)
	late := sc.Requests.Latency().Times(lateFactor, minLate, requests.Timeout)
	for _, p := range sc.active {
		if queue := &p.source.Queue; queue.Len() > 0 && now-queue.Requests()[0].SentAt < late+2*queue.Fastest {
			room -= max(queue.Len()*sc.Inventory.Layout.Block-p.inTransit(now), 0)
		}
	}
	return room
}

// blocksToAsk returns how many more blocks a source may be asked for, in whole batches. Its share of
// the window follows its rate, which leaves each piece to whichever source is free first.
func (sc *scheduler) blocksToAsk(now time.Duration, p *Peer) int {
	queue, block := &p.source.Queue, sc.Inventory.Layout.Block
	batch, inTransit := max(1, batchBytes/block), p.inTransit(now)/block
	share := min(batch+int(queue.Rate.Rate(now)*WindowTime.Seconds())/block+2*inTransit, protocol.MaxQueue)
	room := sc.windowRoom(now)/block + max(inTransit-queue.Len(), 0)
	if p.IsOrigin() && room >= batch {
		// A long request overdraws the window. The members would otherwise take the room before there was enough.
		share = min(max(share+batch, p.runBytes/block), protocol.MaxQueue)
		batch = max(p.runBytes/block, batch, share/originRequests)
		room = max(room, batch)
	}
	blocks := min(share-queue.Len(), room)
	return max(blocks-blocks%batch, 0)
}

// fillWindow is the part of fill for a cold pull.
func (sc *scheduler) fillWindow(now time.Duration, p *Peer) (idle bool) {
	room := sc.blocksToAsk(now, p)
	if room == 0 {
		return false
	}
	for room > 0 && sc.Requests.Limit.Open() {
		part := sc.chooser.choose(now, p)
		if part == nil {
			break
		}
		sc.assign(now, part, p)
		for ; part.Free() > 0 && room > 0 && sc.Requests.Limit.Open(); room-- {
			sc.Requests.Ask(now, p.source, part, part.FirstFree())
		}
	}
	return p.source.Queue.Len() == 0
}

// arrived hands out the room that a block has left in the window.
func (sc *scheduler) arrived(now time.Duration, from *Peer, length int) {
	if from.IsOrigin() {
		from.measurePath(length)
	}
	if sc.windowRoom(now) < batchBytes {
		sc.fill(now, from) // It may have room on its way to us.
		return
	}
	sc.bids = sc.bids[:0]
	rate.VisitFairly(sc.Rand, sc.active, func(p *Peer) { sc.bids = append(sc.bids, sc.bidOf(now, p)) })
	slices.SortStableFunc(sc.bids, func(a, b bid) int { return cmp.Or(cmp.Compare(a.need, b.need), cmp.Compare(a.wait, b.wait)) })
	for _, next := range sc.bids {
		sc.fill(now, next.peer)
	}
}

// A need is why a source should get room in the window. The lowest comes first.
type need uint8

const (
	forReader need = iota // It has a piece that a reader has long been waiting for.
	forMates              // We import from it, and our mates wait for that.
	forOurselves
)

// A bid says when a source gets room in the window.
type bid struct {
	peer *Peer
	need need
	// wait is how long we expect a block to take. A request at a busy member holds its room for longer.
	wait time.Duration
}

// forgetFactor is how many times a block's latency it takes to forget that latency, so that a member
// which was once busy is tried again.
const forgetFactor = 10

func (sc *scheduler) bidOf(now time.Duration, p *Peer) bid {
	queue := &p.source.Queue
	b := bid{peer: p, need: forOurselves, wait: queue.Latest - (now-p.LastDataAt)/forgetFactor}
	switch {
	case sc.chooser.hasOverduePiece(now, p):
		b.need = forReader
	case sc.Self.IsFar(p.Peer):
		b.need = forMates
	}
	return b
}
