package world

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/sim/flow"
)

// Never is the time of something that has not happened.
const Never time.Duration = -1

// A HostSpec describes a host that joins.
type HostSpec struct {
	Site     Site
	Up, Down Rate
	Policy   swarm.Policy
	Seed     bool       // it starts with everything
	Skip     bitset.Set // pieces that it does not want
	// Candidates is how many peers it gets from the tracker at a time.
	Candidates int
	// OnComplete, if set, is called when it has all that it wants.
	OnComplete func(*Host)
}

// A Host is one peer. Its exported fields are for reading, except for Mute.
type Host struct {
	HostSpec
	Index  int
	Place  place.Place // of its site
	Online bool
	Has    bitset.Set
	// Mute, if set, says which of its messages are lost on the way out.
	Mute func(swarm.Message) bool

	JoinedAt    time.Duration
	AskedAt     time.Duration // when it first requested a block
	GainedAt    time.Duration // when it last kept a block
	CompleteAt  time.Duration
	Control     int64 // bytes of Traffic.Control that it sent
	Connections int   // the most that it held at once

	w        *World
	id       swarm.ID
	swarm    *swarm.Swarm
	up, down []flow.Link
	ends     []*end // by swarm.Conn; nil once closed
	drained  []*end
	open     int
	inbox    [][]envelope // a ring, by step
	tickAt   time.Duration
	tracker  announcing
}

// Join adds a host and announces it.
func (w *World) Join(spec HostSpec) *Host {
	h := &Host{
		HostSpec: spec, Index: len(w.Hosts), Place: w.cfg.Places[spec.Site], Online: true, Has: bitset.New(w.cfg.Layout.Pieces()),
		JoinedAt: w.now, AskedAt: Never, GainedAt: Never, CompleteAt: Never,
		w: w, up: w.link(spec.Up), down: w.link(spec.Down), inbox: make([][]envelope, w.horizon),
	}
	if spec.Seed {
		h.Has = bitset.Full(w.cfg.Layout.Pieces())
	}
	binary.BigEndian.PutUint64(h.id[:], w.rng.Uint64())
	h.swarm = swarm.New(w.now, swarm.Config{Self: h.id, Place: h.Place, Policy: spec.Policy}, rand.New(rand.NewPCG(w.rng.Uint64(), 0)))
	w.Hosts, w.online, w.listed = append(w.Hosts, h), append(w.online, h), append(w.listed, h)
	h.step(swarm.Loaded{Layout: w.cfg.Layout, Have: h.Has, Skip: spec.Skip})
	h.announce()
	return h
}

// Leave ends a host, whose peers then see its connections close. Call it only from a timer.
func (h *Host) Leave() {
	if !h.Online {
		return
	}
	for _, e := range h.ends {
		if e != nil {
			e.hangUp()
		}
	}
	for _, env := range slices.Concat(h.inbox...) {
		if env.news == answered {
			env.to.post(envelope{news: hungUp})
		}
	}
	h.Online, h.swarm, h.inbox, h.ends = false, nil, nil, nil
	isGone := func(other *Host) bool { return other == h }
	h.w.online, h.w.listed = slices.DeleteFunc(h.w.online, isGone), slices.DeleteFunc(h.w.listed, isGone)
}

// Select replaces the pieces that the host does not want. Call it only from a timer.
func (h *Host) Select(skip bitset.Set) {
	change := swarm.Selected{Want: slices.Collect(h.Skip.Without(skip)), Skip: slices.Collect(skip.Without(h.Skip))}
	h.Skip = skip
	h.step(change)
}

// Broadcast sends m to every peer, behind the back of the host's swarm.
func (h *Host) Broadcast(m swarm.Message) {
	for _, e := range h.ends {
		if e != nil {
			e.send(&m)
		}
	}
}

func (h *Host) addr() netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, byte(h.Index >> 16), byte(h.Index >> 8), byte(h.Index)}), 6881)
}

func (w *World) hostAt(addr netip.AddrPort) *Host {
	ip := addr.Addr().As4()
	return w.Hosts[int(ip[1])<<16|int(ip[2])<<8|int(ip[3])]
}

// run gives the host its events of this step.
func (h *Host) run() {
	w := h.w
	h.refill()
	slot := &h.inbox[w.step%w.horizon]
	for i := range *slot {
		h.take(&(*slot)[i])
	}
	clear(*slot)
	*slot = (*slot)[:0]
	if w.now >= h.tickAt {
		h.step(swarm.Tick{})
		h.tickAt = w.now + h.swarm.TickInterval()
		if w.now >= h.tracker.next {
			h.announce()
		}
	}
}

// step gives the swarm an event and carries out what it asks.
func (h *Host) step(event swarm.Event) {
	w := h.w
	w.actions = h.swarm.Step(w.now, event, w.actions[:0])
	whole := -1
	for i := range w.actions {
		switch a := &w.actions[i]; a.Op {
		case swarm.Send:
			h.send(h.ends[a.Conn], &a.Message)
		case swarm.Keep:
			h.GainedAt = w.now
		case swarm.Discard: // no simulated block is bad
		case swarm.Verify:
			whole = a.Message.Piece
		case swarm.Dial:
			h.dial(a.Addr)
		case swarm.Close:
			h.ends[a.Conn].hangUp()
			if a.Reason == swarm.BadMessage {
				w.Fail(fmt.Errorf("host %d dropped a peer because %s", h.Index, a.Reason))
			}
		case swarm.Seek:
			h.tracker.starved(w.now)
		case swarm.Incomplete:
			h.CompleteAt = Never
		case swarm.Retire: // no simulated host has a quota
		case swarm.Complete:
			h.CompleteAt = w.now
			if h.OnComplete != nil {
				w.At(w.now, func() { h.OnComplete(h) })
			}
		}
	}
	if whole >= 0 {
		if h.Has.Has(whole) || h.Skip.Has(whole) {
			w.Fail(fmt.Errorf("host %d fetched piece %d, which it does not need", h.Index, whole))
		}
		h.Has.Add(whole)
		h.step(swarm.Checked{Piece: whole, Good: true})
	}
}

func (h *Host) send(e *end, m *swarm.Message) {
	switch m.Kind {
	case swarm.Request:
		if h.AskedAt == Never {
			h.AskedAt = h.w.now
		}
	case swarm.Piece, swarm.Have:
		if !h.Has.Has(m.Piece) {
			h.w.Fail(fmt.Errorf("host %d offered piece %d, which it does not have", h.Index, m.Piece))
		}
	}
	if h.Mute == nil || !h.Mute(*m) {
		e.send(m)
	}
}
