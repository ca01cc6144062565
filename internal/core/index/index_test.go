package index

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"hither/internal/core/ally"
	"hither/internal/core/place"
)

// A fixture holds an index, and the providers that a test has announced to it.
type fixture struct {
	*Index
	t     testing.TB
	now   Time
	known map[netip.AddrPort]*Entry
	count int
}

var roomy = Room{Swarm: true, Provider: true}

func newFixture(t testing.TB, cfg Config) *fixture {
	cfg.PerHost = cmp.Or(cfg.PerHost, 100)
	return &fixture{Index: New(cfg, rand.New(rand.NewPCG(1, 2))), t: t, now: 1000, known: map[netip.AddrPort]*Entry{}}
}

// provider returns one that has yet to announce, at an address that says nothing of its place.
func (d *fixture) provider(site string) *Entry {
	d.count++
	n := uint32(d.count) * 2654435761
	e := &Entry{Addr: netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)}), 6881)}
	e.Site, _ = place.Parse(site)
	return e
}

func (d *fixture) ask(e *Entry, q Query) (peers []*Entry, a Answer) {
	e.Seen, q.Room, d.known[e.Addr] = d.now, roomy, e
	d.Announce(e, &q, &a)
	for family, size := range []int{size4, size6} {
		for c := range slices.Chunk(a.Peers[family], size) {
			peer := d.known[addrOf(c)]
			if peer == nil || peer == e || peer.Gone || slices.Contains(peers, peer) || e.Seed && peer.Seed {
				d.t.Fatalf("%v is given %v, which is %+v", e.Addr, addrOf(c), peer)
			}
			peers = append(peers, peer)
		}
	}
	if len(peers) > q.Want {
		d.t.Fatalf("%d peers where %d were wanted", len(peers), q.Want)
	}
	return peers, a
}

func (d *fixture) fill(n int, site string) (added []*Entry) {
	for range n {
		added = append(added, d.provider(site))
		d.ask(added[len(added)-1], Query{})
	}
	return added
}

func (d *fixture) seed(site string) *Entry {
	e := d.provider(site)
	e.Seed = true
	d.ask(e, Query{})
	return e
}

func (d *fixture) leave(e *Entry) {
	e.Gone = true
	d.ask(e, Query{})
}

// tiers returns a list such as "5 pop, 3 area".
func tiers(asker *Entry, peers []*Entry) (s string) {
	for i, n := 0, 1; i < len(peers); i, n = i+1, n+1 {
		if tier := asker.Site.TierOf(peers[i].Site); i+1 == len(peers) || tier != asker.Site.TierOf(peers[i+1].Site) {
			s, n = fmt.Sprintf("%s%d %s, ", s, n, tier), 0
		}
	}
	return s
}

func TestTheFewMatesAmongTenThousandComeFirst(t *testing.T) {
	d := newFixture(t, Config{})
	d.fill(9965, "as2/4/2")
	d.fill(20, "as1/2/3")
	d.fill(10, "as1/1/2")
	d.fill(5, "as1/1/3")
	asker := d.provider("as1/1/3")
	if peers, _ := d.ask(asker, Query{Want: 50}); tiers(asker, peers) != "5 pop, 10 area, 20 network, 15 world, " {
		t.Error(tiers(asker, peers))
	}
}

func TestALargeSiteStillLearnsAWayAcrossEachBorder(t *testing.T) {
	d := newFixture(t, Config{Geography: true})
	in := place.Geo{Continent: "EU", Country: "IT"}
	for _, site := range slices.Concat(slices.Repeat([]string{"as1/1/1"}, 9000), []string{"as1/1/2", "as1/2/1", "as2"}) {
		e := d.provider(site)
		e.Geo = in
		d.ask(e, Query{})
	}
	asker := d.provider("as1/1/1")
	asker.Geo = in
	if peers, _ := d.ask(asker, Query{Want: 50}); tiers(asker, peers) != "47 pop, 1 area, 1 network, 1 world, " {
		t.Error(tiers(asker, peers))
	}
}

func TestAnswersRotateEvenlyAcrossSitesOfAnySize(t *testing.T) {
	d := newFixture(t, Config{})
	all := d.fill(900, "big")
	for i := range 100 {
		all = append(all, d.fill(1, fmt.Sprint("small", i))...)
	}
	asker, given := d.provider("home"), map[*Entry]int{}
	for range 4000 {
		peers, _ := d.ask(asker, Query{Want: 50})
		for _, peer := range peers {
			given[peer]++
		}
	}
	for _, e := range all {
		if given[e] < 140 || given[e] > 260 {
			t.Fatalf("a peer in %s was given %d times, where 200 is its share", e.Site, given[e])
		}
	}
}

