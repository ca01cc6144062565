package meeting

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"hither/internal/core/swarm/gates"
	"hither/internal/core/swarm/rank"
)

const (
	// An entry outlives two lost renewals if it is a puller's, and one if it is a holder's, which is retried for longer.
	pullerLife = 3*askAgainAfter + 10*time.Second
	holderLife = 2*renewHoldsAfter + 5*time.Minute
	// keepDead is how long the entries of a dead member are hidden before they are deleted. A
	// member that was wrongly declared dead does not know it, and so would not register again.
	keepDead = 5 * time.Minute

	// maxEntries bounds the directory at about 30 MB. The last sixteenth is kept for pullers.
	maxEntries = 1 << 18
	// maxPerSite and maxPerKey bound the entries of one key, and so the work of one answer.
	maxPerSite = 64
	maxPerKey  = 2048
)

// A registrant is a member that has entries, or has lately died.
type registrant struct {
	Member
	entries int
	dead    bool
	diedAt  time.Duration
}

type entry struct {
	*registrant
	score   uint64
	seq     uint64 // It is that of the request that last changed the entry.
	expires time.Duration
	holder  bool
}

func (e entry) listed(now time.Duration) bool { return !e.dead && now < e.expires }

// A directory holds who has registered for the keys that hash to this member.
type directory struct {
	rng         *rand.Rand
	keys        map[Key][]entry // The highest score is first.
	registrants map[ID]*registrant
	size        int
}

func newDirectory(rng *rand.Rand) directory {
	return directory{rng: rng, keys: map[Key][]entry{}, registrants: map[ID]*registrant{}}
}

func scoreOf(m Member, key Key) uint64 {
	k := rank.NewKey(m.Place, m.ID).Salted(rank.SaltOf(key))
	return k.Score()
}

func (d *directory) indexOf(key Key, id ID) int {
	return slices.IndexFunc(d.keys[key], func(e entry) bool { return e.ID == id })
}

// register adds or renews an entry, unless a later request has overtaken this one.
func (d *directory) register(now time.Duration, key Key, from Member, seq uint64, holder bool) {
	life, room := pullerLife, maxEntries
	if holder {
		life, room = holderLife, maxEntries-maxEntries/16
	}
	if i := d.indexOf(key, from.ID); i >= 0 {
		e := &d.keys[key][i]
		if seq >= e.seq {
			e.Member, e.seq, e.expires, e.holder = from, seq, now+life, holder
		}
		return
	}
	if d.size >= room {
		return
	}
	d.makeRoom(now, key, from)
	r := d.registrant(from.ID)
	r.Member = from
	r.entries++
	d.size++
	added := entry{r, scoreOf(from, key), seq, now + life, holder}
	at, _ := slices.BinarySearchFunc(d.keys[key], added, func(a, b entry) int { return cmp.Compare(b.score, a.score) })
	d.keys[key] = slices.Insert(d.keys[key], at, added)
}

func (d *directory) registrant(id ID) *registrant {
	if d.registrants[id] == nil {
		d.registrants[id] = &registrant{}
	}
	return d.registrants[id]
}

// makeRoom deletes one entry of a key that has too many. Within a site it spares the gates and a few holders.
func (d *directory) makeRoom(now time.Duration, key Key, newcomer Member) {
	entries := d.keys[key]
	if len(entries) < maxPerSite {
		return
	}
	var spare []int
	pullers, holders := 0, 0
	for i, e := range entries {
		switch {
		case !e.listed(now):
			d.delete(key, i)
			return
		case e.Place != newcomer.Place:
			continue
		case e.holder:
			holders++
		default:
			pullers++
		}
		if e.holder && holders > siteHolders || !e.holder && pullers > gates.PerSite {
			spare = append(spare, i)
		}
	}
	switch {
	case pullers+holders >= maxPerSite:
		d.delete(key, spare[d.rng.IntN(len(spare))])
	case len(entries) >= maxPerKey:
		d.delete(key, len(entries)-1)
	}
}

// withdraw deletes an entry, unless a later request has overtaken this one.
func (d *directory) withdraw(key Key, id ID, seq uint64) {
	if i := d.indexOf(key, id); i >= 0 && seq >= d.keys[key][i].seq {
		d.delete(key, i)
	}
}

func (d *directory) delete(key Key, i int) {
	d.keys[key][i].entries--
	d.size--
	d.keys[key] = slices.Delete(d.keys[key], i, i+1)
	if len(d.keys[key]) == 0 {
		delete(d.keys, key)
	}
}

// hide keeps a dead member out of all answers, even if a request of its own is still on the way.
func (d *directory) hide(now time.Duration, id ID) {
	r := d.registrant(id)
	r.dead, r.diedAt = true, now
}

// revive lists a member again, at the place where it is now.
func (d *directory) revive(m Member) {
	if r := d.registrants[m.ID]; r != nil {
		r.Member, r.dead = m, false
	}
}

func (d *directory) sweep(now time.Duration) {
	longDead := func(r *registrant) bool { return r.dead && now-r.diedAt >= keepDead }
	for key, entries := range d.keys {
		for i, e := range slices.Backward(entries) {
			if now >= e.expires || longDead(e.registrant) {
				d.delete(key, i)
			}
		}
	}
	maps.DeleteFunc(d.registrants, func(_ ID, r *registrant) bool { return longDead(r) || !r.dead && r.entries == 0 })
}
