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

// A priority orders the announces that wait for one tracker.
type priority uint8

const (
	fetching priority = iota // A download waits for its peers, or has just ended.
	leaving                  // A torrent is stopping.
	seeding
	priorities // This is the number of priorities.
)

var errWithdrawn = errors.New("the torrent stopped before its turn came")

// A pacer paces the announces of all torrents to one tracker.
type pacer struct {
	mu       sync.Mutex
	busy     int
	waiting  [priorities]list.List // Their elements are of type *ticket.
	answered time.Time             // It is when the tracker last answered.
}

// A ticket is a place in the queue.
type ticket struct {
	pacer   *pacer
	queue   *list.List
	element *list.Element
	turn    chan error // It gets one value: nil with a slot, or else why there will be none.
}

// join returns a ticket, and whether it has to wait.
func (g *pacer) join(r priority) (t *ticket, queued bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	t = &ticket{pacer: g, queue: &g.waiting[r], turn: make(chan error, 1)}
	if g.busy == slots {
		t.element = t.queue.PushBack(t)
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
	t.pacer.mu.Lock()
	defer t.pacer.mu.Unlock()
	if t.element != nil {
		t.wake(errWithdrawn)
	}
}

// wake takes the ticket out of the queue, and gives it a slot or an error. The caller holds the lock.
func (t *ticket) wake(err error) {
	t.queue.Remove(t.element)
	t.element = nil
	t.turn <- err
}

// finish records the result of an announce. If it timed out and no other was answered meanwhile,
// the tracker is down, and all the waiting announces fail at once. For 10,000 torrents to time
// out one by one would take hours, in which the private ones could not change tracker.
func (g *pacer) finish(began time.Time, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch _, refused := errors.AsType[*announce.Refusal](err); {
	case err == nil || refused:
		g.answered = time.Now()
	case errors.Is(err, context.DeadlineExceeded) && g.answered.Before(began):
		for next := g.next(); next != nil; next = g.next() {
			next.wake(err)
		}
	}
}

// release gives a slot back.
func (g *pacer) release() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if next := g.next(); next != nil {
		next.wake(nil)
	} else {
		g.busy--
	}
}

func (g *pacer) next() *ticket {
	for r := range g.waiting {
		if front := g.waiting[r].Front(); front != nil {
			return front.Value.(*ticket)
		}
	}
	return nil
}
