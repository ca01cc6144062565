// Package download decides which blocks to ask of which peer.
//
// It has three layers. [Downloader] takes what peers say and what the user selects, and passes it to
// the inventory, the import rule and the table of requests. Whenever that may have given a peer
// something to do, the scheduler fills that peer's queue of requests. For each new piece the scheduler
// asks the chooser, which goes by the user's priorities and then by rarity, among the pieces that the
// import rule allows.
//
// The package closes no connection. A method that finds a peer to be useless or dishonest returns the
// reason, and the caller closes the peer.
package download

import (
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/swarm/imports"
	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/requests"
	"hither/internal/core/swarm/source"
)

// Suspicions tells the download which pieces have failed their hash check without a known culprit.
type Suspicions interface {
	// Suspect reports whether a piece should be asked of one peer at a time.
	Suspect(piece int) bool
	// NeedsOneSender reports whether all blocks of a piece must come from the same peer.
	NeedsOneSender(piece int) bool
}

// Config names the parts of the swarm that the download works with.
type Config struct {
	Self      *protocol.Self
	Inventory *inventory.Inventory
	Requests  *requests.Table
	Rule      *imports.Rule
	Blame     Suspicions
	Out       *protocol.Outbox
	Rand      *rand.Rand
}

// A Peer is one peer as the download sees it.
type Peer struct {
	holdings *inventory.Holdings
	rule     *imports.Peer
	source   *source.Source
	*protocol.Peer

	interested bool // We have told the peer that we are interested.
	active     bool // The peer is in the scheduler's list of active peers.

	// These are used only for an origin.
	runBytes   int // This is how much to ask for at a time.
	originPath int // In a cold pull, this is how many bytes fill the way from it.
	nextPiece  int // This is the piece after the last one that it was asked for.
}

// NewPeer returns the record of a peer that has just connected. For an origin, runBytes is how much it
// should be asked for at a time, if that is more than protocol.MinRun.
func NewPeer(s *source.Source, rule *imports.Peer, runBytes int) Peer {
	return Peer{Peer: s.Peer, holdings: s.Holdings, source: s, rule: rule, runBytes: max(protocol.MinRun, runBytes)}
}

// Interested reports whether we have told the peer that we are interested.
func (p *Peer) Interested() bool { return p.interested }

// A Downloader runs the download of one swarm.
type Downloader struct {
	Config
	scheduler scheduler
	peers     []*Peer
}

// New returns a downloader that has no peers.
func New(cfg Config) *Downloader {
	d := &Downloader{Config: cfg}
	d.scheduler = scheduler{Config: &d.Config, chooser: chooser{Config: &d.Config}}
	return d
}

// Add takes a peer that has connected.
func (d *Downloader) Add(p *Peer) { d.peers = append(d.peers, p) }

// Sweep forgets the peers that are closed.
func (d *Downloader) Sweep() {
	d.peers = slices.DeleteFunc(d.peers, func(p *Peer) bool { return p.Closed })
}

// Count enters a peer's pieces in the inventory and the import rule, and acts on them. It does nothing
// if the peer is counted already, or the content is not loaded.
func (d *Downloader) Count(now time.Duration, p *Peer) protocol.Reason {
	if p.holdings.Counted() || !d.Inventory.Loaded() {
		return ""
	}
	announced := d.Inventory.StartCounting(p.holdings, d.Rule.Enabled && !d.Self.IsFar(p.Peer))
	d.Rule.Count(now, p.rule)
	return d.addPieces(now, p, announced)
}

// Uncount undoes Count. It must be called when a peer closes, and before a change in its place or ours.
func (d *Downloader) Uncount(now time.Duration, p *Peer) {
	if p.holdings.Counted() {
		d.Inventory.StopCounting(p.holdings)
		d.Rule.Uncount(now, p.rule)
	}
}

// Tick fills the queue of every peer that serves us, and asks idle ones for blocks that are late.
func (d *Downloader) Tick(now time.Duration) { d.scheduler.tick(now) }

// Prefer replaces the user's priorities. Urgent pieces come first, in the given order. The others are
// fetched rarest first within three classes: high, normal and low.
func (d *Downloader) Prefer(now time.Duration, urgent []int, high, low bitset.Set) {
	preferred := newPriorities(d.Inventory.Pieces(), urgent, high, low)
	preferred.dateUrgent(now, &d.scheduler.chooser.priorities)
	d.scheduler.chooser.priorities = preferred
	d.scheduler.fillAll(now)
}

