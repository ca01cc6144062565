package daemon

import (
	"context"
	"sync"

	"github.com/danielgtaylor/huma/v2/sse"

	"hither/internal/daemon/model"
)

// backlog is how many events may wait for a listener, who is then cut off and must list again.
const backlog = 4096

// An event has one of its fields.
type event struct {
	summary *model.Summary
	torrent *model.Torrent
	removed *model.Removed
}

// A hub passes events to listeners, and never waits for one.
type hub struct {
	mu        sync.Mutex
	listeners map[chan event]bool
}

func (h *hub) heard() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.listeners) > 0
}

func (h *hub) publish(e event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for listener := range h.listeners {
		select {
		case listener <- e:
		default:
			delete(h.listeners, listener)
			close(listener)
		}
	}
}

func (h *hub) listen() (events <-chan event, leave func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.listeners == nil {
		h.listeners = map[chan event]bool{}
	}
	listener := make(chan event, backlog)
	h.listeners[listener] = true
	return listener, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.listeners, listener)
	}
}

func (d *Daemon) streamEvents(ctx context.Context, _ *struct{}, send sse.Sender) {
	events, leave := d.events.listen()
	defer leave()
	for err := send.Data(d.summary()); err == nil; {
		select {
		case <-ctx.Done():
			return
		case e, open := <-events:
			switch {
			case !open:
				return
			case e.summary != nil:
				err = send.Data(*e.summary)
			case e.torrent != nil:
				err = send.Data(*e.torrent)
			default:
				err = send.Data(*e.removed)
			}
		}
	}
}
