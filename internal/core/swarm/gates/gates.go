// Package gates decides which hosts of a site import for it. This is the third condition of the
// import rule, which package imports applies.
//
// # Gates
//
// In a small site every host is linked to every other and hears all claims, so all of them import.
// A large site cannot be such a mesh. There only the gates import: the few hosts whose IDs score
// highest, among those that skip no piece. They link to each other and to the gates of other sites,
// and the rest of the site gets everything from its neighbours.
//
// Hosts find the gates from rosters. A roster lists the highest-scoring hosts of the sender's site
// that the sender is linked to at this moment. Nothing is passed on at second hand, so a dead gate
// leaves every roster when its links end, and nothing has to expire.
//
// A host that is no gate may meet a far seed that the gates do not know. It sends the seed's address
// in a Lead to a mate that scores higher, which does the same, until the address reaches a gate.
//
// # The election for each piece
//
// Hosts tell each other which pieces they skip, and nobody waits for a host to import one of those.
// In a small site that is enough. A large site may have too few hosts that skip nothing to fill its
// gates. So wherever hosts of a large site skip pieces, importers are also elected for each piece.
//
// A host defers a piece, which means that it does not import it, once it is linked to PerSite hosts
// of its site that want the piece and have a higher standing. Hosts that skip nothing stand above those
// that skip something, and otherwise the higher score stands higher.
//
// A host tells its peers what it defers. They refer it to the hosts that stand higher and want a piece
// that it still imports, and it dials those.
//
// In the end each piece is imported by the highest few hosts that want it, which are linked to each
// other and take turns. Every other host that wants it is linked to some that stand higher, so the
// piece reaches that host within the site, however few of its other neighbours want it.
package gates

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/neighbour"
	"hither/internal/core/swarm/protocol"
)

const (
	// PerSite is how many gates a large site has. Each then brings in an eighth of one copy, and
	// has uplink to spare for passing it on.
	PerSite = 8
	// MeshLimit is the most hosts that a site can have and still let all of them import. Up to that
	// size, each host is sure to be among the neighbours of every other.
	MeshLimit = 24
	// maxLeads is how many addresses of far seeds a host remembers.
	maxLeads = 16
	// probation is how long a host of a large site waits after its role has changed before it
	// imports. It is three ticks, in which a round of rosters can prove it wrong.
	probation = 300 * time.Millisecond
)

// An AddressBook knows which addresses are worth dialling.
type AddressBook interface {
	// Knows reports whether some source of peers has named the address.
	Knows(addr netip.AddrPort) bool
	// BackingOff reports whether the address may not be dialled now.
	BackingOff(now time.Duration, addr netip.AddrPort) bool
}

// Gates is one host's view of who imports, in its own site and in those that it is linked to.
type Gates struct {
	facts
	rng *rand.Rand

	stale     bool // An input has changed since the last call of Elect.
	isGate    bool
	largeSite bool
	changedAt time.Duration // This is when isGate, largeSite or the election last changed.

	sites    sites
	roster   roster
	election election
	leads    []neighbour.Candidate // These are far seeds, oldest first.
}

// New returns the view of a host that has no peers, and is therefore a gate.
func New(self *protocol.Self, inv *inventory.Inventory, out *protocol.Outbox, rng *rand.Rand) *Gates {
	return &Gates{facts: facts{self: self, inventory: inv, out: out}, rng: rng, isGate: true}
}

// Add takes a peer that has connected, and counts it in its site.
func (g *Gates) Add(p *Peer) {
	g.peers = append(g.peers, p)
	g.JoinSite(p)
}

// Sweep forgets the peers that are closed.
func (g *Gates) Sweep() {
	g.peers = slices.DeleteFunc(g.peers, func(p *Peer) bool { return p.Closed })
}

// JoinSite counts a peer in its site.
func (g *Gates) JoinSite(p *Peer) {
	g.sites.add(g.self, p)
	g.linkChanged(p)
}

