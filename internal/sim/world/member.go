package world

import (
	"bytes"
	"slices"
	"time"

	"hither/internal/core/meeting"
)

// These are about the sizes of a meeting's datagram with its headers, and of each member that it lists.
const (
	datagramBytes = 150
	listedBytes   = 40
)

// A member drives a host's meeting.Meeting, as package fleet does. It answers as a registrar even
// before its host has started. No member is ever declared dead, so the core gets no help from that.
type member struct {
	host    *Host
	meeting *meeting.Meeting
	tickAt  time.Duration // A timer is set for this time.
	settled bool
	stopped bool
}

// FormFleet adds the hosts of a cold pull, as members that all know each other. None has started.
func (w *World) FormFleet(specs []HostSpec) {
	var roster []*meeting.Member
	for _, spec := range specs {
		h := w.newHost(spec)
		roster = append(roster, &meeting.Member{ID: h.id, Addr: h.addr(), Place: h.Place})
	}
	slices.SortFunc(roster, func(a, b *meeting.Member) int { return bytes.Compare(a.ID[:], b.ID[:]) })
	for _, self := range roster {
		m := &member{host: w.hostAt(self.Addr), meeting: meeting.New(w.now, *self, w.newRand()), tickAt: meeting.Never}
		for _, other := range roster {
			m.meeting.Add(w.now, other)
		}
		m.host.finder = m
	}
}

func (m *member) start() {
	w := m.host.w
	if !m.host.hasEverything() {
		m.meeting.Seek(w.now, *w.cfg.Blob)
		m.perform()
	}
}

func (m *member) stop() { m.stopped = true }

func (m *member) run() {}

func (m *member) reportProgress() {
	w := m.host.w
	m.meeting.Hold(w.now, *w.cfg.Blob)
	m.meeting.EndSearch(w.now, *w.cfg.Blob)
	m.performSoon()
}

func (m *member) seekPeers() {
	w := m.host.w
	m.meeting.AskForMore(w.now, *w.cfg.Blob)
	m.performSoon()
}

func (m *member) answered() bool { return m.settled }

// performSoon is perform for a caller that is in the middle of the swarm's actions.
func (m *member) performSoon() { m.host.w.At(m.host.w.now, m.perform) }

// perform carries out what the meeting has asked for, and sets a timer for its next tick.
func (m *member) perform() {
	h, w := m.host, m.host.w
	actions := m.meeting.Actions()
	if m.stopped || h.frozen {
		return
	}
	for _, action := range actions {
		switch a := action.(type) {
		case meeting.Send:
			m.send(w.hostAt(a.To), a.Message)
		case meeting.Found:
			m.found(a)
		}
	}
	if due := m.meeting.Due(); due < m.tickAt {
		m.tickAt = due
		w.At(due, m.tick)
	}
}

func (m *member) tick() {
	if now := m.host.w.now; now >= m.tickAt {
		m.tickAt = meeting.Never
		m.meeting.Tick(now)
		m.perform()
	}
}

func (m *member) found(found meeting.Found) {
	h, w := m.host, m.host.w
	others := make([]*Host, len(found.Members))
	for i, other := range found.Members {
		others[i] = w.hostAt(other.Addr)
	}
	h.found(others)
	if found.Settled && !m.settled {
		m.settled = true
		h.origins.wantPieces()
	}
}

func (m *member) send(to *Host, message meeting.Message) {
	h, w := m.host, m.host.w
	size := int64(datagramBytes + listedBytes*len(message.Members))
	w.Traffic[h.Site][to.Site].Control += size
	h.Control += size
	if w.Apart(h, to) {
		return
	}
	w.At(w.now+w.latency(h.Site, to.Site), func() {
		receiver := to.finder.(*member)
		receiver.meeting.Receive(w.now, message)
		receiver.perform()
	})
}