// distance is the order of an answer, worked out for one pair.
func distance(asker, peer *Entry, allies ally.Rules) place.Cost {
	if tier := asker.Site.TierOf(peer.Site); tier <= place.Network {
		return tier.Cost()
	}
	return place.Advice{Priority: allies.Priority(asker.Site.Network, peer.Site.Network, ally.Content{})}.Cost(asker.Geo.TierOf(peer.Geo))
}

var (
	someSites = []string{"", "a", "a/1", "a/1/1", "a/1/2", "a/2/1", "b/1/1", "b/1", "c", "d", "e/1/1"}
	someGeos  = []place.Geo{
		{},
		{Continent: "EU"},
		{Continent: "EU", Country: "IT"},
		{Continent: "EU", Country: "IT", Region: "IT-21"},
		{Continent: "EU", Country: "IT", Region: "IT-25"},
		{Continent: "EU", Country: "FR", Region: "FR-IDF"},
		{Continent: "AS", Country: "JP"},
	}
)

// churn has providers come, move, finish and leave.
func (d *fixture) churn(rng *rand.Rand, steps int, q Query, answered func(asker *Entry, q Query, peers []*Entry, a Answer)) {
	var present []*Entry
	for range steps {
		d.now += Time(rng.IntN(2))
		if len(present) == 0 || rng.IntN(2) == 0 {
			e := d.provider("")
			if rng.IntN(5) == 0 {
				ip := netip.MustParseAddr("2001:db8::").As16()
				copy(ip[12:], e.Addr.Addr().AsSlice())
				e.Addr = netip.AddrPortFrom(netip.AddrFrom16(ip), 1)
			}
			present = append(present, e)
		}
		i := rng.IntN(len(present))
		e := present[i]
		if e.Seen == 0 || rng.IntN(4) == 0 {
			e.Site, _ = place.Parse(someSites[rng.IntN(len(someSites))])
			e.Geo, e.Seed = someGeos[rng.IntN(len(someGeos))], rng.IntN(3) == 0
		}
		e.Gone = rng.IntN(8) == 0
		if e.Gone {
			present = slices.Delete(present, i, i+1)
		}
		q.Want, q.Completed = []int{0, 1, minAnswerToReserve - 1, 50, 2000}[rng.IntN(5)], e.Seed
		peers, a := d.ask(e, q)
		answered(e, q, peers, a)
	}
}

func TestAgainstSortingEveryone(t *testing.T) {
	allies, _ := ally.ParseAll([]string{"c priority=2", "d for=a", "b priority=2", "e type=video"})
	d := newFixture(t, Config{Geography: true, PerHost: 10_000})
	d.churn(rand.New(rand.NewPCG(3, 4)), 2500, Query{Allies: allies}, func(asker *Entry, q Query, peers []*Entry, a Answer) {
		var got, want []place.Cost
		var counts Counts
		for _, e := range d.known {
			switch {
			case e.Gone:
				continue
			case e.Seed:
				counts.Seeds++
			default:
				counts.Leechers++
			}
			if !asker.Gone && e != asker && (!e.Seed || !asker.Seed) && familyOf(e.Addr) == familyOf(asker.Addr) {
				want = append(want, distance(asker, e, allies))
			}
		}
		for _, peer := range peers {
			got = append(got, distance(asker, peer, allies))
		}
		slices.Sort(want)
		want = want[:min(len(want), q.Want)]
		// The last peers may be those reserved for outer tiers.
		if q.Want == 50 && slices.IsSorted(got) && len(got) == len(want) {
			exact := min(len(got), q.Want-place.Levels*q.Want/reservedShare)
			exact = min(exact, len(slices.DeleteFunc(slices.Clone(got), func(c place.Cost) bool { return c > got[0] })))
			got, want = got[:exact], want[:exact]
		}
		if !slices.Equal(got, want) || a.Seeds != counts.Seeds || a.Leechers != counts.Leechers {
			t.Fatalf("%+v wants %d, and gets\n%x, not\n%x; counts %v, want %v", asker, q.Want, got, want, a.Counts, counts)
		}
	})
	for c, done := new(Cursor), false; !done; {
		done = d.Expire(c, 7, d.now+1)
	}
	if swarms, providers := d.Size(); swarms+providers+len(d.places[0].ids)+len(d.places[1].ids) != 0 {
		t.Errorf("%d swarms, %d providers and the names %v %v are left", swarms, providers, d.places[0].ids, d.places[1].ids)
	}
}

func entries(x *Index) (all []Entry) {
	for c, done := new(Cursor), false; !done; {
		all, done = x.Entries(c, 1<<20, all)
	}
	return all
}

