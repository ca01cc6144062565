// Package protocol holds the vocabulary that all parts of a swarm share: who we are, who a peer
// is, how content divides into blocks, the messages that peers exchange, and the actions that
// the swarm asks of its driver. It makes no decisions, and encodes nothing for the wire.
//
// The comments of the parts use these words:
//
//   - A site is the hosts that share our place, or the place of some peer.
//   - A mate is a peer in our own network, so it is inside at least one of our borders.
//   - A far peer is one outside our site. A mate in another area or PoP is both.
//   - To import is to fetch a piece from a far peer.
//   - An origin is a server that is no peer, such as a torrent's web seed.
//   - A cold pull is the swarm of a blob, which the members of a fleet fetch from its origin. The
//     origin is then the outermost border, so every member is a mate, whatever its network.
//   - The driver is the code that feeds a swarm its events and carries out its actions.
package protocol

import (
	"net/netip"
	"time"

	"hither/internal/core/place"
	"hither/internal/core/swarm/rank"
)

// An ID is the name that a peer gives in its handshake.
type ID [20]byte

// A Conn names one connection. The driver chooses it, and never reuses one.
type Conn uint64

// A Role says what kind of host is at the other end of a connection. A peer starts as Stock,
// and its first greeting can make it Cooperating. The role never changes after that.
type Role uint8

// These are the roles.
const (
	Stock       Role = iota // It is a BitTorrent client that does not follow the import rule with us.
	Cooperating             // It follows the import rule, and so do we.
	Origin                  // It is a web seed.
)

// A Dialect says which optional messages both sides of a connection speak. Each dialect includes
// the ones before it.
type Dialect uint8

// These are the dialects.
const (
	Basic      Dialect = iota // It has only the messages of BEP 3.
	WithReject                // It adds Reject, which every connection by a v2 hash has (BEP 52).
	Fast                      // It adds the rest of the fast extension (BEP 6).
)

// A Peer says who is at the other end of one connection. Each part of the swarm keeps a record
// of its own for the peer, which points to this one.
//
// The fields that nearly every event reads come first, so that they share a cache line.
type Peer struct {
	Conn    Conn
	Role    Role
	Dialect Dialect
	// Closed is set once the connection has ended. A closed peer stays in each part's list until
	// the part is swept, so that a loop over the peers may close any of them.
	Closed     bool
	Greeted    bool // Its extension handshake has come, or it is an origin and sends none.
	Member     bool // It is a member of our fleet, in a cold pull.
	MovedData  bool // A block has passed in either direction.
	At         place.Location
	LastDataAt time.Duration // This is when a block last passed, or else when the peer connected.

	RankKey rank.Key // It is zero until the peer has greeted us or has been relocated.
	ID      ID
	Addr    netip.AddrPort
	Listens netip.AddrPort // Others can dial the peer here. It is invalid if unknown.
}

// Cooperates reports whether the peer follows the import rule with us.
func (p *Peer) Cooperates() bool { return p.Role == Cooperating }

// IsOrigin reports whether the peer is a web seed.
func (p *Peer) IsOrigin() bool { return p.Role == Origin }

// IsMate reports whether the peer is inside any of our borders. An origin never is.
func (p *Peer) IsMate() bool { return p.Member || p.At.Tier <= place.Network && p.Role != Origin }

// NoteData records that a block has just passed in either direction.
func (p *Peer) NoteData(now time.Duration) { p.LastDataAt, p.MovedData = now, true }

// Self says who and where this host is.
type Self struct {
	SiteTier place.Tier // This is the tier of the hosts in our own site.
	ColdPull bool
	salt     rank.Salt
	RankKey  rank.Key
	Place    place.Place
	ID       ID
}

// NewSelf describes the host that has the given peer ID and place.
func NewSelf(id ID, at place.Place) Self {
	return Self{ID: id, Place: at, SiteTier: at.TierOf(at), RankKey: rank.NewKey(at, id)}
}

// InColdPull returns s as it takes part in the cold pull of the blob that has this ID.
func (s Self) InColdPull(blob [20]byte) Self {
	s.ColdPull, s.salt = true, rank.SaltOf(blob)
	s.MoveTo(s.Place)
	return s
}

// MoveTo changes our place.
func (s *Self) MoveTo(at place.Place) {
	s.Place, s.SiteTier, s.RankKey = at, at.TierOf(at), s.KeyOf(at, s.ID)
}

// KeyOf returns a host's key in this swarm.
func (s *Self) KeyOf(at place.Place, id ID) rank.Key {
	key := rank.NewKey(at, id)
	if s.ColdPull {
		return key.Salted(s.salt)
	}
	return key
}

// IsFar reports whether a peer is outside our site, so that its bytes cross a border. An origin
// is always far, so that the site shares one copy of what it sends, wherever it is.
func (s *Self) IsFar(p *Peer) bool { return p.At.Tier > s.SiteTier || p.Role == Origin }
