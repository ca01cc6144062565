// Package index maps content to its providers, and answers with the nearest of
// them all, as in section II-B of Ciminiera and others, "Design and implementation
// of locality-aware P2P system".
//
// A swarm's providers are kept sorted by place. Every tier around an asker is then
// a range of positions, and an answer is a few runs copied from those ranges, however
// large the swarm.
package index

import (
	"math/rand/v2"
	"net/netip"

	"hither/internal/base/sorted"
	"hither/internal/core/place"
)

// A Hash names content.
type Hash [20]byte

// Time is seconds since any fixed moment. Indexes that share entries count from 1970.
type Time uint32

// Config is an index's policy.
type Config struct {
	// Geography makes the index also sort by region, country and continent, which costs memory.
	Geography bool
	// PerHost is the most providers of a swarm at one IPv4 address or IPv6 /64.
	PerHost int
	// FarLinks is how many links across Border a site's limited askers get between
	// them. At 0 no asker is limited.
	FarLinks int
	Border   place.Tier // It is PoP, Area or Network.
}

// An Entry is all that an index keeps of one provider. Applying an index's entries to an empty index
// reproduces it, which is how it is saved and shared. An entry that is Gone and has no address holds the
// count of a swarm that has no providers.
type Entry struct {
	Hash Hash
	Addr netip.AddrPort // It is never IPv4-mapped.
	Site place.Place
	Geo  place.Geo
	Seen Time
	Seed bool
	Gone bool // The provider has left.
	// Progress is any digest of how much the provider has downloaded. It shows whether the provider is
	// stalled.
	Progress uint16
	// Link is the provider's link to a far peer, if it holds one of its site's links.
	Link Link
	// Completed is how many downloads the swarm had seen finish by then.
	Completed uint32
	// Client is the same for all the addresses of one peer, if it is known.
	Client     ClientID
	Completion Completion
	// Completes says that this announce was counted as a completed download. An index that has counted
	// others meanwhile adds this one to them.
	Completes bool
}

// Counts describes a swarm. A peer with several addresses counts once.
type Counts struct{ Seeds, Leechers, Completed int }

type swarm struct {
	hash      Hash
	completed uint32
	families  [2]*family // They are for IPv4 and IPv6. Each is nil while it is empty.

	clients sorted.List // It holds the clients that have an ID.
	// These are how many more providers of each role there are than peers.
	surplusSeeds, surplusLeechers int32
}

func familyOf(a netip.AddrPort) int {
	if a.Addr().Is4() {
		return 0
	}
	return 1
}

func (s *swarm) counts() Counts {
	c := Counts{Seeds: -int(s.surplusSeeds), Leechers: -int(s.surplusLeechers), Completed: int(s.completed)}
	for _, f := range s.families {
		if f != nil {
			c.Seeds += f.byAddr.Len() - f.leechers
			c.Leechers += f.leechers
		}
	}
	return c
}

// An Index holds many swarms. It is not safe for concurrent use.
type Index struct {
	cfg       Config
	rng       *rand.Rand
	places    placeKeys
	swarms    swarmTable
	linkRule  linkRule
	providers int
	surplus   int // It is how many more providers there are than peers.
}

// New returns an empty index.
func New(cfg Config, rng *rand.Rand) *Index {
	return &Index{cfg: cfg, rng: rng, places: newPlaceKeys(), swarms: newSwarmTable(), linkRule: linkRule{cfg.FarLinks, cfg.Border}}
}

// Size returns how many swarms and providers there are.
func (x *Index) Size() (swarms, providers int) { return len(x.swarms.all), x.providers }

// Peers returns the number of providers, but counts a peer with several addresses once.
func (x *Index) Peers() int { return x.providers - x.surplus }

// Counts describes one swarm, which need not exist.
func (x *Index) Counts(h Hash) Counts {
	if s := x.swarms.find(h); s != nil {
		return s.counts()
	}
	return Counts{Completed: int(x.swarms.emptied.completed(h))}
}

// A visit holds what one announce or entry changes: its provider before and after, and where that is
// stored.
type visit struct {
	provider          // It is the provider as the entry describes it.
	was      provider // It is the stored provider, if record is not nil.
	record   []byte   // It is the stored record in byAddr, or nil.
	swarm    *swarm   // The swarm and the family are nil if they do not exist.
	family   *family
}

// visit looks up e's provider. The caller must release its site.
func (x *Index) visit(e *Entry) visit {
	v := visit{swarm: x.swarms.find(e.Hash)}
	v.provider = provider{contact: contactOf(e.Addr), seen: e.Seen, progress: e.Progress, client: e.Client, site: x.places.use(e.Site)}
	if e.Seed {
		v.site |= seedBit
	}
	if x.cfg.Geography {
		v.geo = geoKey(e.Geo, v.site)
	}
	if v.swarm != nil {
		v.family = v.swarm.families[familyOf(e.Addr)]
	}
	if v.family != nil {
		v.record = v.family.byAddr.Find(v.contact[:])
	}
	if v.record != nil {
		v.was = v.family.decode(v.record)
	}
	if v.client != v.was.client && v.swarm.client(v.client).addresses() >= maxAddresses {
		v.client = ClientID{}
	}
	return v
}

