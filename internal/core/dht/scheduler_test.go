package dht

import (
	"cmp"
	"net/netip"
	"slices"
	"testing"
	"time"
)

func (h *host) provide(count int, seed bool) (hashes []ID, tasks []Task) {
	for range count {
		hashes = append(hashes, randomID(h.net.rng))
		tasks = append(tasks, h.Provide(h.net.now, Content{Hash: hashes[len(hashes)-1], Port: 6881, Seed: seed}))
	}
	return hashes, tasks
}

// busiest returns a function that gives the most queries that h has sent to one node in any 10 s.
func (h *host) busiest() func() int {
	sent, most := map[*host][]time.Duration{}, 0
	h.net.watch = func(from, to *host, p *Packet) bool {
		if from == h && p.Kind == Query {
			sent[to] = append(sent[to], h.net.now)
			for h.net.now-sent[to][0] > 10*time.Second {
				sent[to] = sent[to][1:]
			}
			most = max(most, len(sent[to]))
		}
		return true
	}
	return func() int { return most }
}

func TestTenThousandSeedsAreListedWithinTheOthersRate(t *testing.T) {
	w := newNet(t)
	others := w.fill(3, "a")
	h := w.add("a")
	most := h.busiest()
	hashes, tasks := h.provide(10_000, true)
	w.run(5 * time.Minute)
	for _, other := range others {
		if listed := other.Status().Providers; listed < 2*len(hashes) {
			t.Errorf("%v lists %d in its two DHTs", other.addr, listed)
		}
	}
	if most() > 2*10*Rate*PrivateRateFactor*3/4 { // A node allows 10 s of its rate, and as much again as a burst.
		t.Errorf("one node got %d queries in 10 s", most())
	}
	for _, task := range tasks {
		h.Cancel(task)
	}
	w.run(time.Minute)
	if left := len(h.tasks.byID) + len(h.tasks.byTorrent) + h.scheduler.jobs + h.rpc.forTasks + len(h.routing.overlays[0].publications); left > 0 {
		t.Errorf("%d traces are left", left)
	}
}

func TestLibtorrentHasNoCauseToBlockUs(t *testing.T) {
	w := newNet(t)
	router := w.add("", stock)
	h := w.add("a")
	most := h.busiest()
	h.provide(200, true)
	h.provide(200, false)
	w.run(10 * time.Minute)
	if torrents := router.Status().Torrents; most() >= 50 || torrents < 400 {
		t.Errorf("it got %d queries in 10 s, and lists %d torrents", most(), torrents)
	}
}

func TestAStockClientDoesNotSetThePaceOfAFleet(t *testing.T) {
	w := newNet(t)
	others := w.fill(4, "")
	stockNode, h := w.add("", stock), w.add("")
	w.run(time.Minute)
	asked := 0
	w.watch = func(from, to *host, p *Packet) bool {
		if from == h && to == stockNode && p.Kind == Query {
			asked++
		}
		return true
	}
	h.provide(1000, true)
	if w.run(30 * time.Second); others[1].Status().Torrents < 1000 || asked >= 3*50 {
		t.Errorf("%d torrents are listed, and it got %d queries", others[1].Status().Torrents, asked)
	}
}

func TestADownloadGoesBeforeSeeds(t *testing.T) {
	w := newNet(t)
	w.seed(w.fill(20, "a")[7])
	h := w.add("a")
	h.provide(5000, true)
	w.run(10 * time.Second)
	task := h.Provide(w.now, Content{Hash: film, Port: 6881})
	w.run(50 * time.Millisecond)
	if !slices.ContainsFunc(h.findings, func(f Finding) bool { return f.Task == task && len(f.Providers) > 0 }) {
		t.Error("it waits for them")
	}
}

func TestFewLookupsRunAtOnce(t *testing.T) {
	w := newNet(t)
	others := w.fill(20, "")
	h := w.add("")
	w.run(time.Minute)
	for _, other := range others {
		other.dead = true
	}
	h.provide(1000, true)
	h.provide(1000, false)
	if len(h.rpc.queries) > maxJobs*h.cfg.Alpha {
		t.Errorf("%d queries are under way", len(h.rpc.queries))
	}
}

func TestABootstrapNodeMayStartLateOrForget(t *testing.T) {
	w := newNet(t)
	router := w.add("")
	router.dead = true
	w.seed(w.add("a"))
	for _, when := range []string{"late", "again"} {
		w.run(7 * time.Minute)
		cfg := router.cfg
		cfg.ID = ID{}
		router.Node, router.dead = New(w.now, cfg, w.rng), false
		w.run(3 * bootstrapPingEvery)
		if got := w.add("", func(c *Config) { c.ReadOnly = true }).search(); len(got) != 1 {
			t.Errorf("after it starts %s, a search finds %q", when, got)
		}
	}
}

func TestAFleetsDownloadSoonSeesALateSeed(t *testing.T) {
	w := newNet(t)
	hosts := w.fill(40, "")
	h := slices.MaxFunc(hosts, func(a, b *host) int { return cmp.Compare(a.routing.id.distance(&film), b.routing.id.distance(&film)) }) // No provider announces to the farthest node.
	task := h.Provide(w.now, Content{Hash: film})
	keepRetrying := func(length time.Duration) {
		for range length / time.Second {
			h.SearchAgain(w.now, task)
			w.run(time.Second)
		}
	}
	keepRetrying(5 * time.Minute)
	w.seed(w.add(""))
	if keepRetrying(smallDHTRetryPause); len(h.findings) == 0 {
		t.Error("it has not looked again")
	}
}

func TestADeadNodeDoesNotDelayStoring(t *testing.T) {
	w := newNet(t)
	hosts := w.fill(5, "")
	w.run(time.Minute)
	hosts[1].dead = true
	hosts[2].Publish(w.now, Item{Hash: film, Name: "sintel"})
	if w.run(2 * minLateAfter); hosts[3].Status().Names != 1 {
		t.Error("the name waits for its timeout")
	}
}

func TestALoneSeedNeedNotKnowItsAddress(t *testing.T) {
	w := newNet(t)
	seed := w.add("")
	w.seed(seed)
	reader := w.add("", func(c *Config) { c.ReadOnly = true })
	got := reader.await(reader.Search(w.now, film, nil))
	if len(got) != 2 || got[0].Providers[0].Addr != netip.AddrPortFrom(seed.addr.Addr(), 6881) {
		t.Errorf("found %v", got)
	}
}

// BenchmarkIdleSeeds is what a period of 1,000 seeds costs all 20 nodes of a fleet.
func BenchmarkIdleSeeds(b *testing.B) {
	w := newNet(b)
	h := w.fill(20, "a")[7]
	h.provide(1000, true)
	w.run(5 * time.Minute)
	for b.Loop() {
		w.run(h.cfg.Republish)
		h.findings = nil
	}
}
