// Package swarm makes every decision about one torrent: whom to connect to, whom
// to serve, and which block to ask of whom.
//
// A Swarm is a state machine. It takes events and the time and returns actions,
// and touches no socket, file or clock, so the same events always give the same
// actions. Times are durations since any fixed instant, and never go back.
package swarm

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
	"hither/internal/core/swarm/choke"
	"hither/internal/core/swarm/neighbour"
	"hither/internal/core/swarm/pick"
)

const (
	// busyTick is fine enough for turns at importing and for rate limits.
	busyTick = 100 * time.Millisecond
	// A review looks at every peer. Nothing changes faster than blocks arrive, so
	// their latency spaces reviews, within these bounds.
	minReview = 500 * time.Millisecond
	maxReview = time.Second
	// maxSlack is the longest that a swarm without peers goes without a Tick.
	maxSlack = time.Minute
)

// A Swarm is our part in one torrent. It is not safe for concurrent use.
type Swarm struct {
	cfg  Config
	rng  *rand.Rand
	site place.Tier // the tier of hosts in our own site

	now        time.Duration
	out        []Action
	nextReview time.Duration
	aloneAt    time.Duration // when it last had a peer

	book      *neighbour.Book
	dialAt    time.Duration // when the book may next have someone to dial
	calmUntil time.Duration
	peers     []*peer
	seeds     int // among those that are counted
	byConn    map[Conn]*peer
	sites     map[place.Place]*site
	home      *site
	links     []neighbour.Link // scratch
	gone      bool             // some of peers are closed, and wait to be swept
	blame     blame

	choker     *choke.Choker
	chokees    []*choke.Peer // scratch
	served     []*peer       // those we have unchoked
	slots      int
	full       bool // every slot is in use
	unfair     bool // the choker's inputs have changed
	upRate     meter
	upGauge    gauge
	slow       bool // our uplink is
	crowded    bool // it is too slow to serve all our mates at once
	upLimit    rateLimit
	wasLimited bool // at the last tick, so blocks may be waiting
	quota      quota

	loaded   bool
	private  bool
	forgot   bool // its peers, at least once
	layout   Layout
	pieces   int
	have     bitset.Set
	done     bitset.Set // what we have or do not want
	missing  int
	held     int           // how many we had before any peer could be told
	verified []int         // the others that we gained, in order
	havesAt  time.Duration // when some peer is next due to hear of them

	selection  selection
	picker     *pick.Picker
	prefs      preferences
	fetched    []PieceState // nil until a piece comes
	sources    []*peer      // every peer that serves us, and some that did until this tick
	partials   []*partial   // oldest first
	byPiece    []*partial   // nil if nothing was ever missing: a daemon has thousands of such
	downRate   meter
	downLimit  rateLimit
	latency    average       // from request to block, over all peers
	progressAt time.Duration // when a block last arrived
	imports    imports
	hunger     hunger
	gates      gates
	election   election
	web        origins

	totals Totals
}

// New returns a swarm that knows no peers and no content.
func New(now time.Duration, cfg Config, rng *rand.Rand) *Swarm {
	s := &Swarm{
		cfg:        cfg,
		rng:        rng,
		site:       cfg.Place.TierOf(cfg.Place),
		now:        now,
		progressAt: now,
		aloneAt:    now,
		byConn:     map[Conn]*peer{},
		blame:      newBlame(),
		choker:     choke.New(cfg.BiasedUnchoking, rng),
		slots:      cfg.Slots,
		upLimit:    newRateLimit(now, cfg.UploadLimit),
		downLimit:  newRateLimit(now, cfg.DownloadLimit),
		quota:      quota{bytes: cfg.Quota},
		imports:    newImports(cfg),
		gates:      gates{member: true, importing: true},
	}
	s.book, s.home = s.newBook(), &site{}
	s.sites = map[place.Place]*site{cfg.Place: s.home}
	return s
}