// LeaveSite undoes JoinSite. It must be called when a peer closes, and before a change in its
// role, its place or our place.
func (g *Gates) LeaveSite(p *Peer) {
	g.sites.remove(p)
	g.linkChanged(p)
}

func (g *Gates) linkChanged(p *Peer) {
	if p.Cooperates() && (p.site == g.Home() || len(p.roster) > 0 || p.seeksReferrals) {
		g.stale = true
	}
}

// Home returns our own site.
func (g *Gates) Home() *Site { return &g.sites.home }

// IsGate reports whether this host imports for its site. In a small site every host does.
func (g *Gates) IsGate() bool { return g.isGate }

// Restricted reports whether only some hosts of our site import, because it is large.
func (g *Gates) Restricted() bool { return g.largeSite || g.election.phase != inactive }

// Deferred returns the pieces that we want and leave to others to import. The caller must not
// change the set.
func (g *Gates) Deferred() bitset.Set { return g.election.deferred }

// DefersAny reports whether Deferred holds any piece.
func (g *Gates) DefersAny() bool { return g.election.defersAny }

// Undecided reports whether it is too early to rely on IsGate and Deferred.
func (g *Gates) Undecided(now time.Duration) bool {
	return g.stale && g.Home().cooperating >= MeshLimit || g.Restricted() && now < g.changedAt+probation
}

// HasTurn reports whether a peer takes turns with us at importing a piece. If we are not elected
// for the piece, and import it only because the elected hosts have failed to, then every peer that
// wants it has a turn.
func (g *Gates) HasTurn(p *Peer, piece int) bool {
	if p.skips.Has(piece) {
		return false
	}
	return p.isGate && !p.defers.Has(piece) || !g.isGate || g.election.deferred.Has(piece)
}

// Stale reports whether Elect should be called.
func (g *Gates) Stale() bool { return g.stale }

// Invalidate asks for a new election, because the pieces that we want have changed.
func (g *Gates) Invalidate() { g.stale = true }

// ReviewReferrals asks for a new election if we are seeking referrals. Call it when a dial has failed, so
// that another host is dialled in its place. Call it also when we no longer need referrals.
func (g *Gates) ReviewReferrals() { g.stale = g.stale || g.election.phase == seeking }

// Receive takes a Roster, Lead, Skips, Defers or Referral.
func (g *Gates) Receive(p *Peer, m *protocol.Message) {
	if !p.Cooperates() {
		return
	}
	switch m.Kind {
	case protocol.Lead:
		if !g.self.IsFar(p.Peer) && len(m.Gates) > 0 && m.Gates[0].Addr.IsValid() {
			g.takeLead(m.Gates[0].Addr)
		}
		return
	case protocol.Roster:
		p.setRoster(m.Gates)
	case protocol.Skips:
		p.skips.update(m)
	case protocol.Defers:
		p.defers.update(m)
		p.seeksReferrals = m.On
	case protocol.Referral:
		p.referredUsTo = m.Gates[:min(len(m.Gates), maxReferred)]
	}
	g.stale = true
}

// TellRoster sends a cooperating peer our roster, if it needs to hear it.
func (g *Gates) TellRoster(p *Peer) { g.roster.tell(&g.facts, p) }

// TellPieces tells a cooperating peer what we skip and defer, unless it knows.
func (g *Gates) TellPieces(p *Peer) {
	if !g.inventory.Loaded() || !p.Cooperates() || p.toldPieces {
		return
	}
	p.toldPieces = true
	g.send(p, changedSpans(protocol.Skips, nil, g.inventory.Skipped()))
	g.send(p, g.election.changesSince(election{}))
}

// TellSkips tells our peers that the pieces which we skip have changed in the given spans.
func (g *Gates) TellSkips(spans []int) {
	for _, span := range spans {
		g.sendChange(spanMessage(protocol.Skips, g.inventory.Skipped(), span))
	}
}

