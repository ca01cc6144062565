package swarms

import (
	"bytes"
	"cmp"
	"runtime"
	"slices"
	"sync"
	"time"

	"hither/internal/core/index"
	"hither/internal/core/place"
)

const (
	// maxSites bounds a list of sites, and so the time for which one swarm is locked.
	maxSites = 4096
	// An overview of more than manyPeers peers is reused for overviewAge, so that asking for it often costs no
	// more than asking seldom.
	manyPeers   = 20_000
	overviewAge = 10 * time.Second
)

// An Overview describes all swarms. On a busy tracker it may be some seconds old.
type Overview struct {
	Swarms int
	Spread
	Largest []Swarm // most peers first
}

// A Swarm describes the peers of one torrent.
type Swarm struct {
	Hash index.Hash
	Spread
}

// A Spread counts a set of peers, in all and by site.
type Spread struct {
	index.Counts
	// Sites is sorted with the most peers first. It holds at most a few thousand sites.
	Sites []Site
}

// A Site counts the peers at one place. The zero Place stands for the peers whose place is unknown.
type Site struct {
	Place           place.Place
	Seeds, Leechers int
}

type overviewCache struct {
	sync.Mutex
	Overview
	largest int
	until   time.Time
}

func (m *memory) Overview(largest int) Overview {
	largest = max(largest, 0)
	c := &m.overview
	c.Lock()
	defer c.Unlock()
	if largest > c.largest || !m.now().Before(c.until) {
		c.Overview, c.largest, c.until = m.buildOverview(largest), largest, time.Time{}
		if c.Seeds+c.Leechers > manyPeers {
			c.until = m.now().Add(overviewAge)
		}
	}
	o := c.Overview
	o.Largest = o.Largest[:min(largest, len(o.Largest))]
	return o
}

func (m *memory) buildOverview(largest int) (o Overview) {
	all := tally{}
	var hashes []index.Hash
	for i := range m.shards {
		s := &m.shards[i]
		hashes = slices.Grow(hashes[:0], 2*m.Status().Swarms/shardCount)
		s.Lock()
		for h := range s.index.Swarms() {
			hashes = append(hashes, h)
		}
		s.Unlock()
		for n, h := range hashes {
			if n%walkStep == 0 {
				runtime.Gosched()
			}
			c := m.addSites(all, h)
			if c.Seeds+c.Leechers == 0 {
				continue
			}
			o.Swarms++
			o.Counts = index.Counts{Seeds: o.Seeds + c.Seeds, Leechers: o.Leechers + c.Leechers, Completed: o.Completed + c.Completed}
			swarm := Swarm{h, Spread{Counts: c}}
			if rank, _ := slices.BinarySearchFunc(o.Largest, swarm, bySize); rank < largest {
				o.Largest = slices.Insert(o.Largest[:min(len(o.Largest), largest-1)], rank, swarm)
			}
		}
	}
	o.Sites = all.sorted()
	for i := range o.Largest {
		own := tally{}
		o.Largest[i].Counts = m.addSites(own, o.Largest[i].Hash)
		o.Largest[i].Sites = own.sorted()
	}
	return o
}

func bySize(a, b Swarm) int {
	return cmp.Or(cmp.Compare(b.Seeds+b.Leechers, a.Seeds+a.Leechers), bytes.Compare(a.Hash[:], b.Hash[:]))
}

// A tally adds up peers by site.
type tally map[place.Place]Site

// addSites adds a swarm's sites to t, and returns its counts.
func (m *memory) addSites(t tally, h index.Hash) index.Counts {
	s := m.lock(&h)
	defer s.Unlock()
	left := 2 * maxSites // The index yields a site once for its seeds, and once for its leechers.
	for p, c := range s.index.Sites(h) {
		if site, ok := t[p]; ok || len(t) < maxSites {
			t[p] = Site{p, site.Seeds + c.Seeds, site.Leechers + c.Leechers}
		}
		left--
		if left == 0 {
			break
		}
	}
	return s.index.Counts(h)
}

func (t tally) sorted() []Site {
	sites := make([]Site, 0, len(t))
	for _, site := range t {
		sites = append(sites, site)
	}
	slices.SortFunc(sites, func(a, b Site) int {
		p, q := a.Place.Path(), b.Place.Path()
		return cmp.Or(cmp.Compare(b.Seeds+b.Leechers, a.Seeds+a.Leechers), slices.Compare(p[:], q[:]))
	})
	return sites
}
