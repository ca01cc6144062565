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
	for i := 0; i < len(w.listed) && len(found) < h.Candidates; i++ { // the start of a shuffle
		j := i + w.rng.IntN(len(w.listed)-i)
		w.listed[i], w.listed[j] = w.listed[j], w.listed[i]
		if other := w.listed[i]; other != h {
			found = append(found, swarm.Candidate{Addr: other.addr(), At: w.locate(h, other)})
		}
	}
	h.step(swarm.Found{Candidates: found})
}
