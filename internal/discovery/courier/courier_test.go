package courier

import (
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"hither/internal/core/cache"
	"hither/internal/wire/cachemsg"
)

func TestACacheFetchesOnceDemandReachesTheThresholdAndWhileItLasts(t *testing.T) {
	inNetwork(t, 12, func(w *fakeNetwork) {
		// The first of these hosts is a keeper itself.
		w.download(w.hosts[0], w.hosts[5])
		if granted, hints := w.hosts[9].fetches(time.Minute); granted || hints > 0 {
			w.Fatalf("two downloads give %d hints", hints)
		}
		stop := w.download(w.hosts[6])
		if granted, _ := w.hosts[9].fetches(10 * time.Minute); !granted {
			w.Fatal("three downloads are not enough")
		}
		stop()
		if w.hosts[10].Claim(w.Context(), contentHash, nil) > 0 {
			w.Error("a download that has left still counts")
		}
	})
}

func TestOfManyCachesFewFetch(t *testing.T) {
	inNetwork(t, 30, func(w *fakeNetwork) {
		w.download(w.hosts[3:6]...)
		time.Sleep(5 * time.Second)
		var (
			caches   sync.WaitGroup
			fetching atomic.Int32
		)
		for _, h := range w.hosts[6:] {
			caches.Go(func() {
				if granted, _ := h.fetches(30 * time.Second); granted {
					fetching.Add(1)
				}
			})
		}
		caches.Wait()
		if n := int(fetching.Load()); n == 0 || n > cache.Keepers*w.hosts[0].rules.MaxFetchers/cache.KeeperQuorum {
			w.Errorf("%d of 24 fetch", n)
		}
	})
}

// The liar announces the content, counts made-up leechers as a keeper, reports many downloads
// through every relay and straight to the keepers, and gossips to everyone.
func TestOnePeerAloneMakesNoCacheFetch(t *testing.T) {
	inNetwork(t, 10, func(w *fakeNetwork) {
		liar, victim := w.hosts[0], w.hosts[9]
		w.locked(func() { w.leechers[liar], liar.fakeLeechers = true, 100 })
		for i, mate := range w.hosts[1:] {
			for ticket := range 5 {
				r := cache.Report{Intent: cache.Progress, Hash: contentHash, Ticket: cache.Ticket(10*i + ticket)}
				liar.demand.record(r)
				for _, keeper := range w.hosts[1:cache.Keepers] {
					liar.forward(r, mate, keeper, nil)
					r.Ticket += 1000
					liar.forward(r, keeper, keeper, func(l *cachemsg.Letter) { l.Kind, l.Network = cachemsg.Deliver, "campus" })
				}
			}
			liar.reporter.client.send(mate.addr, cachemsg.Letter{Kind: cachemsg.Gossip, Cookie: liar.cookieOf(mate), Hints: []cache.Hint{{Hash: contentHash, Criticality: 1}}})
		}
		w.hosts[1].demand.locked(func(time.Duration) {
			if n := w.hosts[1].demand.ledger.Len(); n < w.hosts[1].rules.Threshold {
				w.Errorf("only %d of its reports have arrived", n)
			}
		})
		if granted, hints := victim.fetches(2 * time.Minute); granted || hints == 0 {
			w.Fatalf("after %d hints it fetches: %v", hints, granted)
		}
		w.download(w.hosts[4:7]...)
		if granted, _ := victim.fetches(2 * time.Minute); !granted {
			w.Error("the liar keeps it from fetching what is wanted")
		}
	})
}

func TestADownloadKeepsToItsRelaysUntilOneLosesAReport(t *testing.T) {
	inNetwork(t, 10, func(w *fakeNetwork) {
		sender := w.hosts[9]
		relays := func() (used []netip.AddrPort) {
			w.locked(func() { w.sent = nil })
			time.Sleep(2 * sender.rules.Refresh)
			for _, m := range w.letters(cachemsg.Deliver) {
				if m.from == sender.addr || slices.ContainsFunc(w.hosts[:cache.Keepers], func(h *host) bool { return h.addr == m.from }) {
					w.Errorf("%s delivers", m.from)
				} else if m.to == w.hosts[0].addr {
					used = append(used, m.from)
				}
			}
			return slices.Compact(used)
		}
		w.download(sender)
		first := relays()
		if len(first) != 1 {
			w.Fatalf("it goes through %v", first)
		}
		for _, h := range w.hosts {
			w.locked(func() { h.drops = func(m sentLetter) bool { return m.to == first[0] && m.Kind == cachemsg.Forward } })
		}
		if next := relays(); len(next) != 1 || next[0] == first[0] {
			w.Errorf("after %v it goes through %v", first, next)
		}
	})
}

