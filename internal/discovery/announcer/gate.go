package announcer

import (
	"container/list"
	"context"
	"errors"
	"sync"
	"time"

	"hither/internal/wire/announce"
)

const (
	// slots is how many announces one tracker has from us at a time.
	slots = 16
	// slotTime is the least that an announce holds its slot, which makes 100 a second.
	// That starts 10,000 torrents in under two minutes, and is not taken for an attack.
	slotTime = slots * time.Second / 100
)

// A rank orders the announces that wait for one tracker.
type rank uint8

const (
	fetching rank = iota // someone waits for its peers, or it ends a download
	leaving
	seeding
	ranks
)

var errWithdrawn = errors.New("the torrent stopped before its turn came")

// A gate paces the announces of all torrents to one tracker.
type gate struct {
	mu       sync.Mutex
	busy     int
	waiting  [ranks]list.List // of *ticket
	answered time.Time        // last
}

// A ticket is a place in the queue.
type ticket struct {
	gate  *gate
	queue *list.List
	place *list.Element
	turn  chan error // told once: nil with a slot, or why there will be none
}

// join returns a ticket, and whether it has to wait.
func (g *gate) join(r rank) (t *ticket, queued bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	t = &ticket{gate: g, queue: &g.waiting[r], turn: make(chan error, 1)}
	if g.busy == slots {
		t.place = t.queue.PushBack(t)
		return t, true
	}
	g.busy++
	t.turn <- nil
	return t, false
}

// await waits for a slot, which the caller must give back, unless ctx ends first.
func (t *ticket) await(ctx context.Context) error {
	select {
	case err := <-t.turn:
		return err
	case <-ctx.Done():
		t.withdraw()
		return <-t.turn
	}
}

// withdraw gives up the place, unless its turn has come.
func (t *ticket) withdraw() {
	t.gate.mu.Lock()
	defer t.gate.mu.Unlock()
	if t.place != nil {
		t.call(errWithdrawn)
	}
}

func (t *ticket) call(err error) {
	t.queue.Remove(t.place)
	t.place = nil
	t.turn <- err
}

// finish notes how an announce that began then has ended. If it timed out and none was
// answered meanwhile, all that wait fail with it: to find that out for themselves would
// take 10,000 torrents hours, in which the private ones could not change tracker.
func (g *gate) finish(began time.Time, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch _, refused := errors.AsType[*announce.Refusal](err); {
	case err == nil || refused:
		g.answered = time.Now()
	case errors.Is(err, context.DeadlineExceeded) && g.answered.Before(began):
		for next := g.next(); next != nil; next = g.next() {
			next.call(err)
		}
	}
}

// release gives a slot back.
func (g *gate) release() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if next := g.next(); next != nil {
		next.call(nil)
	} else {
		g.busy--
	}
}

func (g *gate) next() *ticket {
	for r := range g.waiting {
		if front := g.waiting[r].Front(); front != nil {
			return front.Value.(*ticket)
		}
	}
	return nil
}
