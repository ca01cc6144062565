package world

import (
	"encoding/binary"
	"fmt"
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
	Seed     bool       // It starts with everything.
	Skip     bitset.Set // It does not want these pieces.
	// Candidates is how many peers it gets from a tracker at a time.
	Candidates int
	// OnComplete, if set, is called when it has all that it wants.
	OnComplete func(*Host)
}

// Misbehaviour is how a host departs from what its swarm decides. A scenario may set it at any time.
type Misbehaviour struct {
	// Mute, if set, says which of its messages are lost on the way out.
	Mute func(swarm.Message) bool
	// MuteExchange has its peer exchange messages lost too.
	MuteExchange bool
	// Corrupt, if set, says which of the blocks that it sends are wrong.
	Corrupt func(swarm.Block) bool
}

// A Host is one peer. Its exported fields are for reading, except for those of Misbehaviour.
type Host struct {
	HostSpec
	Misbehaviour
	Index  int
	Place  place.Place // It is that of its site.
	Online bool
	Has    bitset.Set

	JoinedAt    time.Duration
	AskedAt     time.Duration // When it first requested a block of a peer.
	GainedAt    time.Duration // When it last kept a good block.
	CompleteAt  time.Duration
	Control     int64 // The bytes of Traffic.Control that it has sent.
	Connections int   // The most connections to peers that it has held at once.
	Announces   int   // How many it has made, the failed ones included.
	BadPieces   int   // How many of its pieces have failed their hash.
	Banned      int   // How many peers it has convicted of sending bad data.

	w        *World
	id       swarm.ID
	swarm    *swarm.Swarm
	up, down []flow.Link
	ends     []*end // They are indexed by swarm.Conn, and nil if closed or an origin's.
	drained  []*end // The last step made room in the sockets of these.
	open     int
	inbox    [][]packet // It is a ring, indexed by the step of arrival.
	tickAt   time.Duration

	announcer      announcer
	origins        originClient
	verifier       verifier
	corruptSenders []*Host // These have sent it a wrong block, so it may convict them.
}

// Join adds a host and announces it.
func (w *World) Join(spec HostSpec) *Host {
	h := &Host{
		HostSpec: spec, Index: len(w.Hosts), Place: w.cfg.Places[spec.Site], Online: true, Has: bitset.New(w.cfg.Layout.Pieces()),
		JoinedAt: w.now, AskedAt: Never, GainedAt: Never, CompleteAt: Never,
		w: w, up: w.link(spec.Up), down: w.link(spec.Down), inbox: make([][]packet, w.horizon),
		verifier: verifier{layout: w.cfg.Layout},
	}
	if spec.Seed {
		h.Has = bitset.Full(w.cfg.Layout.Pieces())
	}
	binary.BigEndian.PutUint64(h.id[:], w.rng.Uint64())
	h.swarm = swarm.New(w.now, swarm.Config{Self: h.id, Place: h.Place, Policy: spec.Policy}, w.newRand())
	w.Hosts, w.online = append(w.Hosts, h), append(w.online, h)
	h.step(swarm.Loaded{Layout: w.cfg.Layout, Have: h.Has, Skip: spec.Skip})
	h.startAnnouncing()
	h.useOrigins()
	return h
}

// Leave ends a host, whose peers then see its connections close. Call it only from a timer.
func (h *Host) Leave() {
	if !h.Online {
		return
	}
	for _, e := range h.ends {
		if e != nil {
			e.close()
		}
	}
	for _, p := range slices.Concat(h.inbox...) {
		if p.typ == acceptPacket {
			p.to.transmit(packet{typ: closePacket})
		}
	}
	h.origins.closeAll()
	h.Online, h.swarm, h.inbox, h.ends = false, nil, nil, nil
	h.stopAnnouncing()
	h.w.online = slices.DeleteFunc(h.w.online, func(other *Host) bool { return other == h })
}

// Select replaces the pieces that the host does not want. Call it only from a timer.
func (h *Host) Select(skip bitset.Set) {
	change := swarm.Selected{Want: slices.Collect(h.Skip.Without(skip)), Skip: slices.Collect(skip.Without(h.Skip))}
	h.Skip = skip
	h.step(change)
	if len(change.Want) > 0 {
		h.useOrigins()
	}
}

