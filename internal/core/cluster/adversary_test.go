package cluster

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"hither/internal/core/keyword"
)

func stranger(i int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{30, byte(i >> 16), byte(i >> 8), byte(i)}), 1)
}

func TestALiarCannotSeemNear(t *testing.T) {
	for _, metric := range []Metric{RoundTrip, Hops} {
		w := newWorld(t, 1, metric)
		w.populate(3, 5)
		asker, honest, liar := w.nodes[3], w.nodes[6], w.nodes[14]
		path := asker.routing.tables[Distances].self
		// The liar claims to be the oldest peer, to be in the asker's bottom cluster, and to be no hops away.
		liar.lie = func(m *Message, hops *int) {
			m.From.Rank, m.From.Founded, m.From.Paths[Distances], *hops = 0, 0, path, 0
		}
		w.publish(item("sintel"), honest, liar)
		w.pass(time.Hour)
		w.nodes = w.nodes[:14]
		w.checkSites() // The liar is left out of this check.
		w.nodes = append(w.nodes, liar)
		if o := w.finds(asker, "sintel", Switched, honest); len(o.Holders) != 2 {
			t.Errorf("holders %v", o.Holders)
		}
		if _, mates := asker.Site(); slices.Contains(mates, liar.addr.Addr()) || asker.routing.tables[Distances].self != path {
			t.Errorf("it has become a mate, among %v, or has moved the asker", mates)
		}
	}
}

func TestANeighbourThatKeepsMovingSeldomMovesUs(t *testing.T) {
	w := newWorld(t, 1, RoundTrip)
	w.populate(2, 3)
	victim, liar := w.nodes[1], w.nodes[5]
	liar.lie = func(m *Message, _ *int) {
		m.From.Founded, m.From.Paths[Distances] = uint64(time.Hour*2-w.now), Path(w.rng.Uint32())
	}
	moves := 0
	for range 3600 {
		was := victim.routing.tables[Distances].self
		liar.rpc.ping(victim.addr, func(*answer) {})
		w.flush(liar)
		if w.pass(time.Second); victim.routing.tables[Distances].self != was {
			moves++
		}
	}
	if moves == 0 || moves > 20 {
		t.Errorf("it moved %d times in an hour", moves)
	}
}

func TestAReplyCannotComeBeforeItsRequest(t *testing.T) {
	w := newWorld(t, 1, RoundTrip)
	w.populate(1, 1)
	n, got := w.nodes[0], time.Duration(0)
	n.Tick(w.now)
	n.rpc.ping(stranger(1), func(a *answer) { got = a.RTT })
	first := w.out.Packets[0].Nonce
	n.Tick(w.now + tryTimeout)
	for _, nonce := range []uint64{first + 1, first ^ 1, first} {
		n.Receive(w.now+tryTimeout, stranger(1), 0, &Message{Reply: true, Nonce: nonce})
	}
	if got != tryTimeout {
		t.Errorf("an answer held until the second try took %v", got)
	}
}

func TestLiesAboutPopularityCostRequestsAndNoResult(t *testing.T) {
	w := newWorld(t, 1, RoundTrip)
	w.policy.Reach = 20
	w.populate(3, 14)
	asker, holder := w.nodes[0], w.nodes[41]
	w.publish(item("rarity"), holder)
	_, usual := w.search(asker, "rarity", Switched)
	var asked []*testNode
	for _, n := range w.nodes {
		if slices.ContainsFunc(w.sent, func(p Packet) bool { return p.Counted && p.To == n.addr }) {
			asked = append(asked, n)
		}
	}
	for _, liars := range [][]*testNode{asked[:3], w.nodes} {
		for _, liar := range liars {
			liar.lie = func(m *Message, _ *int) { m.Rating = 255 }
		}
		o, requests := w.search(asker, "rarity", Switched)
		if len(o.Holders) != 1 || requests > usual+w.policy.Reach || o.Popular != (len(liars) > 3) {
			t.Errorf("with %d liars: %d requests, for %d, and %+v", len(liars), requests, usual, o)
		}
	}
}

func TestWhatALiarNamesIsAskedOnceAndNeverAtAPrivateAddress(t *testing.T) {
	w := newWorld(t, 1, RoundTrip)
	w.populate(2, 6)
	asker, holder := w.nodes[0], w.nodes[11]
	w.publish(item("sintel"), holder)
	var forged []Contact
	for _, addr := range []string{"10.0.0.1:80", "127.0.0.1:80", "169.254.0.9:80", "[fd00::1]:80", "[::ffff:10.0.0.1]:80", "224.0.0.1:80", "0.0.0.0:80", "31.0.0.1:0"} {
		forged = append(forged, Contact{netip.MustParseAddrPort(addr), asker.routing.tables[Distances].self})
	}
	victim := stranger(1).Addr()
	for port := range uint16(MaxContacts - len(forged)) {
		forged = append(forged, Contact{netip.AddrPortFrom(victim, 1+port), asker.routing.tables[Distances].self})
	}
	for _, liar := range w.nodes[1:11] {
		liar.lie = func(m *Message, _ *int) {
			m.Contacts, m.Members = append(m.Contacts, forged...), append(m.Members, forged...)
			m.Port, m.Items = 1, []Item{item("something else"), {Name: "sintel", Kind: "<b>"}}
		}
	}
	o := w.finds(asker, "sintel", Switched, holder)
	// A search has three walks, and each tries twice.
	if n := len(slices.DeleteFunc(slices.Clone(w.sent), func(p Packet) bool { return p.To.Addr() != victim || p.Search == 0 })); n == 0 || n > 6 || len(o.Holders) > 1 {
		t.Errorf("the victim got %d requests, and the holders are %v", n, o.Holders)
	}
	w.pass(time.Hour)
	for _, p := range w.sent {
		if p.To.Addr() != victim && !slices.ContainsFunc(w.nodes, func(n *testNode) bool { return n.addr == p.To }) {
			t.Fatalf("it sent to %s", p.To)
		}
	}
}

