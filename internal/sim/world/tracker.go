package world

import (
	"time"

	"hither/internal/core/swarm"
)

// The tracker is an ordinary one: it answers at once, with peers chosen at random.
const (
	announceEvery = 30 * time.Minute
	// A starved host asks again after earlyAnnounce, and then twice as late each time.
	earlyAnnounce = 3 * time.Second
)

type announcing struct {
	last, next time.Duration
	early      time.Duration
}

func (a *announcing) starved(now time.Duration) {
	if a.early = max(a.early, earlyAnnounce); now >= a.last+a.early {
		a.next, a.early = now, min(2*a.early, announceEvery)
	}
}

func (h *Host) announce() {
	w := h.w
	h.tracker.last, h.tracker.next = w.now, w.now+announceEvery
	var found []swarm.Candidate
	left := len(w.online) - 1
	for _, other := range w.online {
		if other == h {
			continue
		}
		if w.rng.IntN(left) < h.Candidates-len(found) { // selection sampling
			found = append(found, swarm.Candidate{Addr: other.addr(), At: w.locate(h, other)})
		}
		left--
	}
	h.step(swarm.Found{Candidates: found})
}
