package upload

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"hither/internal/core/swarm/choke"
	"hither/internal/core/swarm/gates"
	"hither/internal/core/swarm/haves"
	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/protocol"
)

const (
	// idleAfter is how long an unchoked peer may ask for nothing before its slot goes to another peer.
	idleAfter = time.Second
	// pieceTime is how soon each slot should finish a piece. A piece can be passed on only when it is
	// whole, so slots are added only while that holds.
	pieceTime = 250 * time.Millisecond
	// slowPeers is how many peers a slow uplink serves at a time, the exempt ones included.
	slowPeers = 4
	// minSlowSlots is how many ordinary slots it keeps, however many peers are exempt.
	minSlowSlots = 2

	// busyPeers is how many peers it takes to keep an uplink busy. One alone often runs out of pieces
	// to ask for.
	busyPeers = 2
	// busyMemory is how long a peer counts as keeping us busy after its last request.
	busyMemory = 2 * time.Second
)

// Config is the settings of the slots, and the parts of the swarm that they work with.
type Config struct {
	Slots    int  // This is the usual number of slots, the optimistic one included.
	MaxSlots int  // The number may grow to this on a fast uplink.
	Biased   bool // Optimistic slots go to the cheapest peers.

	Self      *protocol.Self
	Inventory *inventory.Inventory
	Home      *gates.Site
	Haves     *haves.Announcer
	Sender    *Sender
	Out       *protocol.Outbox
	Rand      *rand.Rand
}

// Slots decides which peers of one swarm are unchoked.
type Slots struct {
	cfg    Config
	choker *choke.Choker

	stale  bool // An input of the choker has changed in a way that can change its decision.
	full   bool // Every slot is in use.
	uplink uplink
	slots  int

	peers       []*Peer
	unchoked    []*Peer
	contenders  []*choke.Peer // This is scratch space for Rechoke.
	spareAskers int           // This is how many peers have sent NeedSpare.
}

// NewSlots returns the slots of a swarm that has no peers.
func NewSlots(cfg Config) *Slots {
	return &Slots{cfg: cfg, choker: choke.New(cfg.Biased, cfg.Rand), slots: cfg.Slots}
}

// Add takes a peer that has connected.
func (s *Slots) Add(p *Peer) { s.peers = append(s.peers, p) }

// Remove takes a peer that has closed and has left its site.
func (s *Slots) Remove(now time.Duration, p *Peer) {
	s.stale = s.stale || p.access == unchoked
	s.UpdateSite(p.gate.Site())
	s.SetNeedsSpare(now, p, false)
}

// Sweep forgets the peers that are closed.
func (s *Slots) Sweep() { s.peers = slices.DeleteFunc(s.peers, func(p *Peer) bool { return p.Closed }) }

// SlowUplink reports whether our uplink is so slow that it serves only a few peers at a time.
func (s *Slots) SlowUplink() bool { return s.uplink.slow }

// Stale reports whether Rechoke should be called.
func (s *Slots) Stale() bool { return s.stale }

// Invalidate asks for a Rechoke.
func (s *Slots) Invalidate() { s.stale = true }

// SetInterested takes a peer's Interested or NotInterested.
func (s *Slots) SetInterested(p *Peer, interested bool) {
	p.slot.Interested = interested
	s.stale = s.stale || !p.slot.Exempt && (p.access == unchoked || interested && !s.full)
}

// exempt reports whether we serve a peer without making it take a slot. Only a peer that follows the
// import rule can be exempt, and it is in four cases:
//
//   - It is a member in a cold pull, whose reader would give up during one round of the choker. That does
//     not hold in a large site, where it has many other sources, and a gate cannot serve all at once.
//   - It is our mate, unless our uplink is crowded.
//   - We have offered it our spare capacity.
//   - It is far and imports for mates of its own. To choke it would send its whole site elsewhere for
//     the piece.
//
// The last case has two exceptions. A seed makes far importers take slots, so that it sends few pieces at
// a time and each is soon whole. A host with a slow uplink makes them take slots for the same reason. If
// that uplink is also crowded, though, the gates of large sites stay exempt, because they would otherwise
// have to compete for the slots with our whole crowd of mates.
func (s *Slots) exempt(p *Peer) bool {
	switch site := p.gate.Site(); {
	case !p.Cooperates():
		return false
	case p.Member && !s.cfg.Home.Large(), p.IsMate() && !s.uplink.crowded, p.spare == spareOffered:
		return true
	case s.cfg.Inventory.Complete() || !s.cfg.Self.IsFar(p.Peer) || site.Cooperating() <= 1:
		return false
	default:
		return !s.uplink.slow || s.uplink.crowded && p.gate.IsGate() && site.Large()
	}
}

func (s *Slots) updateExemption(p *Peer) {
	exempt := s.exempt(p)
	s.stale = s.stale || exempt != p.slot.Exempt
	p.slot.Exempt = exempt
}

// UpdateSite decides anew which peers of a site are exempt from slots. Call it when a peer has joined or
// left the site.
func (s *Slots) UpdateSite(site *gates.Site) {
	for _, p := range s.peers {
		if p.gate.Site() == site {
			s.updateExemption(p)
		}
	}
}

// UpdateAll decides anew which peers are exempt from slots. Call it when we have become complete, or have
// ceased to be.
func (s *Slots) UpdateAll() {
	for _, p := range s.peers {
		s.updateExemption(p)
	}
}