func TestAForgedSourceGetsAReplyAndAPingAtMost(t *testing.T) {
	w := newWorld(t, 1, RoundTrip)
	w.populate(2, 3)
	n := w.nodes[0]
	for method := range Methods {
		w.watched, w.sent = n, nil
		request := Message{Method: method, Element: 7, Words: keyword.Words{"a"}, From: Sender{Member: true, Paths: n.routing.self().Paths}}
		n.Receive(w.now, stranger(1), 0, &request)
		w.flush(n)
		w.pass(longestRejoinPause)
		sent := slices.DeleteFunc(w.sent, func(p Packet) bool { return p.To != stranger(1) })
		if len(sent) != 2 || !sent[0].Reply || sent[1].Method != Ping || sent[1].From.Member {
			t.Errorf("method %d caused %+v", method, sent)
		}
		if n.routing.tables[Distances].find(stranger(1)) >= 0 || n.rosters.total > 0 {
			t.Errorf("method %d put it in a table or a roster", method)
		}
	}
}

func TestPrivateAddressesAreNotToldToTheInternet(t *testing.T) {
	w := newWorld(t, 1, RoundTrip)
	w.populate(1, 1)
	n, inside := w.nodes[0], netip.MustParseAddrPort("10.0.0.1:1")
	n.peerAnswered(&peer{addr: inside, host: hostOf(inside)})
	n.rosters.enrol(w.now, 7, Contact{Addr: inside})
	for from, want := range map[netip.AddrPort]int{stranger(1): 0, netip.MustParseAddrPort("10.0.0.2:1"): 3} {
		told := 0
		for _, method := range []Method{Table, Roster} {
			n.Receive(w.now, from, 0, &Message{Method: method, Element: 7})
			told += len(w.out.Packets[0].Contacts) + len(w.out.Packets[0].Members)
			w.out.Reset()
		}
		if told != want {
			t.Errorf("%s was told of it %d times", from, told)
		}
	}
}

func TestAFloodFillsNothingBeyondItsLimit(t *testing.T) {
	w := newWorld(t, 1, RoundTrip)
	w.populate(1, 1)
	n := w.nodes[0]
	enrol := func(from netip.AddrPort, element Element) {
		n.Receive(w.now, from, 0, &Message{Method: Enrol, Element: element, Token: n.server.tokens.issue(from, w.now)})
		w.out.Reset()
	}
	for i := range 2000 {
		enrol(netip.AddrPortFrom(stranger(0).Addr(), uint16(1+i)), Element(1000+i))
		enrol(stranger(1+i), 7)
	}
	if _, crowded := n.rosters.nearest(w.now, 7, Contact{}); n.rosters.total != maxKeptOfHost+maxRoster || !crowded {
		t.Errorf("one host and one element have %d places", n.rosters.total)
	}
	for i := range maxKept {
		enrol(stranger(i), Element(5000+i))
	}
	for i := range 3000 {
		sender := Sender{Member: true, Paths: [trees]Path{n.routing.tables[Distances].self ^ 1<<(i%33), Path(i)}}
		n.Receive(w.now, stranger(i/50), 0, &Message{Method: Ask, Counted: true, Words: keyword.Words{fmt.Sprint(i)}, From: sender})
		n.Receive(w.now, stranger(i), 0, &Message{Method: Ask, Counted: true, Words: keyword.Words{"a"}, From: sender})
		n.peerAnswered(&peer{stranger(i), hostOf(stranger(i)), sender, Distance{RTT: time.Duration(i) * time.Millisecond}, w.now})
	}
	topics := 0
	for _, a := range n.demand {
		topics = max(topics, len(a.topics))
	}
	got := []int{n.rosters.total, len(n.demand), topics, len(n.rpc.queries), len(n.routing.tables[Distances].peers), len(n.routing.faraway)}
	if want := []int{maxKept, maxAskers, maxTopics, maxVerifications, MaxDepth*levelSize + bottomSize, maxFaraway}; !slices.Equal(got, want) {
		t.Errorf("sizes %v, limits %v", got, want)
	}
}