// ReceiveBlock takes a Piece message. It reports whether the block was one that the peer owed us.
func (d *Downloader) ReceiveBlock(now time.Duration, p *Peer, b protocol.Block) bool {
	part := d.Requests.Receive(now, p.source, b)
	if part == nil {
		return false
	}
	if part.Missing() == 0 {
		verify := d.Out.Add(protocol.Verify)
		verify.Message.Piece, verify.Sums = b.Piece, d.Blame.Suspect(b.Piece)
	}
	d.scheduler.keepWithSender(now, p, part)
	if d.Self.ColdPull {
		d.scheduler.arrived(now, p, b.Length)
	} else {
		d.scheduler.fill(now, p)
	}
	return true
}

// Receive takes any other message that bears on the download, and ignores the rest.
func (d *Downloader) Receive(now time.Duration, p *Peer, m *protocol.Message) protocol.Reason {
	switch m.Kind {
	case protocol.Have:
		d.have(now, p, m.Piece)
		for _, piece := range m.Also {
			d.have(now, p, piece)
		}
		return d.piecesAdded(now, p)
	case protocol.Bitfield:
		return d.addPieces(now, p, m.Pieces)
	case protocol.HaveAll:
		return d.haveAll(now, p)
	case protocol.Choke:
		return d.choked(now, p)
	case protocol.Unchoke:
		d.unchoked(now, p)
	case protocol.Reject:
		d.Requests.Rejected(now, p.source, m.Block)
	case protocol.AllowedFast:
		if !d.Inventory.Done().Has(m.Piece) {
			p.source.Allow(m.Piece)
			d.scheduler.fill(now, p)
		}
	case protocol.Claim:
		d.claimed(now, p, m.Piece)
	case protocol.Release:
		d.Rule.Claims.Released(now, p.rule, m.Piece)
	case protocol.OfferSpare:
		p.source.OffersSpare = m.On && p.Cooperates()
		return d.Reconsider(now, p)
	}
	return ""
}

func (d *Downloader) have(now time.Duration, p *Peer, piece int) {
	if !p.holdings.Has(piece) {
		d.Rule.Announced(now, piece)
		d.addPiece(now, p, piece)
	}
}

func (d *Downloader) haveAll(now time.Duration, p *Peer) protocol.Reason {
	switch {
	case !d.Inventory.Loaded():
		p.holdings.SaidAll()
	case !p.holdings.IsSeed():
		return d.addPieces(now, p, bitset.Full(d.Inventory.Pieces()))
	}
	return ""
}

func (d *Downloader) addPieces(now time.Duration, p *Peer, pieces bitset.Set) protocol.Reason {
	for piece := range pieces.Without(p.holdings.Set()) {
		if d.Inventory.Loaded() && piece >= d.Inventory.Pieces() {
			return protocol.BadMessage
		}
		d.addPiece(now, p, piece)
	}
	return d.piecesAdded(now, p)
}

// addPiece records a piece that is new among a peer's holdings. A call of piecesAdded must follow.
func (d *Downloader) addPiece(now time.Duration, p *Peer, piece int) {
	wanted := d.Inventory.AddPiece(p.holdings, piece)
	d.Rule.Claims.Fulfilled(now, p.rule, piece)
	if wanted {
		d.preferHolder(now, p, piece)
	}
}

// preferHolder tells the import rule that a peer holds a missing piece. If we are fetching that piece
// from costlier sources, and the peer would serve it, those requests are cancelled.
func (d *Downloader) preferHolder(now time.Duration, p *Peer, piece int) {
	if !d.Rule.HeldBy(now, p.rule, piece) || p.source.Choking() {
		return
	}
	if part := d.Requests.Partial(piece); part != nil && part.Costliest() > p.At.Cost {
		d.scheduler.abandon(now, part, func(s *source.Source) bool { return d.Rule.Replaces(p.rule, s) })
	}
}

func (d *Downloader) piecesAdded(now time.Duration, p *Peer) protocol.Reason {
	if p.holdings.Counted() {
		d.Inventory.DetectSeed(p.holdings)
	}
	return d.Reconsider(now, p)
}

func (d *Downloader) choked(now time.Duration, p *Peer) protocol.Reason {
	if p.source.Choking() {
		return ""
	}
	p.source.Choke(now)
	if p.Dialect != protocol.Fast { // A peer with the fast extension rejects each request instead.
		d.Requests.CancelAll(now, p.source)
	}
	return d.Reconsider(now, p)
}

func (d *Downloader) unchoked(now time.Duration, p *Peer) {
	if p.source.NeverUnchoked() {
		d.Rule.Levels.FirstUnchoke(now, p.rule)
	}
	p.source.Unchoke()
	d.scheduler.fill(now, p)
}

// claimed takes a peer's Claim, and stops our own import of the piece if the rule has us give way.
func (d *Downloader) claimed(now time.Duration, p *Peer, piece int) {
	if !d.Rule.ReceiveClaim(now, p.rule, piece) {
		return
	}
	part := d.Requests.Partial(piece)
	if part != nil && d.Rule.GivesWay(now, p.rule, piece, part.Blocks()-part.Missing(), part.Blocks()) {
		d.scheduler.abandon(now, part, func(s *source.Source) bool { return d.Rule.Displaces(p.rule, s, piece) })
	}
}

