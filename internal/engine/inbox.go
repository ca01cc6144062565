package engine

import (
	"context"
	"sync"
)

// inboxSize is how many inputs may wait. It also bounds how many the loop handles between two flushes.
const inboxSize = 64

// An inbox is how other goroutines reach a torrent's loop. It is safe for concurrent use.
type inbox struct {
	// ctx ends when the torrent begins to stop. If stop is given an error, Torrent.Err returns it.
	ctx  context.Context
	stop context.CancelCauseFunc

	inputs  chan input
	sending sync.RWMutex // It is held for reading while a send is under way.
	tasks   sync.WaitGroup
}

func newInbox(ctx context.Context) *inbox {
	in := &inbox{inputs: make(chan input, inboxSize)}
	in.ctx, in.stop = context.WithCancelCause(ctx)
	return in
}

// send waits for room in the inbox. If it returns true, the loop will handle the input.
// The loop itself must not call it.
func (in *inbox) send(i input) bool {
	in.sending.RLock()
	defer in.sending.RUnlock()
	if in.stopping() {
		return false
	}
	select {
	case in.inputs <- i:
		return true
	case <-in.ctx.Done():
		return false
	}
}

// spawn runs a task in a goroutine that the torrent waits for as it stops.
func (in *inbox) spawn(task func()) { in.tasks.Go(task) }

func (in *inbox) stopping() bool { return in.ctx.Err() != nil }

// handleWaiting takes the inputs that are in the inbox now.
func (in *inbox) handleWaiting(handle func(input)) {
	for range len(in.inputs) {
		handle(<-in.inputs)
	}
}

// handleLast takes the last inputs of a torrent that is stopping. Later sends are refused.
func (in *inbox) handleLast(handle func(input)) {
	in.sending.Lock() // This waits for the sends that are under way.
	defer in.sending.Unlock()
	in.handleWaiting(handle)
}
