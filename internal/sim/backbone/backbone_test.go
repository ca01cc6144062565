package backbone

import (
	"math"
	"slices"
	"testing"
	"time"

	"hither/internal/core/cache"
)

func small() Config {
	return Config{Seed: 1, Arrivals: 0.02, Networks: 2, Contents: 4000, WarmUp: 4 * time.Hour, Measure: 6 * time.Hour, Border: 0.1, Quota: 10e9}
}

func run(t *testing.T, cfg Config) Totals {
	t.Helper()
	totals, err := Run(t.Context(), cfg, func(float64) {})
	if err != nil {
		t.Fatal(err)
	}
	return totals
}

func TestRandomSourcesCrossAsOftenAsChanceSays(t *testing.T) {
	cfg := small()
	cfg.Border, cfg.Networks = 100, 4
	got := run(t, cfg)
	if share := got.UsersAcross / got.Users; math.Abs(share-0.75) > 0.02 {
		t.Errorf("%.3f of the bytes crossed, with a quarter of the holders inside", share)
	}
	if got.Speed > maxSources*uplink || got.Speed < 0.6*maxSources*uplink || math.Abs(float64(got.Peers)/2880-1) > 0.05 {
		t.Errorf("%d peers had a speed of %.0f", got.Peers, got.Speed)
	}
}

func TestBordersCarryNoMoreThanTheirCapacity(t *testing.T) {
	cfg := small()
	most := cfg.Border * 2880 * contentSize * cfg.Measure.Hours() / meanPause.Hours()
	regular := run(t, cfg)
	if regular.UsersAcross > most*1.000001 || regular.UsersAcross < most*0.95 {
		t.Errorf("%g bytes crossed throttled borders that take %g", regular.UsersAcross, most)
	}
	cfg.Sorted = true
	if sorted := run(t, cfg); sorted.UsersAcross >= regular.UsersAcross || sorted.Speed <= regular.Speed {
		t.Errorf("sorted sources gave %+v, and random ones %+v", sorted, regular)
	}
}

func TestCachesKeepWhatUsersDoNotShare(t *testing.T) {
	cfg := small()
	cfg.Sorted, cfg.Releases, cfg.Unshared, cfg.Border = true, true, true, 10
	cfg.Arrivals, cfg.Networks = 0.05, 1
	without := run(t, cfg)
	cfg.Caches = 0.05
	with := run(t, cfg)
	if without.Cached != 0 || with.Cached == 0 || with.UsersAcross >= without.UsersAcross {
		t.Errorf("with caches %+v, and without %+v", with, without)
	}
	if again := run(t, cfg); again != with {
		t.Errorf("one seed gave %+v and then %+v", with, again)
	}
}

func TestHoldersAgainstARecount(t *testing.T) {
	cfg := small()
	cfg.Sorted, cfg.Releases, cfg.Unshared, cfg.Caches, cfg.Quota = true, true, true, 0.002, 2*contentSize
	m := newModel(cfg)
	for i := range m.departures {
		m.step(i)
	}
	want := newHolders(len(m.holders.total), cfg.Networks)
	for id, p := range m.peers {
		for _, c := range p.library {
			want.add(c, p.network, peerID(id))
		}
		if p.cache == nil {
			continue
		}
		for _, e := range p.cache.Entries() {
			if c := contentOf(e.Hash); p.cache.fetching == nil || p.cache.fetching.content != c {
				want.add(c, p.network, peerID(id))
			}
		}
	}
	for i, list := range m.holders.lists {
		slices.Sort(list)
		if !slices.Equal(list, want.lists[i]) {
			t.Fatalf("content %d has the holders %v, want %v", i/cfg.Networks, list, want.lists[i])
		}
	}
	if m.meter.sums.Cached == 0 || !slices.Equal(m.holders.total, want.total) {
		t.Errorf("caches fetched %g bytes, or the totals are wrong", m.meter.sums.Cached)
	}
}

func TestACacheGivesUpAFetchThatHasNoSource(t *testing.T) {
	cfg := small()
	cfg.Arrivals, cfg.Caches = 0.0001, 1
	m := newModel(cfg)
	unheld := contentID(slices.Index(m.holders.total, 0))
	c := m.peers[0].cache
	c.Admit(0, cache.Hint{Hash: hashOf(unheld), Criticality: 1}, contentSize)
	c.fetching = m.newDownload(0, unheld, true)
	m.transfers.all = append(m.transfers.all, c.fetching)
	for range 4 {
		if c.fetching == nil {
			t.Fatal("the cache gave up within 10 minutes")
		}
		m.transfer()
		m.abandonStalledFetches()
	}
	if c.fetching != nil || c.Held() != 0 {
		t.Errorf("after 12 minutes the cache still holds %d bytes", c.Held())
	}
}