func TestWithNoRelayNothingIsReported(t *testing.T) {
	inNetwork(t, 5, func(w *fakeNetwork) {
		for _, h := range w.hosts {
			h.server.relays = false
		}
		w.download(w.hosts[4])
		w.hosts[4].forward(cache.Report{}, w.hosts[3], w.hosts[0], nil)
		time.Sleep(time.Minute)
		if forwards, delivered := len(w.letters(cachemsg.Forward)), len(w.letters(cachemsg.Deliver)); forwards != 1 || delivered > 0 {
			w.Errorf("%d are sent, and %d delivered", forwards, delivered)
		}
	})
}

func TestARelayForwardsOnlyToIndexesAndOnlyForMates(t *testing.T) {
	inNetwork(t, 4, func(w *fakeNetwork) {
		index, relay, sender, outsider := w.hosts[0], w.hosts[1], w.hosts[2], w.hosts[3]
		w.locked(func() { outsider.outsider = true })
		outsider.forward(cache.Report{}, relay, index, nil)
		sender.forward(cache.Report{}, relay, index, func(l *cachemsg.Letter) { l.Cookie = outsider.cookieOf(relay) })
		for _, addr := range []string{"127.0.0.1:6881", "169.254.0.7:6881", "224.0.0.7:6881", "10.0.0.1:0"} {
			sender.forward(cache.Report{}, relay, index, func(l *cachemsg.Letter) { l.Index = netip.MustParseAddrPort(addr) })
		}
		if hellos := w.letters(cachemsg.Hello); len(hellos) > 0 {
			w.Errorf("it greets %v", hellos)
		}
		for range 100 {
			sender.forward(cache.Report{}, relay, index, func(l *cachemsg.Letter) { l.Index = netip.MustParseAddrPort("10.0.9.9:53") })
			time.Sleep(3 * time.Second)
		}
		if hellos := len(w.letters(cachemsg.Hello)); hellos > 5 {
			w.Errorf("a host that is no index is greeted %d times", hellos)
		}
		// The index could recognise the sender by a key that nobody else was given.
		sender.forward(cache.Report{}, relay, index, func(l *cachemsg.Letter) { l.Key[0]++ })
		if delivered := w.letters(cachemsg.Deliver); len(delivered) > 0 {
			w.Errorf("it delivers %v", delivered)
		}
	})
}

func TestARelayKeepsEachHostToItsRate(t *testing.T) {
	inNetwork(t, 4, func(w *fakeNetwork) {
		index, relay := w.hosts[0], w.hosts[1]
		for range 200 {
			w.hosts[2].forward(cache.Report{}, relay, index, nil)
		}
		w.hosts[3].forward(cache.Report{}, relay, index, nil)
		if got, want := len(w.letters(cachemsg.Deliver)), int(hostRate.PerSecond*hostRate.Burst.Seconds())+1; got != want {
			w.Errorf("it delivers %d, want %d", got, want)
		}
	})
}

func TestGossipIsAcceptedOnlyFromMates(t *testing.T) {
	inNetwork(t, 3, func(w *fakeNetwork) {
		h := w.hosts[0]
		w.locked(func() { w.hosts[1].outsider = true })
		for want, from := range w.hosts[1:] {
			from.reporter.client.send(h.addr, cachemsg.Letter{Kind: cachemsg.Gossip, Cookie: from.cookieOf(h), Hints: []cache.Hint{{Hash: contentHash, Criticality: 1}}})
			time.Sleep(time.Minute)
			h.demand.locked(func(time.Duration) {
				if h.demand.view.Len() != want {
					w.Errorf("after %s it has %d hints", from.addr, h.demand.view.Len())
				}
			})
		}
		if told := len(w.letters(cachemsg.Gossip)); told != 2 {
			w.Errorf("gossip is passed on: %d letters", told)
		}
	})
}
