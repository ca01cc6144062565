package overlay

import "time"

type eventKind uint8

const (
	deliveryEvent eventKind = iota // A packet arrives.
	alarmEvent                     // A peer's alarm goes off.
	searchEvent                    // A peer's next search is due.
	joinEvent                      // A newcomer takes a slot, whether or not that is empty.
	callEvent                      // A function that was given to callAt is due.
)

type event struct {
	at    time.Duration
	slot  slotID
	index int32  // It is an index into network.packets for a delivery, and into network.calls for a call.
	port  uint16 // It says which of the slot's peers the event is for.
	kind  eventKind
}

// A queue is a heap of events, earliest first. Package container/heap would allocate for each event.
type queue []event

// arity is the number of children of a node. A wider heap is shallower, and misses the cache less.
const arity = 4

func (q *queue) push(e event) {
	h := append(*q, e)
	i := len(h) - 1
	for ; i > 0 && h[(i-1)/arity].at > e.at; i = (i - 1) / arity {
		h[i] = h[(i-1)/arity]
	}
	h[i], *q = e, h
}

func (q *queue) pop() event {
	h := *q
	first, last := h[0], h[len(h)-1]
	h, *q = h[:len(h)-1], h[:len(h)-1]
	for i := 0; len(h) > 0; {
		least := arity*i + 1
		for child := least + 1; child < min(arity*(i+1)+1, len(h)); child++ {
			if h[child].at < h[least].at {
				least = child
			}
		}
		if least >= len(h) || h[least].at >= last.at {
			h[i] = last
			break
		}
		h[i], i = h[least], least
	}
	return first
}