// Review finds the idle peers, judges the uplink and sets the number of slots. Call it about once a second
// when the content is loaded.
func (s *Slots) Review(now time.Duration) {
	busyExempt := 0
	for _, p := range s.unchoked {
		idle := len(p.queue)+p.sending == 0 && now-p.activeAt >= idleAfter
		if p.slot.Exempt && !idle {
			busyExempt++
		}
		s.stale = s.stale || idle != p.slot.Idle && !p.slot.Exempt
		p.slot.Idle = idle
	}
	sender, pieceLength := s.cfg.Sender, s.cfg.Inventory.Layout.PieceLength
	if judged := s.uplink.judge(sender.capacity.Rate(), pieceLength, s.cfg.Home.Cooperating()); judged != s.uplink {
		if s.cfg.Self.ColdPull && s.cfg.Home.Large() && judged.crowded && !s.uplink.crowded {
			s.choker.EndRound() // Those who were exempt would otherwise stay unchoked for most of the pull.
		}
		s.uplink = judged
		s.UpdateAll()
	}
	affordable := int(sender.meter.Rate(now) * pieceTime.Seconds() / float64(pieceLength))
	slots := min(max(affordable, s.cfg.Slots), s.cfg.MaxSlots)
	if s.uplink.slow {
		slots = min(max(slowPeers-busyExempt, minSlowSlots), s.cfg.Slots)
	}
	s.stale = s.stale || slots > s.slots || s.choker.Due(now)
	s.slots = slots
}

// Rechoke runs the choker, and tells each peer whose state has changed. The closed peers must have been swept.
func (s *Slots) Rechoke(now time.Duration) {
	s.stale = false
	if !s.cfg.Inventory.Loaded() {
		return
	}
	s.contenders, s.unchoked = s.contenders[:0], s.unchoked[:0]
	for _, p := range s.peers {
		s.contenders = append(s.contenders, &p.slot)
	}
	// A crowded uplink serves everyone in turn, as a seed does. Mates that lost at tit-for-tat would never
	// catch up.
	s.full = s.choker.Update(now, s.contenders, s.slots, s.cfg.Inventory.Complete() || s.uplink.crowded)
	for _, p := range s.peers {
		switch {
		case p.slot.Unchoked && p.access != unchoked:
			p.slot.Idle = false
			if s.uplink.slow { // News of our pieces was kept from the peer while it waited for a slot.
				s.cfg.Haves.Flush(now, p.haves)
			}
			s.cfg.Sender.unchoke(now, p)
		case !p.slot.Unchoked && p.access == unchoked:
			s.cfg.Sender.choke(p)
		}
		if p.access == unchoked {
			s.unchoked = append(s.unchoked, p)
		}
	}
}

// SetNeedsSpare takes a peer's NeedSpare.
func (s *Slots) SetNeedsSpare(now time.Duration, p *Peer, needs bool) {
	needs = needs && p.Cooperates()
	switch {
	case needs && p.spare == spareUnwanted:
		p.spare = spareNeeded
		s.spareAskers++
	case !needs && p.spare != spareUnwanted:
		s.setOffer(now, p, false)
		p.spare = spareUnwanted
		s.spareAskers--
	}
}

// OfferSpare offers a seed's idle uplink to as many of the peers that need spare capacity as it takes to
// keep the uplink busy. A peer with an offer may ask for anything, whatever the import rule says. Peers
// that download without an offer, such as our mates, come first, and may leave no capacity to offer.
func (s *Slots) OfferSpare(now time.Duration) {
	if s.spareAskers == 0 || !s.cfg.Inventory.Complete() {
		return
	}
	free := busyPeers
	var askers []*Peer
	for _, p := range s.peers {
		downloading := p.sending > 0 || now-p.activeAt < busyMemory && p.lastPiece != noPiece
		if downloading && p.spare != spareOffered {
			free--
		}
		if held := p.holdings.Set(); p.spare != spareUnwanted && s.cfg.Inventory.Have().HasAnyOutside(held, held) {
			askers = append(askers, p)
		} else {
			s.setOffer(now, p, false)
		}
	}
	// The cheapest peers come first. Among equals, one that has the offer keeps it, and the rest are in
	// random order.
	s.cfg.Rand.Shuffle(len(askers), func(i, j int) { askers[i], askers[j] = askers[j], askers[i] })
	slices.SortStableFunc(askers, func(a, b *Peer) int {
		return cmp.Or(cmp.Compare(a.At.Cost, b.At.Cost), cmp.Compare(b.spare, a.spare))
	})
	for _, p := range askers {
		s.setOffer(now, p, free > 0)
		// A peer that leaves its offer unused keeps it, but does not count as keeping us busy.
		if p.spare == spareOffered && (p.sending > 0 || now-p.activeAt < busyMemory) {
			free--
		}
	}
}

// setOffer makes or withdraws our offer of spare capacity, unless that changes nothing.
func (s *Slots) setOffer(now time.Duration, p *Peer, on bool) {
	switch {
	case on && p.spare == spareNeeded:
		p.spare, p.activeAt = spareOffered, now
	case !on && p.spare == spareOffered:
		p.spare = spareNeeded
	default:
		return
	}
	s.cfg.Out.SendMessage(p.Peer, protocol.Message{Kind: protocol.OfferSpare, On: on})
	s.updateExemption(p)
	s.stale = true
}