// A Result is what the rest of the swarm must do after an election.
type Result struct {
	// Dial holds the hosts to dial before all others.
	Dial []neighbour.Candidate
	// Undeferred holds the pieces that we had deferred, and now import again.
	Undeferred []int
}

// Elect works out anew who imports, here and in the sites that we are linked to, and tells our
// peers what has changed. In a private torrent it chooses no address that the book does not know.
func (g *Gates) Elect(now time.Duration, book AddressBook, private bool) (result Result) {
	g.stale = false
	g.roster.rebuild(&g.facts)
	g.sites.collectGates(g.roster.gates, g.peers)
	result.Undeferred = g.electForPieces(now)

	isGate := !g.election.defersAll && (g.weSkip() || qualifies(g.Home().gates, g.self.RankKey.Score()))
	if large := g.Home().Large(); isGate != g.isGate || large != g.largeSite {
		g.isGate, g.largeSite, g.changedAt = isGate, large, now
	}
	for _, p := range g.peers {
		p.updateGate(g.inventory.Pieces())
		g.TellRoster(p)
	}
	for _, p := range g.peers {
		refer(&g.facts, p)
	}

	if g.election.phase == seeking {
		result.Dial = referredHosts(now, &g.facts, book, private, isGate)
	}
	if isGate && g.inventory.Loaded() && !g.inventory.Complete() {
		if g.largeSite && !g.weSkip() {
			result.Dial = append(result.Dial, otherGates(&g.facts)...)
		}
		if g.Restricted() {
			result.Dial = append(result.Dial, g.leads...)
		}
	}
	return result
}

// electForPieces renews the election for each piece, and returns the pieces that we no longer defer.
func (g *Gates) electForPieces(now time.Duration) (undeferred []int) {
	old := g.election
	switch {
	case electionNeeded(&g.facts, g.Home()):
		g.election = holdElection(&g.facts)
	case old.phase != inactive:
		g.election = election{deferred: bitset.New(g.inventory.Pieces())}
	default:
		return nil
	}
	if messages := g.election.changesSince(old); len(messages) > 0 {
		g.changedAt = now
		g.sendChange(messages...)
	}
	return slices.Collect(old.deferred.Without(g.election.deferred))
}

// ReportSeed sends the address of a far seed towards our gates, at most once for each connection.
func (g *Gates) ReportSeed(p *Peer) {
	if !p.reported && p.Listens.IsValid() {
		p.reported = true
		g.takeLead(p.Listens)
	}
}

// takeLead remembers the address of a far seed, which a gate dials after the next election. A host
// that leaves pieces to others also passes the address on to a random mate that stands higher.
func (g *Gates) takeLead(addr netip.AddrPort) {
	known := slices.ContainsFunc(g.leads, func(c neighbour.Candidate) bool { return c.Addr == addr })
	if !known {
		lead := neighbour.Candidate{Addr: addr, At: g.self.Place.Locate(place.Place{})}
		g.leads = append(g.leads[max(0, len(g.leads)+1-maxLeads):], lead)
		g.stale = true
	}
	var next []*Peer
	switch {
	case g.election.phase != inactive && (g.weSkip() || !g.largeSite):
		// The gates cannot be relied on, so the lead goes to a mate that wants a piece which we
		// defer. Standings can change while it travels, and it could then go round in a circle. So
		// each host passes it on only once.
		if !known {
			next = slices.DeleteFunc(g.peersAboveUs(), func(p *Peer) bool { return !anyLeft(g.election.deferred, p.skips.Set, nil) })
		}
	case !g.isGate:
		next = slices.DeleteFunc(g.peersAboveUs(), func(p *Peer) bool { return !qualifies(g.roster.gates, p.RankKey.Score()) })
	}
	if len(next) > 0 {
		g.out.SendMessage(next[g.rng.IntN(len(next))].Peer, protocol.Message{Kind: protocol.Lead, Gates: []protocol.Gate{{Addr: addr}}})
	}
}
