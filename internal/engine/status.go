package engine

import (
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/discovery/announcer"
	"hither/internal/discovery/mainline"
	"hither/internal/wire/metainfo"
)

// Status is a torrent's state, at most a tick old.
type Status struct {
	swarm.Status
	Info *metainfo.Info // nil until it is known
	// Wanted is the content of the pieces that we want, whether we have them or not.
	Wanted int64
	// Received is every byte read from peers, chatter and waste included.
	Received [place.Tiers]int64
	Trackers []announcer.Status
	// WebSeeds is empty until Info is known, and if nothing was missing. It must not be changed.
	WebSeeds    []WebSeedStatus
	HasWebSeeds bool
	DialErr     error // why the latest attempt to reach a peer failed

	DHT *mainline.Status // nil if the torrent is not in it

	announcers []*announcer.Announcer
	dht        *mainline.Service
}

// Missing returns how much of Wanted has yet to arrive.
func (s Status) Missing() int64 { return s.Size - s.Skipped - s.Verified - s.Pending }

// Status returns the torrent's state. It may be called at any time.
func (t *Torrent) Status() Status {
	status := t.Glance()
	for _, an := range status.announcers {
		status.Trackers = append(status.Trackers, an.Status()...)
	}
	if status.dht != nil {
		status.DHT = new(status.dht.Status())
	}
	return status
}

func (t *Torrent) publish() {
	status := Status{
		Status: t.swarm.Status(t.now), Info: t.info, Wanted: t.swarm.Wanted(),
		Received: t.received, DialErr: t.dialErr, announcers: t.announcers, dht: t.dht,
		WebSeeds: t.web.status, HasWebSeeds: len(t.spec.WebSeeds) > 0,
	}
	t.mu.Lock()
	was := t.status
	t.status = status
	switch {
	case status.Complete && !was.Complete:
		close(t.complete)
	case was.Complete && !status.Complete:
		t.complete = make(chan struct{})
	}
	t.mu.Unlock()
	if t.spec.Changed != nil && status.phase() != was.phase() {
		t.spec.Changed()
	}
}

// A phase is the part of a Status whose changes Spec.Changed reports.
type phase struct{ described, loaded, complete, stalled bool }

func (s Status) phase() phase {
	return phase{s.Info != nil, s.Loaded, s.Complete, s.Stall != swarm.NotStalled}
}

// Glance is Status without the news of trackers and the DHT, for those who ask often.
func (t *Torrent) Glance() Status {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.status
}

// progress returns what trackers are told. Skipped pieces count as left.
func (t *Torrent) progress() announcer.Progress {
	t.mu.Lock()
	defer t.mu.Unlock()
	p := announcer.Progress{Uploaded: t.status.Uploaded, Downloaded: t.status.Downloaded, Left: t.status.Size - t.status.Verified}
	if !t.status.Complete {
		p.Left = max(p.Left, 1) // the size may be unknown, but 0 would make us a seed
	}
	p.Partial = t.status.Complete && p.Left > 0
	return p
}
