package swarm

import (
	"net/netip"
	"slices"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
	"hither/internal/core/swarm/choke"
)

// A site is our neighbours of one place.
type site struct {
	links       int
	cooperating int
	gates       []Gate // the best on their rosters
}

func (at *site) large() bool { return len(at.gates) == Gates }

// A peer is one connection. What a pass over all peers reads comes first, so
// that the pass touches few cache lines.
type peer struct {
	closed     bool
	cooperates bool // it follows the import rule
	counted    bool // the picker and the levels include it
	seed       bool // it holds every piece
	choking    bool // it chokes us
	interested bool // we have told it so
	unchoked   bool // likewise
	listed     bool // among Swarm.sources
	gate       bool // as far as we know
	lagging    bool // we do not wait for what it holds
	refusing   bool // it has rejected a request without choking us, and sent nothing since
	mute       bool // it has owed us blocks for too long, and sent nothing since
	spoke      bool // it has sent a message, so its pieces are known
	gave       bool // it has sent us a block
	slot       choke.Peer
	requests   []request

	// What it holds, and what it knows of us.
	wanted int           // how many of its pieces we lack
	told   int           // how much of Swarm.verified
	tellAt time.Duration // when it is due to hear the rest
	has    bitset.Set
	few    [8]uint64 // the memory of has, in a torrent of few pieces
	held   int
	toldAt time.Duration
	hasAll bool // it said HaveAll before we knew how many that is

	// The link.
	outgoing bool
	drawn    bool // a neighbour by lot rather than by cost
	fast     bool
	rejects  bool // it speaks Reject
	greeted  bool
	useful   bool          // data has moved
	usedAt   time.Duration // when data last moved either way, or it connected
	conn     Conn
	at       place.Location
	site     *site
	id       ID
	addr     netip.AddrPort
	listens  netip.AddrPort // invalid if unknown
	origin   *origin        // nil unless it is a web seed

	// Downloading from it.
	everOpen    bool  // it has unchoked us at some time
	allowed     []int // pieces that it serves even while choking
	queueLimit  int
	depth       int // how many requests it could take when we last looked; 0 if that may have risen
	rate        meter
	latency     average
	fastest     time.Duration // the shortest latency seen: about a round trip
	waitingFrom time.Duration // since when it has owed us an unchoke or blocks, without a break
	silentFrom  time.Duration // since when it has owed us blocks and sent none
	pausedUntil time.Duration

	// Uploading to it.
	queue     []Block
	sending   int // blocks handed to the driver
	upRate    meter
	askedAt   time.Duration // when it last asked for anything, or was unchoked
	lastPiece int           // the piece that it last asked of, or -1
	grace     int           // how many more bytes of finishing it may ask for
	finishing int           // the piece that it may finish while choked, or -1

	// Its part in the import rule.
	rank         rankKey
	level        *level
	ballot       ballot
	roster       []Gate
	toldRoster   int  // which version of ours it has
	wasConcerned bool // when we told it
	led          bool // we have pointed the gates to it
	hungry       bool
	offered      bool // we have told it that we have capacity to spare
	spare        bool // it has told us so
	claims       []claim
	overdue      int // how many of claims are
	kept         int // how many claims it has fulfilled in time
}

// mate reports whether p is inside any of our borders.
func (p *peer) mate() bool { return p.at.Tier <= place.Network && p.origin == nil }

// serves reports whether p would serve some piece that we lack.
func (p *peer) serves() bool {
	return p.wanted > 0 && (!p.choking || len(p.allowed) > 0) && !p.closed
}

// offers reports whether p would serve a piece now.
func (p *peer) offers(piece int) bool {
	return p.has.Has(piece) && (!p.choking || slices.Contains(p.allowed, piece))
}

// outside reports whether bytes from p cross a border, or are to be shared as if they did.
func (s *Swarm) outside(p *peer) bool { return p.at.Tier > s.site || p.origin != nil }

// joinSite counts p among the links of its site, or with -1 takes it out.
func (s *Swarm) joinSite(p *peer, delta int) {
	at := p.at.Place
	if !s.outside(p) {
		at = s.cfg.Place
	}
	if s.sites[at] == nil {
		s.sites[at] = &site{}
	}
	p.site = s.sites[at]
	p.site.links += delta
	if p.origin != nil {
		s.web.links += delta
	}
	if p.cooperates {
		p.site.cooperating += delta
		s.gates.stale = s.gates.stale || p.site == s.home || len(p.roster) > 0 || p.ballot.seeking
	}
	if p.site.links == 0 && p.site != s.home {
		delete(s.sites, at)
	}
}