func TestEntriesMakeTheSameIndex(t *testing.T) {
	cfg := Config{Geography: true, PerHost: 10_000, FarLinks: 3, Border: place.Area}
	d, follower, restored := newFixture(t, cfg), newFixture(t, cfg), newFixture(t, cfg)
	d.churn(rand.New(rand.NewPCG(5, 6)), 2000, Query{LimitFarPeers: true, BothFamilies: true}, func(e *Entry, _ Query, _ []*Entry, _ Answer) {
		follower.Apply(e, roomy)
	})
	want := entries(d.Index)
	for _, e := range want {
		restored.Apply(&e, roomy)
	}
	for name, other := range map[string]*fixture{"following": follower, "restoring": restored} {
		for i, got := range entries(other.Index) {
			if !reflect.DeepEqual(got, want[i]) {
				t.Fatalf("%s gives %+v, want %+v", name, got, want[i])
			}
		}
	}
	if follower.providers != len(want) || !slices.ContainsFunc(want, func(e Entry) bool { return e.Link.To.IsValid() && e.Completed > 0 }) {
		t.Error("the entries are not all there")
	}
}

func TestOnlyTheSilentExpireWhileSwarmsComeAndGo(t *testing.T) {
	d := newFixture(t, Config{})
	var stay []*Entry
	for i := range 300 {
		e := d.provider("a")
		e.Hash[0], d.now = byte(i%120), Time(1000+i%7/6)
		if d.ask(e, Query{}); d.now > 1000 {
			stay = append(stay, e)
		}
	}
	for c := new(Cursor); !d.Expire(c, 5, 1001); {
		d.leave(stay[0])
		e := d.provider("a")
		e.Hash[1], d.now = byte(d.count), 1001
		d.ask(e, Query{})
		stay = append(stay[1:], e)
	}
	if _, providers := d.Size(); providers != len(stay) {
		t.Errorf("%d providers are left, want %d", providers, len(stay))
	}
}

func TestLimits(t *testing.T) {
	d := newFixture(t, Config{PerHost: 2})
	try := func(addr string, hash byte, room Room) Refusal {
		var a Answer
		d.Announce(&Entry{Addr: netip.MustParseAddrPort(addr), Hash: Hash{hash}}, &Query{Room: room}, &a)
		return a.Refusal
	}
	got := []Refusal{
		try("10.0.0.1:1", 0, roomy), try("10.0.0.1:2", 0, roomy), try("10.0.0.1:3", 0, roomy), try("10.0.0.2:1", 0, roomy),
		try("[2001:db8::1]:1", 0, roomy), try("[2001:db8::2]:1", 0, roomy), try("[2001:db8::3]:1", 0, roomy),
		try("10.0.0.1:1", 1, Room{Provider: true}), try("10.0.0.3:1", 0, Room{}), try("10.0.0.1:1", 0, Room{}),
	}
	want := []Refusal{2: TooManyAtHost, 6: TooManyAtHost, 7: NoRoomForSwarm, 8: NoRoomForProvider, 9: NotRefused}
	if !slices.Equal(got, want) {
		t.Errorf("%v, want %v", got, want)
	}
}

func TestAnAnswerDoesNotAllocate(t *testing.T) {
	d := newFixture(t, Config{Geography: true, FarLinks: 3, Border: place.Network})
	d.fill(500, "b")
	asker := d.fill(20, "a/1/1")[0]
	asker.Geo = someGeos[3]
	allies, _ := ally.ParseAll([]string{"b"})
	var a Answer
	for _, limited := range []bool{false, true} {
		q := Query{Want: 50, LimitFarPeers: limited, Allies: allies}
		if n := testing.AllocsPerRun(100, func() { d.Announce(asker, &q, &a) }); n != 0 || len(a.Peers[0]) == 0 {
			t.Errorf("%v allocations for %d bytes", n, len(a.Peers[0]))
		}
	}
}

func BenchmarkAnnounce(b *testing.B) {
	for _, w := range []struct{ swarms, size int }{{1, 1000}, {1, 1_000_000}, {1000, 1000}} {
		b.Run(fmt.Sprint(w.swarms, "x", w.size), func(b *testing.B) {
			d := newFixture(b, Config{FarLinks: 5, Border: place.Network})
			all, a := make([]Entry, w.swarms*w.size), new(Answer)
			for i := range all {
				all[i] = *d.provider(fmt.Sprintf("as%d/%d/%d", i%7, i%5, i%11))
				all[i].Seed = i%4 == 0
				be.PutUint32(all[i].Hash[:], d.rng.Uint32N(uint32(w.swarms)))
				d.Announce(&all[i], &Query{Want: 50, LimitFarPeers: true, Room: roomy}, a)
			}
			for i := 0; b.Loop(); i++ {
				d.Announce(&all[i%len(all)], &Query{Want: 50, LimitFarPeers: true}, a)
			}
		})
	}
}
