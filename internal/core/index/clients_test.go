package index

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

var (
	overIPv4 = netip.MustParseAddrPort("10.0.0.1:1")
	overIPv6 = netip.MustParseAddrPort("[2001:db8::1]:1")
)

// announceAll makes announces such as "4:started", by the IP version and the event. A seed
// and a leecher announce with no event.
func announceAll(x *Index, id ClientID, story string) (entries []Entry, last Answer) {
	for step := range strings.FieldsSeq(story) {
		version, event, _ := strings.Cut(step, ":")
		e := Entry{Addr: overIPv4, Client: id, Seen: 1000, Seed: event == "seed" || event == "completed", Gone: event == "stopped"}
		if version == "6" {
			e.Addr = overIPv6
		}
		q := Query{Want: 50, BothFamilies: true, Room: roomy, Started: event == "started", Completed: strings.HasPrefix(event, "completed")}
		x.Announce(&e, &q, &last)
		entries = append(entries, e)
	}
	return entries, last
}

func TestEachPeerAndDownloadCountsOnce(t *testing.T) {
	for _, c := range []struct {
		id    ClientID
		story string
		want  Counts
	}{
		{ClientID{}, "4:started 4:completed 4:started 4:completed 4:started 4:completed", Counts{1, 0, 1}},
		{ClientID{}, "4:started 4:seed 4:completed 4:completed", Counts{1, 0, 1}},
		{ClientID{}, "4:completed 4:completed", Counts{1, 0, 1}},
		{ClientID{}, "4:seed 4:completed", Counts{1, 0, 0}},
		{ClientID{}, "4:seed 4:leecher 4:completed", Counts{1, 0, 1}},
		{ClientID{}, "4:started 4:completed-in-part 4:completed-in-part", Counts{0, 1, 0}},
		{ClientID{}, "4:started 4:completed 4:stopped 4:stopped", Counts{0, 0, 1}},
		{ClientID{}, "4:started 4:completed 4:stopped 6:started", Counts{0, 1, 1}},
		{ClientID{}, "4:started 6:started 4:completed 6:completed", Counts{2, 0, 2}},
		{ClientID{1}, "4:started 6:started", Counts{0, 1, 0}},
		{ClientID{1}, "4:started 6:started 4:completed", Counts{1, 0, 1}},
		{ClientID{1}, "4:started 6:started 4:completed 6:completed 6:started 6:completed", Counts{1, 0, 1}},
		{ClientID{1}, "4:started 6:started 4:completed 4:stopped 6:completed", Counts{1, 0, 1}},
		{ClientID{1}, "4:started 6:completed 4:completed", Counts{1, 0, 1}},
		{ClientID{1}, "4:started 6:started 6:stopped", Counts{0, 1, 0}},
	} {
		x, follower, restored := newFixture(t, Config{}), newFixture(t, Config{}), newFixture(t, Config{})
		log, last := announceAll(x.Index, c.id, c.story)
		for _, e := range log {
			follower.Apply(&e, roomy)
		}
		for _, e := range entries(x.Index) {
			restored.Apply(&e, roomy)
		}
		for _, got := range []Counts{last.Counts, x.Counts(Hash{}), follower.Counts(Hash{}), restored.Counts(Hash{})} {
			if got != c.want {
				t.Errorf("%s with ID %x: got %+v, want %+v", c.story, c.id, got, c.want)
			}
		}
	}
}

func TestDownloadsThatTwoIndexesCountAtOnceAddUp(t *testing.T) {
	for other, want := range map[ClientID]int{{1}: 1, {2}: 2} {
		a, b := newFixture(t, Config{}), newFixture(t, Config{})
		fromA, _ := announceAll(a.Index, ClientID{1}, "4:started 4:completed")
		fromB, _ := announceAll(b.Index, other, "6:started 6:completed")
		for range 2 { // A message may be sent twice.
			for i := range fromA {
				a.Apply(&fromB[i], roomy)
				b.Apply(&fromA[i], roomy)
			}
		}
		if a.Counts(Hash{}).Completed != want || b.Counts(Hash{}).Completed != want {
			t.Errorf("got %+v and %+v, want %d downloads", a.Counts(Hash{}), b.Counts(Hash{}), want)
		}
	}
}

func TestTheCountOfAnEmptySwarmExpires(t *testing.T) {
	d := newFixture(t, Config{})
	announceAll(d.Index, ClientID{}, "4:started 4:completed")
	for _, step := range []struct {
		before Time
		want   int
	}{{1001, 1}, {1000 + keepEmptied, 1}, {1001 + keepEmptied, 0}} {
		d.Expire(new(Cursor), 100, step.before)
		if swarms, _ := d.Size(); swarms != 0 || d.Counts(Hash{}) != (Counts{Completed: step.want}) {
			t.Errorf("before %d: %d swarms and %+v", step.before, swarms, d.Counts(Hash{}))
		}
	}
}

func TestPeersAgainstARecount(t *testing.T) {
	rng, x := rand.New(rand.NewPCG(7, 8)), newFixture(t, Config{PerHost: 1000})
	listed := map[netip.AddrPort]Entry{}
	for range 3000 {
		e := Entry{
			Addr:   netip.AddrPortFrom([]netip.AddrPort{overIPv4, overIPv6}[rng.IntN(2)].Addr(), uint16(1+rng.IntN(150))),
			Client: ClientID{4: byte(rng.IntN(200))}, Seed: rng.IntN(3) == 0, Gone: rng.IntN(4) == 0,
		}
		var a Answer
		x.Announce(&e, &Query{Want: 1000, BothFamilies: true, Room: roomy, Completed: rng.IntN(2) == 0}, &a)
		listed[e.Addr] = e
		if e.Gone {
			delete(listed, e.Addr)
		}

		type peer struct {
			id   ClientID
			addr netip.AddrPort
		}
		seeds, others := map[peer]bool{}, 0
		for addr, other := range listed {
			p := peer{id: other.Client}
			if p.id == (ClientID{}) {
				p.addr = addr
			}
			seeds[p] = seeds[p] || other.Seed
			isOwn := addr == e.Addr || p == peer{id: e.Client}
			if !e.Gone && !isOwn && (!e.Seed || !other.Seed) {
				others++
			}
		}
		want := Counts{Completed: a.Completed}
		for _, seed := range seeds {
			if seed {
				want.Seeds++
			} else {
				want.Leechers++
			}
		}
		given := slices.AppendSeq(slices.Collect(a.Addrs(0)), a.Addrs(1))
		if a.Counts != want || x.Peers() != len(seeds) || len(given) != others {
			t.Fatalf("%+v gets %+v and %d addresses, want %+v and %d", e, a.Counts, len(given), want, others)
		}
	}
}

func TestAClientWithTooManyAddressesBreaksNoCount(t *testing.T) {
	x := newFixture(t, Config{PerHost: 1000})
	for _, gone := range []bool{false, true} {
		for port := range uint16(300) {
			x.Announce(&Entry{Addr: netip.AddrPortFrom(overIPv4.Addr(), 1+port), Client: ClientID{1}, Gone: gone}, &Query{Room: roomy}, new(Answer))
		}
		if want := map[bool]int{false: 1 + 300 - maxAddresses, true: 0}[gone]; x.Peers() != want {
			t.Errorf("got %d peers, want %d", x.Peers(), want)
		}
	}
}
