package courier

import (
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"hither/internal/core/cache"
	"hither/internal/wire/letter"
)

func TestACacheFetchesOnceDemandReachesTheThresholdAndWhileItLasts(t *testing.T) {
	inTown(t, 12, func(w *town) {
		w.download(w.hosts[0], w.hosts[5]) // the first is a keeper itself
		if granted, hints := w.hosts[9].fetches(time.Minute); granted || hints > 0 {
			w.Fatalf("two downloads give %d hints", hints)
		}
		stop := w.download(w.hosts[6])
		if granted, _ := w.hosts[9].fetches(10 * time.Minute); !granted {
			w.Fatal("three downloads are not enough")
		}
		stop()
		if w.hosts[10].Claim(w.Context(), film, nil) > 0 {
			w.Error("a download that has left still counts")
		}
	})
}

func TestOfManyCachesFewFetch(t *testing.T) {
	inTown(t, 30, func(w *town) {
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
		if n := int(fetching.Load()); n == 0 || n > keepers*w.hosts[0].rules.Seats/quorum {
			w.Errorf("%d of 24 fetch", n)
		}
	})
}

// The liar announces, is a keeper that grants everything, reports many downloads through
// every relay and straight to the keepers, and gossips to everyone.
func TestOnePeerAloneMakesNoCacheFetch(t *testing.T) {
	inTown(t, 10, func(w *town) {
		liar, victim := w.hosts[0], w.hosts[9]
		w.change(func() { w.leechers[liar], liar.census = true, 100 })
		for i, mate := range w.hosts[1:] {
			for ticket := range 5 {
				r := cache.Report{Intent: cache.Progress, Hash: film, Ticket: cache.Ticket(10*i + ticket)}
				liar.file(r)
				for _, keeper := range w.hosts[1:keepers] {
					liar.forward(r, mate, keeper, nil)
					r.Ticket += 1000
					liar.forward(r, keeper, keeper, func(l *letter.Letter) { l.Kind, l.Network = letter.Deliver, "town" })
				}
			}
			liar.send(mate.addr, letter.Letter{Kind: letter.Gossip, Cookie: liar.cookieOf(mate), Hints: []cache.Hint{{Hash: film, Criticality: 1}}})
		}
		w.hosts[1].decide(func(time.Duration) {
			if n := w.hosts[1].ledger.Len(); n < w.hosts[1].rules.Threshold {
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
	inTown(t, 10, func(w *town) {
		asker := w.hosts[9]
		relays := func() (used []netip.AddrPort) {
			w.change(func() { w.sent = nil })
			time.Sleep(2 * asker.rules.Refresh)
			for _, m := range w.letters(letter.Deliver) {
				if m.from == asker.addr || slices.ContainsFunc(w.hosts[:keepers], func(h *host) bool { return h.addr == m.from }) {
					w.Errorf("%s delivers", m.from)
				} else if m.to == w.hosts[0].addr {
					used = append(used, m.from)
				}
			}
			return slices.Compact(used)
		}
		w.download(asker)
		first := relays()
		if len(first) != 1 {
			w.Fatalf("it goes through %v", first)
		}
		for _, h := range w.hosts {
			w.change(func() { h.drops = func(m mail) bool { return m.to == first[0] && m.Kind == letter.Forward } })
		}
		if next := relays(); len(next) != 1 || next[0] == first[0] {
			w.Errorf("after %v it goes through %v", first, next)
		}
	})
}

func TestWithNoRelayNothingIsReported(t *testing.T) {
	inTown(t, 5, func(w *town) {
		for _, h := range w.hosts {
			h.cfg.NoRelay = true
		}
		w.download(w.hosts[4])
		w.hosts[4].forward(cache.Report{}, w.hosts[3], w.hosts[0], nil)
		time.Sleep(time.Minute)
		if forwards, delivered := len(w.letters(letter.Forward)), len(w.letters(letter.Deliver)); forwards != 1 || delivered > 0 {
			w.Errorf("%d are sent, and %d delivered", forwards, delivered)
		}
	})
}

func TestARelayForwardsOnlyToIndexesAndOnlyForMates(t *testing.T) {
	inTown(t, 4, func(w *town) {
		index, relay, asker, stranger := w.hosts[0], w.hosts[1], w.hosts[2], w.hosts[3]
		w.change(func() { stranger.stranger = true })
		stranger.forward(cache.Report{}, relay, index, nil)
		asker.forward(cache.Report{}, relay, index, func(l *letter.Letter) { l.Cookie = stranger.cookieOf(relay) })
		for _, addr := range []string{"127.0.0.1:6881", "169.254.0.7:6881", "224.0.0.7:6881", "10.0.0.1:0"} {
			asker.forward(cache.Report{}, relay, index, func(l *letter.Letter) { l.Index = netip.MustParseAddrPort(addr) })
		}
		if hellos := w.letters(letter.Hello); len(hellos) > 0 {
			w.Errorf("it greets %v", hellos)
		}
		for range 100 {
			asker.forward(cache.Report{}, relay, index, func(l *letter.Letter) { l.Index = netip.MustParseAddrPort("10.0.9.9:53") })
			time.Sleep(3 * time.Second)
		}
		if hellos := len(w.letters(letter.Hello)); hellos > 5 {
			w.Errorf("a host that is no index is greeted %d times", hellos)
		}
		asker.forward(cache.Report{}, relay, index, func(l *letter.Letter) { l.Key[0]++ }) // a key for this asker alone
		if delivered := w.letters(letter.Deliver); len(delivered) > 0 {
			w.Errorf("it delivers %v", delivered)
		}
	})
}

func TestARelayKeepsEachHostToItsRate(t *testing.T) {
	inTown(t, 4, func(w *town) {
		index, relay := w.hosts[0], w.hosts[1]
		for range 200 {
			w.hosts[2].forward(cache.Report{}, relay, index, nil)
		}
		w.hosts[3].forward(cache.Report{}, relay, index, nil)
		if got, want := len(w.letters(letter.Deliver)), int(hostRate.PerSecond*hostRate.Burst.Seconds())+1; got != want {
			w.Errorf("it delivers %d, want %d", got, want)
		}
	})
}

func TestGossipIsHeardOnlyFromMates(t *testing.T) {
	inTown(t, 3, func(w *town) {
		h := w.hosts[0]
		w.change(func() { w.hosts[1].stranger = true })
		for want, from := range w.hosts[1:] {
			from.send(h.addr, letter.Letter{Kind: letter.Gossip, Cookie: from.cookieOf(h), Hints: []cache.Hint{{Hash: film, Criticality: 1}}})
			time.Sleep(time.Minute)
			h.decide(func(time.Duration) {
				if h.view.Len() != want {
					w.Errorf("after %s it has %d hints", from.addr, h.view.Len())
				}
			})
		}
		if told := len(w.letters(letter.Gossip)); told != 2 {
			w.Errorf("hearsay is passed on: %d letters", told)
		}
	})
}