// Step applies one event and appends the actions that follow to out.
func (s *Swarm) Step(now time.Duration, event Event, out []Action) []Action {
	s.now, s.out = now, out
	switch e := event.(type) {
	case Tick:
		s.tick()
	case Loaded:
		s.load(e)
	case Found:
		s.found(e.Candidates)
	case Forget:
		s.forget()
	case DialFailed:
		s.book.Failed(now, e.Addr)
		s.gates.stale = s.gates.stale || s.election.seeking // Another host may be referred in its place.
		s.dialSoon()
	case Connected:
		s.connect(e)
	case Greeted:
		if p := s.byConn[e.Conn]; p != nil {
			s.greet(p, e)
		}
	case Relocated:
		s.relocate(e)
	case Disconnected:
		if p := s.byConn[e.Conn]; p != nil {
			s.remove(p)
		}
	case Received:
		if p := s.byConn[e.Conn]; p != nil {
			s.receive(p, e.Message)
		}
	case Uploaded:
		if p := s.byConn[e.Conn]; p != nil {
			s.uploaded(p, e.Blocks)
		}
	case Checked:
		s.checked(e)
	case Preferred:
		s.prefer(e)
	case Selected:
		s.reselect(e)
	case Rationed:
		s.setQuota(e.Quota)
	case Limited:
		s.upLimit.own.SetRate(float64(e.Up))
		s.downLimit.own.SetRate(float64(e.Down))
	case Credited:
		s.upLimit.credit(e.Up)
		s.downLimit.credit(e.Down)
	}
	if len(s.peers) > 0 {
		s.aloneAt = now
	}
	s.sweep()
	if s.unfair {
		s.rechoke()
	}
	s.retireIfDue()
	out, s.out = s.out, nil
	return out
}

// TickInterval returns how soon the next Tick is due.
func (s *Swarm) TickInterval() time.Duration {
	switch {
	case len(s.peers) == 0:
		return minReview
	case s.upLimit.limited() || s.downLimit.limited():
		return busyTick
	case s.complete():
		return minReview
	}
	return min(max(time.Duration(s.latency)/4, busyTick), minReview) // a slow network needs no hurry
}

// Slack returns for how long a Tick may be put off, unless another event comes. A
// torrent that has long had no peer then costs next to nothing.
func (s *Swarm) Slack() time.Duration {
	return min((s.now-s.aloneAt)/4, s.dialAt-s.now, maxSlack)
}

func (s *Swarm) complete() bool { return s.loaded && s.missing == 0 }

func (s *Swarm) load(e Loaded) {
	s.loaded, s.layout, s.pieces = true, e.Layout, e.Layout.Pieces()
	s.layout.Block = cmp.Or(s.layout.Block, BlockSize)
	s.private, s.progressAt = e.Private, s.now
	s.have, s.done = bitset.New(s.pieces), bitset.New(s.pieces)
	s.picker = pick.New(s.pieces)
	for piece := range s.pieces {
		size := int64(s.layout.filled(piece))
		s.totals.Size += size
		if e.Skip.Has(piece) {
			s.selection.skipped.Add(piece)
			s.selection.skips++
		} else {
			s.selection.wanted += size
		}
		switch {
		case e.Have.Has(piece):
			s.have.Add(piece)
			s.done.Add(piece)
			s.totals.Verified += size
		case e.Skip.Has(piece):
			s.done.Add(piece)
			s.totals.Skipped += size
		default:
			s.picker.Open(piece)
			s.missing++
		}
	}
	if len(s.peers) > 0 {
		s.verified = slices.Collect(s.have.All())
	} else {
		s.held = s.have.Count()
	}
	if !s.complete() {
		s.makeRoomToFetch()
	}
	s.loadImports()
	s.unfair, s.gates.stale = true, s.cfg.Imports
	for _, p := range s.peers {
		s.tellHaves(p)
		s.briefOnPieces(p)
		s.recount(p)
	}
	if s.complete() {
		s.act(Action{Op: Complete})
	}
}

