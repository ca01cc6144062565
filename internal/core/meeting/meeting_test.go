package meeting

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"hither/internal/core/place"
	"hither/internal/core/swarm/gates"
)

// A world runs many Meetings over a network that delays, reorders and loses datagrams.
type world struct {
	rng     *rand.Rand
	now     time.Duration
	hosts   []*host
	byAddr  map[netip.AddrPort]*host
	flights []flight
	loss    float64
	sent    map[Kind]int
	longest int // It is the most members in one answer.
}

type flight struct {
	at time.Duration
	Send
}

type host struct {
	*Meeting
	Member
	dead      bool
	found     map[ID]bool
	atSettle  map[ID]bool // It is nil until the search has settled.
	settledAt time.Duration
}

func newWorld(seed uint64, sites ...int) *world {
	w := &world{rng: rand.New(rand.NewPCG(seed, 0)), byAddr: map[netip.AddrPort]*host{}, sent: map[Kind]int{}}
	for site, size := range sites {
		for i := range size {
			h := &host{found: map[ID]bool{}, Member: Member{
				ID: w.key(), Addr: netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, byte(site), 1}), uint16(i)),
				Place: place.Place{Network: "aws", Area: fmt.Sprint(site / 2), PoP: fmt.Sprint(site)},
			}}
			h.Meeting = New(0, h.Member, w.rng)
			w.hosts, w.byAddr[h.Addr] = append(w.hosts, h), h
		}
	}
	slices.SortFunc(w.hosts, func(a, b *host) int { return bytes.Compare(a.ID[:], b.ID[:]) })
	for _, h := range w.hosts {
		for _, other := range w.hosts {
			h.Add(0, &other.Member)
		}
	}
	w.run(time.Second)
	return w
}

func (w *world) key() (key Key) {
	for i := range key {
		key[i] = byte(w.rng.Uint32())
	}
	return key
}

// run lets time pass in steps of 5 ms. A datagram takes up to 20 ms.
func (w *world) run(d time.Duration) {
	for end := w.now + d; w.now < end; w.now += 5 * time.Millisecond {
		flights := w.flights
		w.flights = nil
		for _, f := range flights {
			if to := w.byAddr[f.To]; f.at > w.now {
				w.flights = append(w.flights, f)
			} else if !to.dead {
				to.Receive(w.now, f.Message)
			}
		}
		for _, h := range w.hosts {
			if !h.dead && h.Due() <= w.now {
				h.Tick(w.now)
			}
			w.carryOut(h)
		}
	}
}

func (w *world) carryOut(h *host) {
	for _, action := range h.Actions() {
		switch a := action.(type) {
		case Send:
			w.sent[a.Message.Kind]++
			w.longest = max(w.longest, len(a.Message.Members))
			if w.rng.Float64() >= w.loss {
				w.flights = append(w.flights, flight{w.now + time.Duration(w.rng.Int64N(int64(20*time.Millisecond))), a})
			}
		case Found:
			for _, m := range a.Members {
				h.found[m.ID] = true
			}
			if a.Settled && h.atSettle == nil {
				h.atSettle, h.settledAt = maps.Clone(h.found), w.now
			}
		}
	}
}

// listed returns whom a fresh search by h finds.
func (w *world) listed(h *host, key Key) map[ID]bool {
	h.found = map[ID]bool{}
	h.Seek(w.now, key)
	w.run(500 * time.Millisecond)
	h.EndSearch(w.now, key)
	w.run(100 * time.Millisecond)
	return h.found
}

func (w *world) bury(dead *host) {
	dead.dead = true
	for _, h := range w.hosts {
		h.Remove(w.now, dead.ID)
	}
}

func TestOfTwoPullersOneKnowsTheOtherWhenItSettles(t *testing.T) {
	for seed := range uint64(30) {
		w := newWorld(seed, 6, 6, 6)
		w.loss = 0.05
		key := w.key()
		for _, h := range w.hosts {
			h.Seek(w.now, key)
		}
		w.run(time.Second)
		for i, a := range w.hosts {
			for _, b := range w.hosts[:i] {
				if !a.atSettle[b.ID] && !b.atSettle[a.ID] {
					t.Fatalf("seed %d: %v and %v settled without each other", seed, a.Addr, b.Addr)
				}
			}
		}
	}
}

func TestDeadRegistrarsCostABoundedWait(t *testing.T) {
	for dead, longest := range map[int]time.Duration{1: firstAskPause, 2: SettleWithin} {
		w := newWorld(1, 10)
		for _, h := range w.hosts[:dead] { // The zero key hashes to the first three.
			h.dead = true
		}
		began, a, b := w.now, w.hosts[5], w.hosts[6]
		a.Seek(w.now, Key{})
		b.Seek(w.now, Key{})
		w.run(time.Second)
		if a.atSettle == nil || a.settledAt-began > longest || !a.found[b.ID] && !b.found[a.ID] {
			t.Errorf("with %d dead it settled after %v, and found %d", dead, a.settledAt-began, len(a.found))
		}
	}
}

func TestInALargeFleetTheGatesMeet(t *testing.T) {
	w := newWorld(2, 150, 150, 150)
	key := w.key()
	for _, h := range w.hosts {
		h.Seek(w.now, key)
	}
	w.run(time.Second)
	sites, wentOn := map[place.Place][]*host{}, 0
	for _, h := range w.hosts {
		sites[h.Place] = append(sites[h.Place], h)
		if h.searches[0].levels&FleetLevel != 0 {
			wentOn++
		}
	}
	var allGates []*host
	for _, hosts := range sites {
		slices.SortFunc(hosts, func(a, b *host) int { return cmp.Compare(scoreOf(b.Member, key), scoreOf(a.Member, key)) })
		allGates = append(allGates, hosts[:gates.PerSite]...)
	}
	for i, a := range allGates {
		for _, b := range allGates[:i] {
			if !a.found[b.ID] && !b.found[a.ID] {
				t.Errorf("the gates %v and %v have not met", a.Addr, b.Addr)
			}
		}
	}
	if wentOn > len(w.hosts)/2 || w.longest > listAll+maxFar {
		t.Errorf("%d hosts went on to the fleet's level, and an answer listed %d", wentOn, w.longest)
	}
	for _, h := range w.hosts {
		if size := h.directory.size; size > len(sites)*maxPerSite {
			t.Errorf("a directory has %d entries", size)
		}
	}
}

