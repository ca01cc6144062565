package cluster

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"hither/internal/core/keyword"
)

var modes = []Mode{Switched, ByDistance, ByTrend}

func TestPeersThatStartTogetherClusterAsTheNetworkIsBuilt(t *testing.T) {
	for seed := range uint64(10) {
		w := newWorld(t, seed, Metric(seed%2))
		w.populate(3, 5)
		w.checkSites()
	}
}

func TestHalvesThatFormedApartSoonBecomeOne(t *testing.T) {
	w := newWorld(t, 1, RoundTrip)
	w.populate(2, 15)
	w.bootstrap = len(w.nodes)
	w.populate(2, 15)
	for _, n := range w.nodes[len(w.nodes)-2:] {
		n.Meet(w.now, w.nodes[n.group].addr)
		w.flush(n)
	}
	w.pass(time.Minute)
	w.checkSites()
}

func TestAPeerThatMovesRejoins(t *testing.T) {
	w := newWorld(t, 1, RoundTrip)
	w.populate(3, 4)
	w.nodes[11].group = 0
	w.pass(time.Hour)
	w.checkSites()
}

func TestALargeSiteHasSeveralBottomClustersAndAllAreReached(t *testing.T) {
	w := newWorld(t, 1, RoundTrip)
	w.populate(1, 80)
	w.checkSites()
	bottoms := map[string]int{}
	for i, n := range w.nodes {
		bottoms[n.Status().ID]++
		n.Publish(w.now, item(fmt.Sprint("n", i)), n.addr.Port())
	}
	if largest := slices.Max(slices.Collect(maps.Values(bottoms))); largest > bottomSize {
		t.Errorf("a bottom cluster has %d peers", largest)
	}
	for i := 1; i < len(w.nodes); i += 7 {
		w.finds(w.nodes[0], fmt.Sprint("n", i), ByDistance, w.nodes[i])
	}
}

func TestTheNearestHolderComesFirstEvenOnceTheDelegatesAreDead(t *testing.T) {
	w := newWorld(t, 1, RoundTrip)
	w.populate(3, 8)
	asker := w.nodes[3]
	delegates := map[*testNode]bool{}
	for _, level := range asker.Status().Levels {
		delegates[w.nodes[slices.IndexFunc(w.nodes, func(n *testNode) bool { return n.addr == level.Peers[0].Addr })]] = true
	}
	var holders [3]*testNode
	for _, n := range w.nodes {
		if n != asker && !delegates[n] {
			holders[n.group] = n
		}
	}
	w.publish(item("Sintel.mkv"), holders[:]...)
	w.publish(item("Bunny.mkv", "comedy"), holders[2])
	for _, dead := range []bool{false, true} {
		for n := range delegates {
			n.dead = dead
		}
		for _, mode := range modes {
			w.finds(asker, "SINTÉL", mode, holders[0])
			w.finds(asker, "comedy video", mode, holders[2])
		}
	}
	if levels := asker.Status().Levels; len(delegates) < 2 || len(levels) < 2 {
		t.Errorf("%d delegates died, and the table is %v", len(delegates), levels)
	}
	for n := range delegates {
		if asker.routing.tables[Distances].find(n.addr) >= 0 {
			t.Errorf("%s is still in the table", n.addr)
		}
	}
}

func TestATrendClusterOutlivesItsKeepers(t *testing.T) {
	w := newWorld(t, 1, RoundTrip)
	w.populate(3, 10)
	holder := w.nodes[29]
	w.publish(item("sintel"), holder)
	keepers := func() (list []*testNode) {
		return slices.DeleteFunc(slices.Clone(w.nodes), func(n *testNode) bool { return n.dead || len(n.rosters.members[elementOf("sintel")]) == 0 })
	}
	first := keepers()
	if len(first) != maxKeepers {
		t.Fatalf("there are %d keepers", len(first))
	}
	asker := w.nodes[slices.IndexFunc(w.nodes, func(n *testNode) bool { return !slices.Contains(first, n) })]
	for _, n := range first[1:] {
		n.dead = true
	}
	w.finds(asker, "sintel", ByTrend, holder)
	first[0].dead = true
	w.pass(enrolEvery + time.Minute)
	w.finds(asker, "sintel", ByTrend, holder)

	holder.Withdraw(w.now, item("sintel").Hash)
	if o, _ := w.search(asker, "sintel", Switched); len(o.Holders) > 0 {
		t.Errorf("what is withdrawn is found at %v", o.Holders)
	}
	if w.pass(memberLifetime + longestRejoinPause); len(keepers()) > 0 {
		t.Error("its holder stays a member")
	}
}

func TestCountedRequestsSwitchTheSearch(t *testing.T) {
	w := newWorld(t, 1, RoundTrip)
	w.populate(3, 14)
	asker := w.nodes[0]
	mates := slices.DeleteFunc(slices.Clone(w.nodes[1:]), func(n *testNode) bool { return n.group != 0 })
	w.publish(item("hit"), mates...)
	w.publish(item("rarity"), w.nodes[2])
	if o := w.finds(asker, "rarity", Switched, w.nodes[2]); o.Popular || o.Holders[0].Via != ByTrend {
		t.Errorf("rare content: %+v", o)
	}
	for range 50 {
		w.search(mates[0], "hit", Switched)
	}
	if o, _ := w.search(asker, "hit", Switched); o.Popular {
		t.Error("one asker made it popular")
	}
	for _, n := range mates {
		w.search(n, "hit", Switched)
	}
	o, _ := w.search(asker, "hit", Switched)
	if !o.Popular || len(o.Holders) < w.policy.Enough {
		t.Errorf("popular content: %+v", o)
	}
	for _, p := range w.sent {
		if p.Search == o.Search && !slices.ContainsFunc(mates, func(n *testNode) bool { return n.addr == p.To }) {
			t.Errorf("the search left the site, for %s", p.To)
		}
	}
	if d, hit := mates[0].demand, topicOf(keyword.Words{"hit"}); d.rate(w.now, hit, host{}) < popular || d.rate(w.now+demandLifetime, hit, host{}) > 0 {
		t.Error("it is popular for ever")
	}
}

func TestAPeersElementsAreTheCommonestOfWhatItPublishes(t *testing.T) {
	w := newWorld(t, 1, RoundTrip)
	w.populate(1, 2)
	n := w.nodes[1]
	for i := range 200 {
		n.Publish(w.now, item(fmt.Sprint(i, " cat"), "pets"), n.addr.Port())
	}
	w.pass(time.Minute)
	if trends := n.Status().Trends; len(trends) != maxTrends || !slices.Equal(trends[:3], []string{"video", "pets", "cat"}) {
		t.Errorf("its elements are %q", trends)
	}
	if o := w.finds(w.nodes[0], "7 cat", Switched, n); len(o.Holders[0].Items) != 1 {
		t.Errorf("it lists %v", o.Holders[0].Items)
	}
	if o, _ := w.search(n, "pets", Switched); len(o.Own) != MaxItems {
		t.Errorf("it finds %d of its own", len(o.Own))
	}
}
