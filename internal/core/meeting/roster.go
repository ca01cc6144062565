package meeting

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
)

// replicas is how many members a key hashes to at each level. Any two majorities of them overlap.
const replicas = 3

// A ring holds members in the order of their IDs. A key hashes to those that follow it, so a
// change of one member moves only the keys beside it.
type ring []*Member

func (r ring) find(id ID) (int, bool) {
	return slices.BinarySearchFunc(r, id, func(m *Member, id ID) int { return bytes.Compare(m.ID[:], id[:]) })
}

func (r *ring) put(m *Member) {
	i, found := r.find(m.ID)
	if found {
		(*r)[i] = m
		return
	}
	*r = slices.Insert(*r, i, m)
}

func (r *ring) remove(id ID) {
	if i, found := r.find(id); found {
		*r = slices.Delete(*r, i, i+1)
	}
}

// after returns the members that a key hashes to. In a ring of fewer, the rest are nil.
func (r ring) after(key Key) (members [replicas]*Member) {
	first, _ := r.find(key)
	for i := range min(replicas, len(r)) {
		members[i] = r[(first+i)%len(r)]
	}
	return members
}

// A roster is the live members, this one included.
type roster struct {
	self *Member
	all  ring
	site ring // These have the same place as self. Members with no place count as one site.
}

func (r *roster) setSelf(self *Member) {
	r.self = self
	r.all.put(self)
	r.site = slices.DeleteFunc(slices.Clone(r.all), func(m *Member) bool { return m.Place != self.Place })
}

func (r *roster) put(m *Member) {
	r.all.put(m)
	if m.Place == r.self.Place {
		r.site.put(m)
	} else {
		r.site.remove(m.ID)
	}
}

func (r *roster) remove(id ID) {
	r.all.remove(id)
	r.site.remove(id)
}

func (r *roster) has(id ID) bool {
	_, found := r.all.find(id)
	return found
}

// registrars are the members that a key hashes to: first those of our site, and then those of the fleet.
type registrars [2 * replicas]*Member

func (r *roster) registrarsOf(key Key) (all registrars) {
	site, fleet := r.site.after(key), r.all.after(key)
	copy(all[:], site[:])
	copy(all[replicas:], fleet[:])
	return all
}

// levelsOf returns the levels at which a member is a registrar.
func (r *registrars) levelsOf(id ID) (levels Levels) {
	for i, m := range r {
		if m != nil && m.ID == id {
			levels |= SiteLevel << (i / replicas)
		}
	}
	return levels
}

// nearest returns at most n other members, the nearest first. Ties go by a number that both
// members of a pair compute alike, so that they mostly choose each other.
func (r *roster) nearest(n int) []Member {
	candidates := r.all
	if len(r.site) > n {
		candidates = r.site
	}
	others := slices.DeleteFunc(slices.Clone(candidates), func(m *Member) bool { return m == r.self })
	tier := func(m *Member) int {
		if m.Place == r.self.Place {
			return -1
		}
		return int(r.self.Place.TierOf(m.Place))
	}
	pair := func(m *Member) uint64 {
		return binary.LittleEndian.Uint64(m.ID[12:]) ^ binary.LittleEndian.Uint64(r.self.ID[12:])
	}
	slices.SortFunc(others, func(a, b *Member) int { return cmp.Or(tier(a)-tier(b), cmp.Compare(pair(a), pair(b))) })
	members := make([]Member, min(n, len(others)))
	for i := range members {
		members[i] = *others[i]
	}
	return members
}
