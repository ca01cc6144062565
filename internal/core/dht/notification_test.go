package dht

import (
	"cmp"
	"net/netip"
	"slices"
	"testing"
	"time"
)

func TestMatesAgreeOnTheClosestNodes(t *testing.T) {
	w := newNet(t)
	w.fill(10, "b")
	mates := w.fill(25, "a")
	w.run(time.Minute)
	closest := slices.SortedFunc(slices.Values(mates), func(a, b *host) int { return cmp.Compare(a.routing.id.distance(&film), b.routing.id.distance(&film)) })
	for _, h := range mates {
		found := h.await(h.Closest(w.now, film, 3))[0].Providers
		if !slices.EqualFunc(found, closest[:3], func(p Provider, want *host) bool { return cmp.Or(p.Addr, h.addr) == want.addr }) {
			t.Errorf("%s finds %v", h.addr, found)
		}
	}
	w.seed(mates[0], closest[0])
	mates[1].Provide(w.now, Content{Hash: film, Port: 6881})
	w.run(5 * time.Second)
	if seeds, leechers := closest[0].Hosts(film); seeds != 2 || leechers != 1 {
		t.Errorf("the closest node counts %d seeds and %d leechers", seeds, leechers)
	}
}

func TestOneHostCountsOnceAmongTheClosest(t *testing.T) {
	w := newNet(t)
	h, liar := w.add("a"), w.add("a")
	w.watch = func(*host, *host, *Packet) bool { return false }
	as := func(port uint16) *Message { // These are the closest nodes of all, and share one address.
		return &Message{Kind: Reply, Sender: ID{0: film[0], 7: byte(port)}, Hither: true, Realm: h.proximity.localRealm, Home: h.proximity.localRealm}
	}
	for port := range uint16(5) {
		h.routing.noteReply(netip.AddrPortFrom(liar.addr.Addr(), 1+port), as(1+port), time.Millisecond)
	}
	h.Closest(w.now, film, 3)
	out, asked := h.cfg.Out, 0
	for ; asked < len(out.Packets); asked++ {
		reply := as(out.Packets[asked].To.Port())
		reply.Transaction = out.Packets[asked].Transaction
		h.Receive(w.now, out.Packets[asked].To, reply)
	}
	if found := out.Findings[0].Providers; asked != 5 || len(found) != 2 || found[1].Addr.IsValid() {
		t.Errorf("%d answer, and the closest are %v", asked, found)
	}
}

func TestANotificationGetsNoReplyAndOnlyAnInsiderIsAMate(t *testing.T) {
	w := newNet(t)
	h, mate, stranger := w.add("a"), w.add("a"), w.add("b")
	subscriber := h.Subscribe()
	for from, want := range map[*host]bool{mate: true, stranger: false} {
		h.cfg.Out.Reset()
		h.Receive(w.now, from.addr, &Message{Method: Notify, Hither: true, Home: RealmOf("a"), Body: "news"})
		if out := h.cfg.Out; len(out.Packets) > 0 || out.Findings[0].Task != subscriber || *out.Findings[0].Notification != (Notification{from.addr, want, "news"}) {
			t.Errorf("from %s: %+v", from.site, out)
		}
	}
}
