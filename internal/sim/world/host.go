package world

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/neighbour"
	"hither/internal/core/swarm/protocol"
	"hither/internal/sim/flow"
)

// Never is the time of something that has not happened.
const Never time.Duration = -1

// A HostSpec describes a host that joins.
type HostSpec struct {
	Site     Site
	Up, Down Rate
	Policy   swarm.Policy
	Seed     bool       // The host starts with everything.
	Skip     bitset.Set // The host does not want these pieces.
	// Candidates is how many peers the host gets from a tracker at a time.
	Candidates int
	// OnComplete, if set, is called when the host has all that it wants.
	OnComplete func(*Host)
}

// Misbehaviour is how a host departs from what its swarm decides. A scenario may set it at any time.
type Misbehaviour struct {
	// Mute, if set, says which of the host's messages are lost on the way out.
	Mute func(protocol.Message) bool
	// MuteExchange says that its peer exchange messages are lost too.
	MuteExchange bool
	// Corrupt, if set, says which of the blocks that it sends are wrong.
	Corrupt func(protocol.Block) bool
}

// HostStats is what has been measured of a host so far.
type HostStats struct {
	JoinedAt    time.Duration
	AskedAt     time.Duration // The host first requested a block of a peer at this time.
	GainedAt    time.Duration // The host last kept a good block at this time.
	CompleteAt  time.Duration
	Control     int64 // The host has sent this many bytes of Traffic.Control.
	Connections int   // The host has held at most this many connections to peers at once.
	Announces   int   // The host has made this many announces, the failed ones included.
	BadPieces   int   // This many of its pieces have failed their hash.
	Banned      int   // The host has convicted this many peers of sending bad data.
	// LongestRead is the longest that the reader of a cold pull has waited for its next piece.
	LongestRead time.Duration
}

// A finder is how a host learns of other hosts: an announcer, or in a cold pull a member.
type finder interface {
	start()
	stop()
	// run is called in each step.
	run()
	// reportProgress is called when the host has finished, or has more to fetch again.
	reportProgress()
	seekPeers()
	// answered reports whether the host has heard of the hosts that came before it.
	answered() bool
}

// A Host is one peer. It gives its swarm the events of its parts, and has them carry out the
// swarm's actions. Its exported fields are for reading, except for those of Misbehaviour.
type Host struct {
	HostSpec
	Misbehaviour
	HostStats
	Index  int
	Place  place.Place // It is the place of the host's site.
	Online bool
	Has    bitset.Set

	w        *World
	id       protocol.ID
	swarm    *swarm.Swarm
	up, down []flow.Link
	tickAt   time.Duration

	frozen bool

	sockets  sockets
	finder   finder
	reader   reader
	origins  originClient
	verifier verifier
	audit    audit
}

// Join adds a host and announces it.
func (w *World) Join(spec HostSpec) *Host {
	h := w.newHost(spec)
	h.finder = &announcer{host: h}
	h.Start()
	return h
}

// newHost adds a host that has not started.
func (w *World) newHost(spec HostSpec) *Host {
	h := &Host{
		HostSpec: spec, HostStats: HostStats{JoinedAt: Never, AskedAt: Never, GainedAt: Never, CompleteAt: Never},
		Index: len(w.Hosts), Place: w.cfg.Places[spec.Site], Has: bitset.New(w.cfg.Layout.Pieces()),
		w: w, up: w.links.add(spec.Up), down: w.links.add(spec.Down),
		verifier: verifier{layout: w.cfg.Layout},
	}
	h.sockets = sockets{host: h, inbox: make([][]packet, w.horizon)}
	h.reader.host, h.origins.host, h.audit.host = h, h, h
	if spec.Seed {
		h.Has = bitset.Full(w.cfg.Layout.Pieces())
	}
	binary.BigEndian.PutUint64(h.id[:], w.rng.Uint64())
	w.Hosts = append(w.Hosts, h)
	return h
}

// Start makes a member of a fleet begin its pull, or offer the blob if it is a seed. Call it only
// once, before the run or from a timer.
func (h *Host) Start() {
	w := h.w
	h.Online, h.JoinedAt = true, w.now
	h.swarm = swarm.New(w.now, swarm.Config{Self: h.id, Place: h.Place, Policy: h.Policy, Blob: w.cfg.Blob}, w.newRand())
	w.online = append(w.online, h)
	h.step(swarm.Loaded{Layout: w.cfg.Layout, Have: h.Has, Skip: h.Skip})
	h.finder.start()
	h.origins.wantPieces()
	h.reader.advance()
}

// Freeze stops a host for good, as SIGSTOP would. Its connections stay open, and it says nothing
// on them. Call it only from a timer.
func (h *Host) Freeze() {
	h.frozen = true
	for e := range h.sockets.all {
		e.sever()
	}
	h.origins.closeAll()
	h.w.online = slices.DeleteFunc(h.w.online, func(other *Host) bool { return other == h })
}