// Reconsider updates our interest in a peer and fills its queue, after a change in what we could get
// from it. It does nothing for a peer that is not counted.
func (d *Downloader) Reconsider(now time.Duration, p *Peer) protocol.Reason {
	if !p.holdings.Counted() {
		return ""
	}
	holdsWanted, idle, complete := p.holdings.Wanted() > 0, p.source.Queue.Len() == 0, d.Inventory.Complete()
	switch {
	case p.IsOrigin() && !holdsWanted:
		return protocol.OriginNotNeeded
	case p.holdings.IsSeed() && complete:
		return protocol.BothSeeds
	case holdsWanted && idle && !p.interested:
		p.source.StartWaiting(now)
	}
	// A cooperating peer that has unchoked us would see our interest flip with every piece. So we stay
	// interested in it until it chokes us or we are complete.
	interested := holdsWanted || p.interested && p.Cooperates() && !p.source.Choking() && !complete
	// A host that leaves importing to others must not take a slot at a far peer.
	if !d.Rule.Duty.Importing() && idle && d.Self.IsFar(p.Peer) && !p.source.OffersSpare {
		interested = false
	}
	if interested != p.interested {
		p.interested = interested
		kind := protocol.NotInterested
		if interested {
			kind = protocol.Interested
		}
		d.Out.Send(p.Peer, kind, protocol.Block{})
	}
	d.scheduler.fill(now, p)
	return ""
}

// Stored updates one peer's record after the inventory has stored a piece that was missing. It must be
// called for every peer.
func (d *Downloader) Stored(now time.Duration, p *Peer, piece int) protocol.Reason {
	if p.Closed {
		return ""
	}
	if p.holdings.Has(piece) {
		p.holdings.NoLongerWanted()
		p.source.Disallow(piece)
	}
	if p.holdings.Wanted() == 0 && p.interested || d.Inventory.Complete() {
		return d.Reconsider(now, p)
	}
	return ""
}

// claimIdleLimit is how long we keep a claim on a piece without asking anyone for it.
const claimIdleLimit = 500 * time.Millisecond

// ReleaseStalledClaims gives up our claims on the pieces that we are making no progress with, so that a
// mate can try.
func (d *Downloader) ReleaseStalledClaims(now time.Duration) {
	for _, part := range d.Requests.Partials() {
		idle := part.Outstanding() == 0 && now-part.IdleSince() >= claimIdleLimit
		neverBegan := part.Missing() == part.Blocks() && part.Owner.Unresponsive()
		if part.Missing() > 0 && (idle || neverBegan) {
			d.Rule.OwnClaims.Release(part.Piece)
		}
	}
}

// Select changes which pieces the user wants. A piece that is in both lists is wanted. It returns, in
// order, the spans of protocol.MaxSpan pieces in which something changed, and whether a piece has become
// missing. The caller must then reconsider every peer.
func (d *Downloader) Select(now time.Duration, want, skip []int) (spans []int, grew bool) {
	changed := map[int]bool{}
	for _, piece := range skip {
		if piece >= 0 && piece < d.Inventory.Pieces() && !d.Inventory.Skipped().Has(piece) {
			changed[piece/protocol.MaxSpan] = true
			if d.Inventory.Skip(piece) {
				d.stopFetching(now, piece)
			}
		}
	}
	for _, piece := range want {
		if d.Inventory.Skipped().Has(piece) {
			changed[piece/protocol.MaxSpan] = true
			if d.Inventory.Want(piece) {
				d.resumeFetching(now, piece)
				grew = true
			}
		}
	}
	return slices.Sorted(maps.Keys(changed)), grew
}

// stopFetching takes a piece that was missing and is now skipped. If it is being verified, it stays a
// partial until its check ends.
func (d *Downloader) stopFetching(now time.Duration, piece int) {
	if part := d.Requests.Partial(piece); part != nil && part.Missing() > 0 {
		d.scheduler.abandon(now, part, everySource)
		d.Requests.Abort(part)
	}
	for _, p := range d.peers {
		if !p.Closed && p.holdings.Has(piece) {
			d.Inventory.UncountPiece(p.holdings, piece)
			p.source.Disallow(piece)
		}
	}
}

// resumeFetching takes a piece that was skipped and is now missing.
func (d *Downloader) resumeFetching(now time.Duration, piece int) {
	if d.Requests.Partial(piece) == nil {
		d.Inventory.Picker.Open(piece)
	}
	d.Rule.Wanted(now, piece)
	for _, p := range d.peers {
		if !p.Closed && p.holdings.Has(piece) {
			d.Inventory.CountPiece(p.holdings, piece)
			d.preferHolder(now, p, piece)
		}
	}
}
