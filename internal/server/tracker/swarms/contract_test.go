package swarms

import (
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"testing"
	"time"

	"hither/internal/core/index"
	"hither/internal/core/place"
)

// A pair is a tracker that gets the announces and a tracker that is asked about them. They may be the same one.
type pair struct {
	announcedTo, asked *tracker
	clock              *clock
}

func (p pair) pass(d time.Duration) {
	p.clock.pass(d)
	p.announcedTo.memory.expire()
	p.asked.memory.expire()
}

var contract = map[string]func(*testing.T, pair){
	"nearest first": func(t *testing.T, p pair) {
		for host, site := range []string{"far", "net/south/rome", "net/north/milan", "net/north/turin"} {
			p.announcedTo.announce(leecher(1, host, site))
		}
		p.announcedTo.announce(leecher(2, 8, "net/north/turin"))
		p.asked.awaitPeers(t, 5)
		if got := hosts(p.asked.announce(leecher(1, 9, "net/north/turin"))); !slices.Equal(got, []int{3, 2, 1, 0}) {
			t.Errorf("got %v", got)
		}
	},
	"every field is kept": func(t *testing.T, p pair) {
		e := seed(leecher(1, 0, "net/north/turin"))
		e.Addr, e.Progress = netip.MustParseAddrPort("[2001:db8::1]:7"), 99
		e.Geo = place.Geo{Continent: "EU", Country: "IT", Region: "IT-21"}
		p.announcedTo.announce(e)
		p.asked.awaitPeers(t, 1)
		e.Seen = index.Time(p.clock.now().Unix())
		if p.asked.all()[0] != e {
			t.Errorf("got %+v, want %+v", p.asked.all()[0], e)
		}
	},
	"a peer completes and leaves": func(t *testing.T, p pair) {
		e := leecher(1, 1, "a")
		p.announcedTo.announce(leecher(1, 2, "a"))
		p.announcedTo.announce(e)
		p.asked.awaitCounts(t, 1, index.Counts{Leechers: 2})
		p.asked.ask(seed(e), index.Query{Completed: true})
		p.announcedTo.awaitCounts(t, 1, index.Counts{Seeds: 1, Leechers: 1, Completed: 1})
		p.announcedTo.announce(gone(e))
		p.asked.awaitCounts(t, 1, index.Counts{Leechers: 1, Completed: 1})
		p.announcedTo.announce(e)
		p.asked.awaitCounts(t, 1, index.Counts{Leechers: 2, Completed: 1})
	},
	"a dual-stack peer counts once": func(t *testing.T, p pair) {
		v4 := leecher(1, 1, "a")
		v4.Client = index.ClientID{1}
		v6 := v4
		v6.Addr = netip.MustParseAddrPort("[2001:db8::1]:7")
		for range 2 {
			p.announcedTo.announce(v4)
			p.asked.announce(v6)
			p.announcedTo.ask(seed(v4), index.Query{Completed: true})
			p.asked.ask(seed(v6), index.Query{Completed: true})
		}
		eventually(t, "both know both addresses", func() bool { return len(p.announcedTo.all()) == 2 && slices.Equal(p.announcedTo.all(), p.asked.all()) })
		p.asked.awaitCounts(t, 1, index.Counts{Seeds: 1, Completed: 1})
		p.announcedTo.awaitPeers(t, 1)
	},
	"a site's far links are counted once": func(t *testing.T, p pair) {
		limited := index.Query{Want: 50, LimitFarPeers: true, Started: true}
		p.announcedTo.announce(seed(leecher(1, 1, "origin")))
		if got := hosts(p.announcedTo.ask(leecher(1, 2, "site"), limited)); !slices.Equal(got, []int{1}) {
			t.Errorf("the first of a site got %v", got)
		}
		p.asked.awaitPeers(t, 2)
		if got := hosts(p.asked.ask(leecher(1, 3, "site"), limited)); !slices.Equal(got, []int{2}) {
			t.Errorf("the second got %v, not just its mate", got)
		}
	},
	"only the silent expire": func(t *testing.T, p pair) {
		p.announcedTo.announce(leecher(1, 1, "a"))
		// Each of these announces follows closely on the last and changes nothing, yet some must
		// reach the other tracker.
		for range 60 {
			p.announcedTo.announce(leecher(2, 2, "a"))
			p.clock.pass(lifetime / 50)
		}
		p.announcedTo.announce(leecher(3, 3, "a"))
		p.asked.awaitCounts(t, 3, index.Counts{Leechers: 1})
		p.pass(0)
		if s := p.asked.Status(); s.Swarms != 2 || s.Peers != 2 || p.asked.Counts(hashOf(2)).Leechers != 1 {
			t.Errorf("%+v", s)
		}
		p.pass(lifetime + time.Second)
		if p.asked.Status().Peers != 0 {
			t.Errorf("%+v", p.asked.Status())
		}
	},
	"the refused and the portless are not listed": func(t *testing.T, p pair) {
		e, limit := leecher(1, 1, "a"), config().Index.PerHost
		for port := range limit + 2 {
			e.Addr = netip.AddrPortFrom(e.Addr.Addr(), uint16(port))
			if a := p.announcedTo.announce(e); (a.Refusal == index.TooManyAtHost) != (port > limit) {
				t.Errorf("port %d: refusal %d", port, a.Refusal)
			}
		}
		p.announcedTo.announce(seed(leecher(1, 2, "a")))
		p.asked.awaitCounts(t, 1, index.Counts{Seeds: 1, Leechers: limit})
	},
	"overview": func(t *testing.T, p pair) {
		for _, e := range []index.Entry{
			leecher(1, 1, "a"), leecher(2, 1, "a"), seed(leecher(2, 2, "a")), leecher(2, 3, "b"), leecher(3, 1, "a"), leecher(3, 3, "b"),
		} {
			p.announcedTo.announce(e)
		}
		p.asked.awaitPeers(t, 6)
		a, b := place.Place{Network: "a"}, place.Place{Network: "b"}
		want := Overview{3, Spread{index.Counts{Seeds: 1, Leechers: 5}, []Site{{a, 1, 3}, {b, 0, 2}}}, []Swarm{
			{hashOf(2), Spread{index.Counts{Seeds: 1, Leechers: 2}, []Site{{a, 1, 1}, {b, 0, 1}}}},
			{hashOf(3), Spread{index.Counts{Leechers: 2}, []Site{{a, 0, 1}, {b, 0, 1}}}},
		}}
		if got := p.asked.Overview(2); !reflect.DeepEqual(got, want) {
			t.Errorf("got  %+v\nwant %+v", got, want)
		}
	},
	"all at once": func(t *testing.T, p pair) {
		const workers, each = 8, 100
		var wg sync.WaitGroup
		for w := range workers {
			tr := []*tracker{p.announcedTo, p.asked}[w%2]
			wg.Go(func() {
				for i := range each {
					e := leecher(i%20, w*each+i, "a")
					tr.announce(e)
					if i%2 == 0 {
						tr.announce(gone(e))
					}
				}
				tr.Overview(3)
				tr.memory.expire()
			})
		}
		wg.Wait()
		eventually(t, "both have those who stayed", func() bool {
			return p.announcedTo.Status().Peers == workers*each/2 && slices.Equal(p.announcedTo.all(), p.asked.all())
		})
	},
}