func (s *Swarm) tick() {
	s.upLimit.own.Refill(s.now)
	s.downLimit.own.Refill(s.now)
	if s.gates.stale {
		s.electGates()
	}
	if s.now >= s.nextReview {
		s.nextReview = s.now + s.latency.times(1, minReview, maxReview)
		s.review()
	}
	if s.now >= s.dialAt {
		s.dial()
	}
	if s.now >= s.havesAt {
		s.tellDueHaves()
	}
	if !s.loaded {
		return
	}
	s.meet()
	if s.upLimit.limited() || s.wasLimited {
		s.wasLimited = s.upLimit.limited()
		s.fromAny(s.peers, s.upload)
	}
	s.sources = slices.DeleteFunc(s.sources, func(p *peer) bool {
		p.listed = p.serves()
		return !p.listed
	})
	s.fromAny(s.sources, func(p *peer) {
		if s.fill(p) {
			s.askAgain(p)
		}
	})
}

// fromAny visits peers from a random one on, because under a rate limit the
// first use up the allowance.
func (s *Swarm) fromAny(peers []*peer, visit func(*peer)) {
	if len(peers) == 0 {
		return
	}
	first := s.rng.IntN(len(peers))
	for _, p := range peers[first:] {
		visit(p)
	}
	for _, p := range peers[:first] {
		visit(p)
	}
}

func (s *Swarm) review() {
	s.seek()
	s.sweep()
	if s.loaded {
		s.watchSlots()
		s.expireRequests()
		s.reviewImports()
	}
}

func (s *Swarm) receive(p *peer, m Message) {
	p.spoke = true
	if !s.valid(p, m) {
		s.drop(p, BadMessage)
		return
	}
	switch m.Kind {
	case Choke:
		s.choked(p)
	case Unchoke:
		s.unchoked(p)
	case Interested, NotInterested:
		s.interestedIn(p, m.Kind == Interested)
	case Have:
		s.justGained(p, m.Piece)
		for _, piece := range m.Also {
			s.justGained(p, piece)
		}
		s.learned(p)
	case Bitfield:
		s.gainedSet(p, m.Pieces)
	case HaveAll:
		s.gainedAll(p)
	case HaveNone:
	case Request:
		s.requested(p, m.Block)
	case Cancel:
		s.cancelled(p, m.Block)
	case Piece:
		s.arrived(p, m.Block)
	case Reject:
		s.rejected(p, m.Block)
	case AllowedFast:
		s.allowedFast(p, m.Piece)
	case Claim:
		s.claimed(p, m.Piece)
	case Release:
		s.released(p, m.Piece)
	case Roster:
		s.heardRoster(p, m.Gates)
	case Lead:
		s.heardLead(p, m.Gates)
	case Skips, Defers, Referral:
		s.heardBallot(p, m)
	case Hungry:
		s.heardHunger(p, m.On)
	case Spare:
		if p.spare = m.On && p.cooperates; s.loaded {
			s.reconsider(p)
		}
	}
}

// valid reports whether m is a message that an honest peer could send.
func (s *Swarm) valid(p *peer, m Message) bool {
	switch m.Kind {
	case HaveAll, HaveNone, Reject, AllowedFast:
		if !p.fast && (m.Kind != Reject || !p.rejects) {
			return false
		}
	case Skips, Defers:
		if m.Piece%64 != 0 || len(m.Pieces) > spanWords {
			return false
		}
	case Request:
		if m.Length <= 0 || m.Length > max(MaxRequest, s.layout.Block) || m.Begin < 0 {
			return false
		}
	}
	if !s.exists(m.Piece) || slices.ContainsFunc(m.Also, func(piece int) bool { return !s.exists(piece) }) {
		return false
	}
	return !s.loaded || m.Kind != Request || m.Begin+m.Length <= s.layout.Size(m.Piece)
}

func (s *Swarm) exists(piece int) bool {
	if !s.loaded {
		return piece >= 0 && piece < maxEarlyPiece
	}
	return piece >= 0 && piece < max(1, s.pieces)
}

func (s *Swarm) act(a Action) { s.out = append(s.out, a) }

func (s *Swarm) send(p *peer, kind Kind, b Block) {
	if !p.closed {
		s.act(Action{Op: Send, Conn: p.conn, Message: Message{Kind: kind, Block: b}})
	}
}
