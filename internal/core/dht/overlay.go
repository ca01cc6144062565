package dht

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"
)

const (
	// maxBootstrap bounds the addresses that we keep for entering one DHT.
	maxBootstrap = 32
	// smallDHT is the size below which a DHT can change faster than we republish, as it does
	// when a fleet starts.
	smallDHT = 1000
)

// An overlay is what we know of one DHT: one realm, in one IP version.
type overlay struct {
	realm   Realm
	family  family
	network string // Only hosts of this network may join. If it is empty, all may.
	// member says that we answer this DHT's queries and keep its table fresh. Otherwise we
	// only search it, as a read-only node does, and as every node does with an ally's DHT.
	member        bool
	table         table
	bootstrap     []netip.AddrPort // They are members whose IDs we do not know.
	estimatedSize int              // It is the number of members, judged from the last lookup.

	// The maintainer owns these.
	joinSchedule    schedule
	rendezvous      rendezvous
	bootstrapPingAt time.Duration

	// The scheduler owns these.
	publications publicationQueue
	tableGrew    bool          // The table has grown since the scheduler last looked over the publications.
	busyUntil    time.Duration // Our contacts can take no more publications before this time.
}

func (o *overlay) isSmall() bool { return o.estimatedSize < smallDHT }

// scope returns the scope of an overlay of which we are a member.
func (o *overlay) scope() Scope {
	if o.network != "" {
		return Local
	}
	return Global
}

// admits reports whether a node at that position may belong to o, as far as we can tell.
func (o *overlay) admits(at Position) bool {
	return o.network == "" || at.Unplaced || at.Site.Network == o.network
}

// claimedBy reports whether the sender of m says that it is a member of o.
func (o *overlay) claimedBy(m *Message) bool {
	return !m.ReadOnly && (o.realm == Mainline || m.Hither && (o.realm == Everyone || o.realm == m.Home))
}

// reachable reports whether we know of any node in o to ask.
func (o *overlay) reachable() bool {
	return o.table.size+len(o.bootstrap) > 0 ||
		slices.ContainsFunc(o.table.buckets, func(b bucket) bool { return len(b.replacements) > 0 })
}

func (o *overlay) addBootstrap(addr netip.AddrPort) (added bool) {
	if slices.Contains(o.bootstrap, addr) {
		return false
	}
	o.bootstrap = appendBounded(o.bootstrap, addr)
	return true
}

// pickBootstrap returns up to count of the bootstrap addresses, chosen at random.
func (o *overlay) pickBootstrap(count int, rng *rand.Rand) []netip.AddrPort {
	rng.Shuffle(len(o.bootstrap), func(i, j int) { o.bootstrap[i], o.bootstrap[j] = o.bootstrap[j], o.bootstrap[i] })
	return slices.Clone(o.bootstrap[:min(len(o.bootstrap), count)])
}

// appendBounded appends addr, and drops the first address if there would be more than maxBootstrap.
func appendBounded(addrs []netip.AddrPort, addr netip.AddrPort) []netip.AddrPort {
	return append(addrs[max(0, len(addrs)+1-maxBootstrap):], addr)
}
