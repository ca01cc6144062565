package dht

import (
	"cmp"
	"net/netip"
	"time"

	"hither/internal/core/index"
	"hither/internal/core/place"
)

// expireEvery bounds how often the stores are swept, since a sweep visits every entry.
const expireEvery = time.Minute

// storage is what we store for other nodes. It translates between messages and the two stores.
type storage struct {
	env       *env
	proximity *proximity

	providers providerStore
	names     nameStore
	quota     quota // Both stores share it.
	expireAt  time.Duration
}

// lifetime is how long we keep an entry that is not stored again. It is three periods because
// some clients announce only every half hour.
func (s *storage) lifetime() time.Duration { return 3 * s.env.Republish }

func (s *storage) expire() {
	now, lifetime := s.env.now, s.lifetime()
	if now < s.expireAt {
		return
	}
	s.expireAt = now + expireEvery
	s.quota.resetIfDue(now, lifetime)
	if now > lifetime {
		s.providers.expire(now - lifetime)
		s.names.expire(now - lifetime)
	}
}

// get adds what we store under the target of q to the reply. If we are the asker ourselves,
// its address is invalid.
func (s *storage) get(o *overlay, asker netip.AddrPort, q, reply *Message) {
	if q.Method == GetNames {
		s.names.get(nameKey{o.scope(), q.Target}, q.Words, q.Skip, reply)
	} else if o.realm != Everyone {
		s.getProviders(o, asker, q, reply)
	}
}

// getProviders fills the reply with the providers that are nearest to the asker, nearest first.
func (s *storage) getProviders(o *overlay, asker netip.AddrPort, q, reply *Message) {
	x := s.providers.holding(o.scope(), q.Target)
	if x == nil {
		return
	}
	want := min(reply.room()/providerSize[o.family], maxProvidersPerReply) - len(reply.Providers)
	e, answer := s.indexEntry(o, asker, q), &s.env.out.answer
	e.Addr = netip.AddrPortFrom(e.Addr.Addr(), 0) // The index does not list an entry with port 0.
	x.Announce(&e, &index.Query{Want: want}, answer)
	reply.Seeds = answer.Seeds
	for addr := range answer.Addrs(int(o.family)) {
		p := Provider{addr, place.World}
		if o.network != "" {
			p.Tier = e.Site.TierOf(x.SiteOf(e.Hash, p.Addr))
		}
		if p.Addr != asker {
			reply.Providers = append(reply.Providers, p)
		}
	}
}

// putProvider lists the sender of an announce_peer if there is room, and returns it as a
// provider either way. BEP 5 has no way to tell the sender that there was no room.
func (s *storage) putProvider(o *overlay, from netip.AddrPort, q *Message) Provider {
	e := s.indexEntry(o, from, q)
	e.Addr = netip.AddrPortFrom(from.Addr(), cmp.Or(q.Port, from.Port()))
	s.providers.put(o.scope(), &e, &s.quota, s.env.rng)
	return Provider{e.Addr, s.proximity.home.Site.TierOf(e.Site)}
}

// putName stores an item under the key of a word, and reports whether the item is acceptable.
func (s *storage) putName(o *overlay, key ID, item Item, from netip.AddrPort) bool {
	return s.names.put(nameKey{o.scope(), key}, item, publisher{from, s.env.now}, &s.quota)
}

// indexEntry describes the sender of q to the index. In our network's DHT the sender has the
// area and PoP that it claims, unless our own sources place it.
func (s *storage) indexEntry(o *overlay, from netip.AddrPort, q *Message) index.Entry {
	e := index.Entry{Hash: index.Hash(q.Target), Addr: from, Seen: indexTime(s.env.now), Seed: q.Seed}
	if !from.IsValid() { // The query is our own.
		e.Addr, e.Site = netip.AddrPortFrom(unspecified[o.family], 0), q.Site
		return e
	}
	var claim place.Place
	if o.network != "" && q.Site.Network == o.network {
		claim = q.Site
	}
	at := s.proximity.locator.Locate(from.Addr(), claim)
	e.Site, e.Geo = at.Site, at.Geo
	if at.Unplaced && claim.Known() {
		e.Site = claim
	}
	return e
}
