package dht

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"hither/internal/core/index"
)

func newEnv() *env {
	return &env{Policy: Defaults(), now: time.Hour, rng: rand.New(rand.NewPCG(1, 2)), out: new(Outbox)}
}

func testAddr(i int) netip.AddrPort {
	return netip.MustParseAddrPort(fmt.Sprintf("10.%d.%d.1:1", i/256, i%256))
}

func TestAReplyMustMatchBothTransactionAndAddress(t *testing.T) {
	var tx transactions
	tx.add(&query{to: Contact{Addr: testAddr(1)}, transaction: 7, due: 3, forTask: true})
	tx.add(&query{to: Contact{Addr: testAddr(2)}, transaction: 8, due: 2})
	seven := []byte{0, 0, 0, 7}
	if tx.find(testAddr(2), seven) >= 0 || tx.find(testAddr(1), seven[1:]) >= 0 || tx.find(testAddr(1), seven) != 0 {
		t.Error("the wrong replies match")
	}
	if tx.nextDue() != 2 || tx.forMaintenance() != 1 {
		t.Errorf("the next is due at %v, and %d are for maintenance", tx.nextDue(), tx.forMaintenance())
	}
	tx.remove(0)
	tx.remove(0)
	if tx.nextDue() != never || tx.forTasks != 0 {
		t.Errorf("%+v is left", tx)
	}
}

func TestATokenIsValidOnlyWithItsIssuer(t *testing.T) {
	ours, theirs, addr := tokens{ID{1}}, tokens{ID{2}}, testAddr(1).Addr()
	token := ours.issue(addr, tokenEpoch)
	if !ours.valid(&token, addr, 3*tokenEpoch-1) || ours.valid(&token, addr, 3*tokenEpoch) || theirs.valid(&token, addr, tokenEpoch) {
		t.Error("it must be valid for two epochs, and only with the node that issued it")
	}
}

func TestTheQuotaAppliesToHalfFullStores(t *testing.T) {
	var q quota
	q.resetIfDue(0, time.Hour)
	allowed := func(addr string, size int) (n int) {
		for range 100 {
			if q.take(netip.MustParseAddr(addr), size, 1000) {
				n++
			}
		}
		return n
	}
	got := []int{allowed("2001:db8::1", 499), allowed("2001:db8::1", 500), allowed("2001:db8::2", 500), allowed("192.0.2.1", 1000)}
	for _, now := range []time.Duration{time.Hour - 1, time.Hour} {
		q.resetIfDue(now, time.Hour)
		got = append(got, allowed("2001:db8::1", 500))
	}
	if want := []int{100, quotaPerHost, 0, 0, 0, quotaPerHost}; !slices.Equal(got, want) {
		t.Errorf("allowed %v, want %v", got, want)
	}
}

func TestNamesWithMorePublishersComeFirstAndExpireLast(t *testing.T) {
	var store nameStore
	at := nameKey{Global, KeyOf("sintel")}
	for i, name := range []string{"sintel trailer", "sintel", "sintel"} {
		if !store.put(at, Item{Name: name}, publisher{testAddr(i), time.Duration(i)}, new(quota)) {
			t.Fatalf("%q was refused", name)
		}
	}
	var page Message
	store.get(at, "sintel", 1, &page)
	if page.Total != 2 || !slices.Equal(page.Items, []Item{{Name: "sintel trailer", Publishers: 1}}) {
		t.Errorf("after the first of %d names come %v", page.Total, page.Items)
	}
	store.expire(2)
	page.Reset()
	store.get(at, "sintel", 0, &page)
	if store.size != 1 || !slices.Equal(page.Items, []Item{{Name: "sintel", Publishers: 1}}) {
		t.Errorf("%d names are left: %v", store.size, page.Items)
	}
}