func TestHoldsAreBatchedAndFollowTheirRegistrars(t *testing.T) {
	w := newWorld(3, 5, 5)
	w.loss = 0.1
	holder, asker := w.hosts[8], w.hosts[9]
	keys := make([]Key, 1000)
	for i := range keys {
		keys[i] = w.key()
		holder.Hold(w.now, keys[i])
	}
	w.run(20 * time.Second)
	if w.sent[Update] > len(keys)/4 {
		t.Errorf("%d keys took %d updates", len(keys), w.sent[Update])
	}
	for _, h := range w.hosts[:8] {
		w.bury(h)
	}
	w.run(20 * time.Second)
	w.loss = 0
	if got := asker.directory.size; got != len(keys) {
		t.Errorf("the last registrar has %d of %d keys", got, len(keys))
	}
	holder.Release(w.now, keys[0])
	w.run(time.Second)
	if w.listed(asker, keys[0])[holder.ID] || !w.listed(asker, keys[1])[holder.ID] {
		t.Error("only the released key should be unlisted")
	}
}

func TestWhoIsListed(t *testing.T) {
	for name, c := range map[string]struct {
		then   func(w *world, h *host, key Key)
		listed bool
	}{
		"a puller, after minutes": {func(w *world, _ *host, _ Key) { w.run(2 * pullerLife) }, true},
		"not one that has ended":  {func(w *world, h *host, key Key) { h.EndSearch(w.now, key) }, false},
		"one that has finished":   {func(w *world, h *host, key Key) { h.Hold(w.now, key); h.EndSearch(w.now, key); w.run(2 * pullerLife) }, true},
		"one that starts again":   {func(w *world, h *host, key Key) { h.EndSearch(w.now, key); h.Seek(w.now, key) }, true},
		"one that has released":   {func(w *world, h *host, key Key) { h.Hold(w.now, key); h.Release(w.now, key) }, true},
		"not a dead one":          {func(w *world, h *host, _ Key) { w.bury(h) }, false},
		"not a silent one":        {func(w *world, h *host, _ Key) { h.dead = true; w.run(pullerLife) }, false},
		"one wrongly called dead": {func(w *world, h *host, _ Key) {
			w.bury(h)
			for _, other := range w.hosts {
				other.Add(w.now, &h.Member)
			}
		}, true},
	} {
		w := newWorld(4, 6)
		h, asker := w.hosts[4], w.hosts[5]
		h.Seek(w.now, Key{})
		w.run(time.Second)
		c.then(w, h, Key{})
		w.run(time.Second)
		if got := w.listed(asker, Key{})[h.ID]; got != c.listed {
			t.Errorf("%s: listed is %v", name, got)
		}
	}
}

func TestAskingForMoreIsPacedAndFindsLaterPullers(t *testing.T) {
	w := newWorld(5, 6)
	first, later := w.hosts[4], w.hosts[5]
	first.Seek(w.now, Key{})
	w.run(100 * time.Millisecond)
	later.Seek(w.now, Key{})
	for range 100 {
		first.AskForMore(w.now, Key{})
		w.run(10 * time.Millisecond)
	}
	if !first.found[later.ID] || w.sent[Ask] != 3*replicas {
		t.Errorf("found %d with %d asks", len(first.found), w.sent[Ask])
	}
}

func TestAFullDirectoryKeepsRoomForPullersAndEmptiesInTime(t *testing.T) {
	d := newDirectory(nil)
	for i := range maxEntries {
		d.register(0, Key{byte(i), byte(i >> 8), byte(i >> 16)}, Member{ID: ID{1}}, 1, true)
	}
	d.register(0, Key{}, Member{ID: ID{2}}, 1, false)
	if want := maxEntries - maxEntries/16 + 1; d.size != want {
		t.Errorf("it has %d entries, want %d", d.size, want)
	}
	d.sweep(holderLife)
	if d.size+len(d.keys)+len(d.registrants) > 0 {
		t.Errorf("%d entries are left", d.size)
	}
}

func TestNearestMembersComeFirst(t *testing.T) {
	h := newWorld(6, 4, 4, 4, 4).hosts[0]
	var tiers []string
	for _, m := range h.Nearest(8) {
		tiers = append(tiers, h.Place.TierOf(m.Place).String())
	}
	if got, want := fmt.Sprint(tiers), "[pop pop pop area area area area network]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestAPullerThatBeganAloneHearsOfALaterHolderAtOnce(t *testing.T) {
	w := newWorld(9, 8)
	key, puller := w.key(), w.hosts[0]
	puller.Seek(w.now, key)
	w.run(time.Second)
	w.hosts[1].Hold(w.now, key)
	w.run(100 * time.Millisecond)
	if len(puller.atSettle) != 0 || !puller.found[w.hosts[1].ID] {
		t.Errorf("it settled with %d members, and now knows %d", len(puller.atSettle), len(puller.found))
	}
	answers := w.sent[Answer]
	w.hosts[2].Hold(w.now, key)
	w.run(100 * time.Millisecond)
	if more := w.sent[Answer] - answers; more != 0 {
		t.Errorf("the site's second holder caused %d answers", more)
	}
}