// Leave ends a host, whose peers then see its connections close. Call it only from a timer.
func (h *Host) Leave() {
	if !h.Online {
		return
	}
	h.sockets.closeAll()
	h.origins.closeAll()
	h.Online, h.swarm = false, nil
	h.finder.stop()
	h.w.online = slices.DeleteFunc(h.w.online, func(other *Host) bool { return other == h })
}

// Select replaces the pieces that the host does not want. Call it only from a timer.
func (h *Host) Select(skip bitset.Set) {
	change := swarm.Selected{Want: slices.Collect(h.Skip.Without(skip)), Skip: slices.Collect(skip.Without(h.Skip))}
	h.Skip = skip
	h.step(change)
	if len(change.Want) > 0 {
		h.origins.wantPieces()
	}
}

// Broadcast sends m to every peer, without the knowledge of the host's swarm.
func (h *Host) Broadcast(m protocol.Message) {
	for e := range h.sockets.all {
		e.send(&m)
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
	h.sockets.refill()
	h.sockets.receiveAll()
	if now := h.w.now; now >= h.tickAt {
		h.step(swarm.Tick{})
		h.tickAt = now + h.swarm.TickInterval()
		h.sockets.exchangePeers()
	}
	h.finder.run()
	h.origins.run()
}

// step gives the swarm an event and carries out what it asks.
func (h *Host) step(event swarm.Event) { h.stepWithBlock(event, false) }

// stepWithBlock is step for an event that may bring a block. Corrupt says that the block is wrong.
func (h *Host) stepWithBlock(event swarm.Event, corrupt bool) {
	if h.frozen {
		return
	}
	w := h.w
	w.actions = h.swarm.Step(w.now, event, w.actions[:0])
	var checked *swarm.Checked // The swarm hears of it only after these actions, whose buffer it reuses.
	for i := range w.actions {
		switch a := &w.actions[i]; a.Op {
		case protocol.Send:
			h.send(a.Conn, &a.Message)
		case protocol.Keep:
			h.verifier.keep(a.Message.Block, corrupt)
			if !corrupt {
				h.GainedAt = w.now
			}
		case protocol.Discard:
			h.verifier.discard(a.Message.Piece)
		case protocol.Verify:
			checked = new(h.verifier.verify(a.Message.Piece, a.Sums))
		case protocol.Dial:
			h.sockets.dial(a.Addr)
		case protocol.Close:
			h.close(a.Conn, a.Reason)
		case protocol.FindPeers:
			h.finder.seekPeers()
		case protocol.Incomplete:
			h.CompleteAt = Never
			h.finder.reportProgress()
		case protocol.Complete:
			h.CompleteAt = w.now
			h.finder.reportProgress()
			if h.OnComplete != nil {
				w.At(w.now, func() { h.OnComplete(h) })
			}
		case protocol.QuotaReached: // No simulated host has a quota.
		}
	}
	if checked != nil {
		h.reportChecked(*checked)
	}
}

// send carries out a protocol.Send, to a peer or to an origin.
func (h *Host) send(conn protocol.Conn, m *protocol.Message) {
	e := h.sockets.byConn[conn]
	if e == nil {
		h.origins.sessionOn(conn).take(m)
		return
	}
	switch m.Kind {
	case protocol.Request:
		if h.AskedAt == Never {
			h.AskedAt = h.w.now
		}
	case protocol.Piece, protocol.Have:
		h.audit.checkOffered(m.Piece)
	}
	if h.Mute == nil || !h.Mute(*m) {
		e.send(m)
	}
}

// close carries out a protocol.Close, of a peer or of an origin.
func (h *Host) close(conn protocol.Conn, reason protocol.Reason) {
	e := h.sockets.byConn[conn]
	if e == nil {
		h.origins.sessionOn(conn).close()
		return
	}
	e.close()
	h.audit.checkDropped(e.other.host, reason)
}

// reportChecked gives the swarm the verdict on a piece.
func (h *Host) reportChecked(checked swarm.Checked) {
	h.audit.checkFetched(checked.Piece)
	if checked.Good {
		h.Has.Add(checked.Piece)
	}
	h.step(checked)
	h.reader.advance()
	if checked.Sums == nil { // Without sums, nobody can have been convicted.
		return
	}
	status := h.swarm.Status(h.w.now)
	h.BadPieces, h.Banned = status.BadPieces, status.Banned
	h.audit.checkBans()
}

// found tells the swarm of hosts that it may dial.
func (h *Host) found(others []*Host) {
	if len(others) == 0 {
		return
	}
	candidates := make([]neighbour.Candidate, len(others))
	for i, other := range others {
		candidates[i] = neighbour.Candidate{Addr: other.addr(), At: h.w.locate(h, other)}
	}
	h.step(swarm.Found{Candidates: candidates})
}