func TestEachScopeHasItsOwnProviders(t *testing.T) {
	var store providerStore
	store.put(Local, &index.Entry{Hash: index.Hash(film), Addr: testAddr(1), Seen: 10}, new(quota), newEnv().rng)
	if store.holding(Local, film) == nil || store.holding(Global, film) != nil || store.holding(Local, ID{1}) != nil {
		t.Error("the provider is not listed in exactly one place")
	}
	store.expire(time.Minute)
	if torrents, providers := store.size(); torrents+providers > 0 {
		t.Errorf("%d torrents and %d providers did not expire", torrents, providers)
	}
}

func TestTheDetourTradesDistanceForCost(t *testing.T) {
	s := newShortlist(3)
	for _, c := range []candidate{{distance: 1 << 30, cost: 0}, {distance: 1 << 10, cost: 5}, {distance: 1 << 12, cost: 3}, {distance: 1 << 40, cost: 0}} {
		s.insert(c)
	}
	for detour, want := range map[float64]int{0: 0, 0.5: 0, 2: 1, math.Inf(1): 2} {
		if got := s.next(detour); got != want {
			t.Errorf("a detour of %v picks candidate %d, want %d", detour, got, want)
		}
	}
}

func TestInvalidIDsCannotCrowdAShortlist(t *testing.T) {
	s := newShortlist(mainlineK)
	s.insert(candidate{distance: 1000})
	for d := range distance(100) {
		s.insert(candidate{distance: 100 - d, cost: invalidIDPenalty})
	}
	if got := s.closest(); len(got) != mainlineK+1 || got[0].distance != 1 || got[mainlineK].invalidID() {
		t.Errorf("the closest are %v", got)
	}
}

func TestAScheduleBacksOffWhileASmallDHTChanges(t *testing.T) {
	var s schedule
	var pauses []time.Duration
	for i, closest := range []distance{1, 2, 3, 3, 3} {
		s.begin()
		if i == 4 {
			s.runNow(0)
		}
		s.finish(newEnv(), runResult{closest: closest, smallDHT: true}, time.Hour, false)
		pauses = append(pauses, s.pause)
	}
	if want := []time.Duration{time.Second, 4 * time.Second, 16 * time.Second, time.Hour, time.Second}; !slices.Equal(pauses, want) {
		t.Errorf("the pauses are %v, want %v", pauses, want)
	}
}

func TestTheSchedulerKeepsJobsForSearches(t *testing.T) {
	e, o := newEnv(), &overlay{table: table{size: 1}}
	s := scheduler{env: e, routing: &routing{overlays: []*overlay{o}}}
	repeating := &task{repeats: true}
	for range 100 {
		s.addPublication(&publication{task: repeating, overlay: o})
	}
	searches := 0
	dispatch := func() {
		s.dispatch(func(t *task) { searches++; s.countJobs(t, 1) }, func(p *publication) { s.countJobs(p.task, 1) })
	}
	dispatch()
	for range 100 {
		s.addSearch(&task{repeats: true, publications: []*publication{{overlay: o}}})
	}
	dispatch()
	if repeating.jobs != maxPublishingJobs || searches != maxJobs-maxPublishingJobs || s.alarm.at != never {
		t.Errorf("%d publications and %d searches run, and the alarm is at %v", repeating.jobs, searches, s.alarm.at)
	}
	s.countJobs(repeating, -1)
	if s.alarm.at != e.now {
		t.Error("the end of a job does not wake the scheduler")
	}
}

func TestOnlyAMinorityOfStockNodesIsSkipped(t *testing.T) {
	for hitherNodes, wantSkipped := range map[int]int{1: 0, 2: 1} {
		e, o := newEnv(), &overlay{table: table{k: mainlineK}}
		for i := range 1 + hitherNodes {
			o.table.insert(&entry{Contact: Contact{ID: ID{0x80, byte(i)}, Addr: testAddr(i)}, hither: i > 0})
		}
		var skipped []netip.AddrPort
		for range 10 {
			skipped = reserveQueries(e, o, &film, true)
		}
		if paused := o.busyUntil > e.now; len(skipped) != wantSkipped || paused != (wantSkipped == 0) {
			t.Errorf("beside %d Hither nodes, it skips %v, and paused is %v", hitherNodes, skipped, paused)
		}
	}
}