// runContract runs each test of the contract on one tracker for each config, starting with an empty log.
func runContract(t *testing.T, holder *server, configs ...Config) {
	for name, clause := range contract {
		t.Run(name, func(t *testing.T) {
			if holder != nil {
				check(t, holder.client.Del(t.Context(), logKey).Err())
			}
			p := pair{clock: &clock{}}
			p.announcedTo = start(t, configs[0], p.clock)
			p.asked = p.announcedTo
			if len(configs) > 1 {
				p.asked = start(t, configs[1], p.clock)
			}
			clause(t, p)
			for _, tr := range []*tracker{p.announcedTo, p.asked} {
				if s := tr.Status(); s.Shared != (holder != nil) || s.RedisErr != nil {
					t.Errorf("%+v", s)
				}
			}
		})
	}
}

func TestContract(t *testing.T) {
	t.Parallel()
	t.Run("memory", func(t *testing.T) { runContract(t, nil, config()) })
	t.Run("one on Redis", func(t *testing.T) {
		r := startRedis(t, loopback())
		runContract(t, &r, r.config())
	})
	t.Run("two on Redis", func(t *testing.T) {
		r := startRedis(t, loopback())
		runContract(t, &r, r.config(), r.config())
	})
	t.Run("two on a cluster", func(t *testing.T) {
		nodes := startCluster(t, localhost)
		runContract(t, &nodes[2], nodes[0].config(), nodes[1].config())
	})
}