// Broadcast sends m to every peer, without the knowledge of the host's swarm.
func (h *Host) Broadcast(m swarm.Message) {
	for _, e := range h.ends {
		if e != nil {
			e.send(&m)
		}
	}
}

func (h *Host) hasEverything() bool { return h.Has.Count() == h.w.cfg.Layout.Pieces() }

// addr returns the host's address, which spells out its index.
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
		h.receive(&(*slot)[i])
	}
	clear(*slot)
	*slot = (*slot)[:0]
	if w.now >= h.tickAt {
		h.step(swarm.Tick{})
		h.tickAt = w.now + h.swarm.TickInterval()
		h.exchangeWithAll()
	}
	h.announceIfDue()
	h.runOrigins()
}

// step gives the swarm an event and carries out what it asks.
func (h *Host) step(event swarm.Event) { h.stepWithBlock(event, false) }

// stepWithBlock is step for an event that may bring a block. Corrupt says that the block is wrong.
func (h *Host) stepWithBlock(event swarm.Event, corrupt bool) {
	w := h.w
	w.actions = h.swarm.Step(w.now, event, w.actions[:0])
	var checked *swarm.Checked // The swarm hears of it only after these actions, whose buffer it reuses.
	for i := range w.actions {
		switch a := &w.actions[i]; a.Op {
		case swarm.Send:
			h.send(a.Conn, &a.Message)
		case swarm.Keep:
			h.verifier.keep(a.Message.Block, corrupt)
			if !corrupt {
				h.GainedAt = w.now
			}
		case swarm.Discard:
			h.verifier.discard(a.Message.Piece)
		case swarm.Verify:
			checked = new(h.verifier.verify(a.Message.Piece, a.Sums))
		case swarm.Dial:
			h.dial(a.Addr)
		case swarm.Close:
			h.close(a.Conn, a.Reason)
		case swarm.Seek:
			h.seekPeers()
		case swarm.Incomplete:
			h.CompleteAt = Never
			h.announceProgress()
		case swarm.Complete:
			h.CompleteAt = w.now
			h.announceProgress()
			if h.OnComplete != nil {
				w.At(w.now, func() { h.OnComplete(h) })
			}
		case swarm.Retire: // No simulated host has a quota.
		}
	}
	if checked != nil {
		h.reportChecked(*checked)
	}
}

func (h *Host) send(conn swarm.Conn, m *swarm.Message) {
	e := h.ends[conn]
	if e == nil {
		h.origins.sessionOn(conn).take(m)
		return
	}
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

// close carries out a swarm.Close, and fails the run if the reason wrongs the peer.
func (h *Host) close(conn swarm.Conn, reason swarm.Reason) {
	e := h.ends[conn]
	if e == nil {
		h.origins.sessionOn(conn).close()
		return
	}
	e.close()
	if peer := e.other.host; reason == swarm.BadMessage || reason == swarm.BadData && !slices.Contains(h.corruptSenders, peer) {
		h.w.Fail(fmt.Errorf("host %d dropped host %d because %s, which is untrue", h.Index, peer.Index, reason))
	}
}

func (h *Host) noteCorruptSender(peer *Host) {
	if !slices.Contains(h.corruptSenders, peer) {
		h.corruptSenders = append(h.corruptSenders, peer)
	}
}

// reportChecked gives the swarm the verdict on a piece, and checks what the swarm concludes.
func (h *Host) reportChecked(checked swarm.Checked) {
	w, piece := h.w, checked.Piece
	if h.Has.Has(piece) || h.Skip.Has(piece) {
		w.Fail(fmt.Errorf("host %d fetched piece %d, which it does not need", h.Index, piece))
	}
	if checked.Good {
		h.Has.Add(piece)
	}
	h.step(checked)
	if checked.Sums == nil { // Without sums, nobody can have been convicted.
		return
	}
	// A peer that is no longer connected is convicted without a Close, so the count is checked too.
	status := h.swarm.Status(w.now)
	h.BadPieces, h.Banned = status.BadPieces, status.Banned
	if h.Banned > len(h.corruptSenders) {
		w.Fail(fmt.Errorf("host %d convicted %d peers, though only %d had sent it bad data", h.Index, h.Banned, len(h.corruptSenders)))
	}
}
