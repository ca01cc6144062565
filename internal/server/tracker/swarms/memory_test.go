package swarms

import (
	"net/netip"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"hither/internal/core/index"
)

func TestRunKeepsTheClockAndExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := config()
		cfg.Lifetime = time.Minute
		s := must(Open(t.Context(), cfg))
		go func() { _ = s.Run(t.Context()) }()
		for host := range 2 {
			e := leecher(1, host, "a")
			s.Announce(&e, &index.Query{}, &index.Answer{})
			time.Sleep(35 * time.Second)
		}
		if got := s.Status().Peers; got != 1 {
			t.Errorf("%d peers are left of one silent for 70 s and one for 35 s", got)
		}
	})
}

func TestAFloodStopsAtTheLimits(t *testing.T) {
	cfg := config()
	cfg.MaxSwarms, cfg.MaxPeers = 100, 300
	tr := start(t, cfg, &clock{})
	var a index.Answer
	for n := range 1000 {
		a = tr.announce(leecher(n, n, "a"))
	}
	if s := tr.Status(); s.Swarms != 100 || a.Refusal != index.NoRoomForSwarm {
		t.Errorf("%+v, refusal %d", s, a.Refusal)
	}
	for n := range 1000 {
		a = tr.announce(leecher(0, n, "a"))
	}
	if s := tr.Status(); s.Peers != 300 || a.Refusal != index.NoRoomForProvider || len(hosts(a)) != 50 {
		t.Errorf("%+v, refusal %d, %d peers in the answer", s, a.Refusal, len(hosts(a)))
	}
	a = tr.announce(leecher(1, 1, "a"))
	if a.Refusal != index.NotRefused {
		t.Errorf("a listed peer got refusal %d", a.Refusal)
	}
}

func TestOneAddressCannotTakeAllTheRoom(t *testing.T) {
	const room, most = 320, 320/2 + 320/shares + 1
	for name, limit := range map[string]func(*Config){
		"swarms": func(c *Config) { c.MaxSwarms = room },
		"peers":  func(c *Config) { c.MaxPeers = room },
	} {
		t.Run(name, func(t *testing.T) {
			cfg, c := config(), &clock{}
			limit(&cfg)
			tr := start(t, cfg, c)
			// For many lifetimes, the address renews everything that it holds and tries to add more.
			for range 40 {
				for n := room - 1; n >= 0; n-- {
					tr.announce(leecher(n, 1, "a"))
				}
				c.pass(lifetime * 9 / 10)
				tr.memory.expire()
			}
			if got := tr.Status().Peers; got < room/2 || got > most {
				t.Errorf("it holds %d of %d", got, room)
			}
			if a := tr.announce(leecher(room, 2, "a")); a.Refusal != index.NotRefused {
				t.Errorf("another address got refusal %d", a.Refusal)
			}
		})
	}
}

func TestALargeOverviewIsBoundedAndReused(t *testing.T) {
	c := &clock{}
	tr := start(t, config(), c)
	for n := range manyPeers + 1 {
		tr.ask(leecher(n%2, n, "as"+strconv.Itoa(n)), index.Query{})
	}
	if o := tr.Overview(1); o.Leechers != manyPeers+1 || len(o.Sites) != maxSites || len(o.Largest) != 1 || len(o.Largest[0].Sites) != maxSites {
		t.Errorf("%d leechers, %d sites, %d swarms", o.Leechers, len(o.Sites), len(o.Largest))
	}
	tr.announce(leecher(2, 0, "a"))
	before := tr.Overview(1).Swarms
	c.pass(overviewAge)
	if before != 2 || tr.Overview(1).Swarms != 3 {
		t.Errorf("%d swarms, and then %d", before, tr.Overview(1).Swarms)
	}
}

// busy returns a store that does not run, and a function that has its next peer announce.
func busy(tb testing.TB, cfg Config) func() {
	s, n := must(Open(tb.Context(), cfg)), 0
	e, q, a := leecher(1, 0, "net/north/turin"), index.Query{Want: 50}, index.Answer{}
	next := func() {
		n++
		e.Addr = netip.AddrPortFrom(addrOf(n%1000).Addr(), 1)
		s.Announce(&e, &q, &a)
	}
	for range 2000 {
		next()
	}
	return next
}

func TestAnnouncingDoesNotAllocate(t *testing.T) {
	crowded := config()
	crowded.MaxPeers = 1500
	measure := func(name string, cfg Config) {
		if n := testing.AllocsPerRun(1000, busy(t, cfg)); n != 0 {
			t.Errorf("%s: %v allocations", name, n)
		}
	}
	measure("memory", config())
	measure("crowded", crowded)
	measure("Redis", startRedis(t, loopback()).config())
}

func BenchmarkAnnounce(b *testing.B) {
	next := busy(b, config())
	for b.Loop() {
		next()
	}
}