// A Refusal is why a provider was not listed.
type Refusal uint8

// These are the refusals.
const (
	NotRefused Refusal = iota
	NoRoomForSwarm
	NoRoomForProvider
	TooManyAtHost
)

// Room is what the caller's limits allow to be added.
type Room struct{ Swarm, Provider bool }

func (x *Index) refusal(v *visit, room Room) Refusal {
	switch {
	case v.record != nil:
	case v.swarm == nil && !room.Swarm:
		return NoRoomForSwarm
	case !room.Provider:
		return NoRoomForProvider
	case v.family != nil && v.family.byAddr.Len() >= x.cfg.PerHost && v.family.atHost(&v.contact) >= x.cfg.PerHost:
		return TooManyAtHost
	}
	return NotRefused
}

// list adds or updates the provider of a visit.
func (x *Index) list(v *visit, e *Entry) {
	if v.swarm == nil {
		v.swarm = x.swarms.add(e.Hash)
	}
	if v.family == nil {
		v.family = newFamily(contactSize[familyOf(e.Addr)], x.cfg.Geography)
		v.swarm.families[familyOf(e.Addr)] = v.family
	}
	var b buffer
	f, record := v.family, v.family.encode(b[:0], &v.provider)
	if v.record == nil {
		f.byAddr.Insert(record)
		x.providers++
		x.surplus += v.swarm.countAddress(&v.provider, +1)
	} else {
		copy(v.record, record)
		if v.countsDifferently() { // Adding first keeps the client from being forgotten in between.
			x.surplus += v.swarm.countAddress(&v.provider, +1)
			x.surplus += v.swarm.countAddress(&v.was, -1)
		}
		if !v.moved() {
			return
		}
		if x.linkRule.siteOf(v.was.site) != x.linkRule.siteOf(v.site) {
			f.dropLink(x.linkRule.siteOf(v.was.site), &v.contact)
			f.dropLinksTo(&v.contact)
		}
		f.removeByPlace(&v.was, x.cfg.Geography)
		x.places.release(v.was.site)
	}
	f.addByPlace(&v.provider, x.cfg.Geography)
	x.places.hold(v.site)
}

func (v *visit) moved() bool { return v.site != v.was.site || v.geo != v.was.geo }

// countsDifferently reports whether the provider's client, completion or role has changed.
func (v *visit) countsDifferently() bool {
	return v.client != v.was.client || v.completion != v.was.completion || v.site&seedBit != v.was.site&seedBit
}

// remove takes p out of f, and then f and s if that leaves them empty.
func (x *Index) remove(s *swarm, f *family, p *provider) {
	f.dropLink(x.linkRule.siteOf(p.site), &p.contact)
	f.dropLinksTo(&p.contact)
	f.removeByPlace(p, x.cfg.Geography)
	f.byAddr.Delete(p.contact[:])
	x.places.release(p.site)
	x.providers--
	x.surplus += s.countAddress(p, -1)
	for i := range s.families {
		if s.families[i] == f && f.byAddr.Len() == 0 {
			s.families[i] = nil
		}
	}
	if s.families == [2]*family{} {
		x.swarms.remove(s, p.seen)
	}
}

// Apply takes in an entry from another index, unless this index has a later one.
func (x *Index) Apply(e *Entry, room Room) {
	v := x.visit(e)
	defer x.places.release(v.site)
	v.completion = e.Completion
	if v.was.completion == Counted {
		v.completion = Counted
	}
	switch {
	case v.record != nil && v.was.seen > e.Seen:
	case e.Gone && v.swarm == nil:
		x.swarms.emptied.keep(e.Hash, e.Completed, e.Seen)
	case e.Gone:
		v.swarm.completed = max(v.swarm.completed, e.Completed)
		if v.record != nil {
			x.remove(v.swarm, v.family, &v.was)
		}
	case x.refusal(&v, room) == NotRefused:
		adds := e.Completes && !v.wasCounted()
		x.list(&v, e)
		if adds {
			v.swarm.completed++
		}
		v.swarm.completed = max(v.swarm.completed, e.Completed)
		if e.Link.To.IsValid() && familyOf(e.Link.To) == familyOf(e.Addr) && x.linkRule.limits(v.site) {
			v.family.addLink(x.linkRule.siteOf(v.site), &v.contact, e.Link, x.cfg.FarLinks)
		}
	}
}

// Lists reports whether a swarm has a provider at that address.
func (x *Index) Lists(h Hash, addr netip.AddrPort) bool {
	_, ok := x.swarms.provider(h, addr)
	return ok
}

// SiteOf returns the place of a provider, which is unknown if it is not listed.
func (x *Index) SiteOf(h Hash, addr netip.AddrPort) place.Place {
	p, _ := x.swarms.provider(h, addr)
	return x.places.place(p.site)
}
