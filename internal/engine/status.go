package engine

import (
	"sync"

	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/discovery/announcer"
	"hither/internal/discovery/mainline"
	"hither/internal/wire/metainfo"
)

// Status is a torrent's state, at most a tick old.
type Status struct {
	swarm.Status
	Info *metainfo.Info // It is nil until it is known.
	// Wanted is the content of the pieces that we want, whether we have them or not.
	Wanted int64
	// Received counts, by tier, every byte read from peers and every block from web seeds, waste included.
	Received [place.Tiers]int64
	// WebSeeds is empty until a wanted piece has been found missing. It must not be changed.
	WebSeeds    []WebSeedStatus
	HasWebSeeds bool
	MembersOnly bool  // Only the members of the fleet take part.
	DialErr     error // It says why the latest attempt to reach a peer failed.

	// Torrent.QuickStatus leaves these two empty.
	Trackers []announcer.Status
	DHT      *mainline.Status // It is nil if the torrent is not in the DHT.

	announcers []*announcer.Announcer
	dht        *mainline.Service
}

// Missing returns how much of Wanted has yet to arrive.
func (s Status) Missing() int64 { return s.Size - s.Skipped - s.Verified - s.Pending }

func (s Status) withDiscovery() Status {
	for _, an := range s.announcers {
		s.Trackers = append(s.Trackers, an.Status()...)
	}
	if s.dht != nil {
		s.DHT = new(s.dht.Status())
	}
	return s
}

// progress returns what trackers are told. Skipped pieces count as left.
func (s Status) progress() announcer.Progress {
	p := announcer.Progress{Uploaded: s.Uploaded, Downloaded: s.Downloaded, Left: s.Size - s.Verified}
	if !s.Complete {
		p.Left = max(p.Left, 1) // The size may be unknown, but 0 would make us a seed.
	}
	p.Partial = s.Complete && p.Left > 0
	return p
}

// A phase is the part of a Status whose changes Spec.Changed reports.
type phase struct{ hasInfo, loaded, complete, stalled bool }

func (s Status) phase() phase {
	return phase{s.Info != nil, s.Loaded, s.Complete, s.Stall != swarm.NotStalled}
}

// A statusBoard holds the latest status that the loop has published. It is safe for concurrent use.
type statusBoard struct {
	mu       sync.Mutex
	status   Status
	complete chan struct{} // It is closed while the status is Complete.
}

// publish replaces the status, and reports whether its phase has changed.
func (b *statusBoard) publish(status Status) (changed bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	was := b.status.phase()
	b.status = status
	switch {
	case status.Complete && !was.complete:
		close(b.complete)
	case was.complete && !status.Complete:
		b.complete = make(chan struct{})
	}
	return status.phase() != was
}

func (b *statusBoard) latest() Status {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.status
}

func (b *statusBoard) progress() announcer.Progress { return b.latest().progress() }

func (b *statusBoard) completion() <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.complete
}
