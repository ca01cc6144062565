package daemon

import (
	"sync"

	"hither/internal/daemon/model"
)

// maxBacklog is how many events may wait for one subscriber. A subscriber that falls further
// behind is cut off, and must list the torrents again.
const maxBacklog = 4096

// An Event has exactly one of its fields set.
type Event struct {
	Summary *model.Summary // This comes once a second.
	Torrent *model.Torrent // This comes when a torrent is added or its state changes.
	Removed *model.Removed
	Pull    *model.Pull // This comes within a second of when a pull begins or its state changes.
}

// An eventHub passes events to subscribers, and never waits for one. Its zero value is ready for use.
type eventHub struct {
	mu          sync.Mutex
	subscribers map[chan Event]bool
}

// hasSubscribers lets a caller skip the work of making an event that nobody would receive.
func (h *eventHub) hasSubscribers() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.subscribers) > 0
}

func (h *eventHub) publish(e Event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for subscriber := range h.subscribers {
		select {
		case subscriber <- e:
		default:
			delete(h.subscribers, subscriber)
			close(subscriber)
		}
	}
}

func (h *eventHub) subscribe() (events <-chan Event, cancel func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.subscribers == nil {
		h.subscribers = map[chan Event]bool{}
	}
	subscriber := make(chan Event, maxBacklog)
	h.subscribers[subscriber] = true
	return subscriber, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.subscribers, subscriber)
	}
}
