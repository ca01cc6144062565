package index

import (
	"iter"

	"hither/internal/core/place"
)

// A Cursor is how far a walk over all providers has come. The zero Cursor is the
// start. A walk may be taken in steps, between which the index changes. It then sees
// at least once every provider that is there throughout.
type Cursor struct {
	swarm  int // The swarms below this position are still to come.
	begun  bool
	hash   Hash
	family int
	from   uint64 // The next record starts with at least this value.
}

// walk visits about budget providers, and reports whether none are left. visit may
// remove the one that it is given, and reports whether it did.
//
// It goes from the last swarm to the first, because a swarm that is removed is
// replaced by the last.
func (t *swarmTable) walk(c *Cursor, budget int, visit func(*swarm, *family, *provider) (removed bool)) (done bool) {
	if !c.begun {
		*c = Cursor{swarm: len(t.all), begun: true}
	}
	for c.swarm = min(c.swarm, len(t.all)); c.swarm > 0; c.swarm-- {
		s := &t.all[c.swarm-1]
		if s.hash != c.hash {
			c.hash, c.family, c.from = s.hash, 0, 0
		}
		for families := s.families; c.family < len(families); c.family, c.from = c.family+1, 0 {
			f := families[c.family]
			if f == nil {
				continue
			}
			for rank := f.byAddr.Rank(c.from); rank < f.byAddr.Len(); budget-- {
				p := f.decode(f.byAddr.At(rank))
				if next := be.Uint64(p.contact[:]); budget <= 0 && next != c.from {
					c.from = next
					return false
				}
				if !visit(s, f, &p) {
					rank++
				}
			}
		}
	}
	*c = Cursor{}
	return true
}

// Expire takes a step of a walk that removes the providers last seen before a time.
func (x *Index) Expire(c *Cursor, budget int, before Time) (done bool) {
	if !c.begun {
		x.swarms.emptied.expire(before)
	}
	return x.swarms.walk(c, budget, func(s *swarm, f *family, p *provider) bool {
		if p.seen < before {
			x.remove(s, f, p)
		}
		return p.seen < before
	})
}

// Entries takes a step of a walk that appends every entry.
func (x *Index) Entries(c *Cursor, budget int, entries []Entry) (_ []Entry, done bool) {
	done = x.swarms.walk(c, budget, func(s *swarm, f *family, p *provider) bool {
		entries = append(entries, Entry{
			Hash: s.hash, Addr: addrOf(p.contact[:f.size]), Site: x.places.place(p.site), Geo: p.geo.geo(),
			Seen: p.seen, Seed: p.site&seedBit != 0, Progress: p.progress,
			Link: f.link(x.linkRule.siteOf(p.site), &p.contact), Completed: s.completed, Client: p.client, Completion: p.completion,
		})
		return false
	})
	if done {
		entries = x.swarms.emptied.appendEntries(entries)
	}
	return entries, done
}

// Swarms yields every swarm. The index must not change meanwhile.
func (x *Index) Swarms() iter.Seq2[Hash, Counts] {
	return func(yield func(Hash, Counts) bool) {
		for i := range x.swarms.all {
			if !yield(x.swarms.all[i].hash, x.swarms.all[i].counts()) {
				return
			}
		}
	}
}

// Sites yields the sites of a swarm. A site comes once for each role and IP version
// that it has, and the caller adds them up. These count addresses, since those of one
// peer may be at different sites. The index must not change meanwhile.
func (x *Index) Sites(h Hash) iter.Seq2[place.Place, Counts] {
	return func(yield func(place.Place, Counts) bool) {
		s := x.swarms.find(h)
		if s == nil {
			return
		}
		for _, f := range s.families {
			for rank := 0; f != nil && rank < f.bySite.Len(); {
				site := key(be.Uint64(f.bySite.At(rank)))
				end := f.bySite.Rank(uint64(site) + 1)
				c := Counts{Leechers: end - rank}
				if site&seedBit != 0 {
					c = Counts{Seeds: end - rank}
				}
				rank = end
				if !yield(x.places.place(site), c) {
					return
				}
			}
		}
	}
}
