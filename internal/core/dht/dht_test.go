package dht

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestASearchGoesOutOnlyAsFarAsItMust(t *testing.T) {
	w := newNet(t)
	w.fill(20, "", stock)
	w.fill(12, "a/south/rome")
	w.fill(5, "b")
	asker := w.add("a/north/turin")
	w.run(time.Minute)

	w.seed(w.add("c"), w.add("b"), w.add("a/south/bari"), w.add("a/north/milan"), w.add("a/north/turin"))
	want := []string{"local a/north/turin", "local a/north/milan", "local a/south/bari", "allied b"}
	if got := asker.search("b"); !slices.Equal(got, want) {
		t.Errorf("with an ally: %q", got)
	}
	if got := asker.search(); len(got) != 5 || !slices.Equal(got[:3], want[:3]) || !slices.Contains(got, "global c") {
		t.Errorf("with none: %q", got)
	}

	w.seed(w.add("a"))
	w.watch = func(from, to *host, p *Packet) bool {
		if from == asker && p.Task != 0 && to.site.Network != "a" {
			t.Errorf("it asked %v, at %q", to.addr, to.site)
		}
		return true
	}
	if got := asker.search("b"); len(got) != 4 {
		t.Errorf("with enough at home: %q", got)
	}
}

func TestLeechersAloneAreNotEnough(t *testing.T) {
	w := newNet(t)
	w.seed(w.fill(3, "far")...)
	for _, h := range w.fill(8, "a") {
		h.Provide(w.now, Content{Hash: film, Port: 6881})
	}
	w.run(10 * time.Second)
	if got := w.add("a").search(); !slices.Contains(got, "global far") {
		t.Errorf("a crowd with nothing to share hid the seeds: %q", got)
	}
}

func TestSearchesSurviveAThirdDyingAndProvidersExpire(t *testing.T) {
	w := newNet(t)
	w.fill(30, "", stock)
	hosts := w.fill(30, "")
	w.seed(hosts[1])
	for i := 0; i < len(w.hosts); i += 3 {
		w.hosts[i].dead = true
	}
	for _, h := range w.hosts {
		if !h.dead && h != hosts[1] && len(h.search()) != 1 {
			t.Fatalf("%v finds nothing", h.addr)
		}
	}
	hosts[1].dead = true
	w.run(hosts[2].storage.lifetime() + 5*time.Minute)
	if got := hosts[2].search(); len(got) > 0 {
		t.Errorf("a dead provider is still listed")
	}
	for _, k := range hosts[2].Known() {
		if w.byAddr[k.Addr.Addr()].dead {
			t.Errorf("%v is dead, and still in a table", k.Addr)
		}
	}
}

func TestHalvesThatFormedApartMerge(t *testing.T) {
	w := newNet(t)
	w.fill(20, "", stock)
	left := map[*host]bool{}
	// The members of one half cannot reach those of the other.
	w.watch = func(from, to *host, _ *Packet) bool {
		return !from.site.Known() || !to.site.Known() || left[from] == left[to]
	}
	for i := range 40 {
		left[w.add("a")] = i%2 == 0
		w.run(time.Second)
	}
	w.run(time.Hour)
	w.watch = nil
	w.run(time.Hour)
	w.seed(w.hosts[20])
	for _, h := range w.hosts[21:] {
		if got := h.search(); !slices.Equal(got, []string{"local a"}) {
			t.Errorf("%v finds %q", h.addr, got)
		}
	}
}

func TestAnOutsiderIsRefused(t *testing.T) {
	w := newNet(t)
	members := w.fill(4, "a")
	liar := w.add("b", func(c *Config) { c.Home.Site.Network = "a" })
	w.seed(liar)
	w.run(time.Minute)
	for _, h := range members {
		if h.Status().Mates != 3 {
			t.Errorf("%v has %d mates", h.addr, h.Status().Mates)
		}
	}
	if got := members[0].search(); !slices.Equal(got, []string{"global b"}) {
		t.Errorf("found %q", got)
	}
	if nowhere := w.add(""); nowhere.routing.overlay(RealmOf(""), ipv4) != nil || len(nowhere.routing.overlays) != 2 {
		t.Error("a node with no place has a DHT for it")
	}
}

func TestAReadOnlyNodeFindsAndIsNotKnown(t *testing.T) {
	w := newNet(t)
	w.seed(w.fill(5, "a")[2])
	w.watch = func(_, to *host, p *Packet) bool {
		if to.cfg.ReadOnly && p.Kind == Query {
			t.Error("it was asked")
		}
		return true
	}
	reader := w.add("a", func(c *Config) { c.ReadOnly = true })
	if got := reader.search(); !slices.Equal(got, []string{"local a"}) {
		t.Errorf("found %q", got)
	}
	reader.Receive(w.now, w.hosts[0].addr, &Message{Method: Ping})
	if len(reader.cfg.Out.Packets) > 0 {
		t.Error("it answered")
	}
}

func TestARouterBootstrapsAndStaysOutOfTheTable(t *testing.T) {
	w := newNet(t)
	w.seed(w.fill(5, "a")[2])
	router, h := w.hosts[0].addr, w.add("a")
	h.AddRouters(w.now, []netip.AddrPort{router})
	w.run(time.Minute)
	known := h.Known()
	if got := h.search(); len(got) != 1 || len(known) == 0 || slices.ContainsFunc(known, func(k Known) bool { return k.Addr == router }) {
		t.Errorf("found %q, and knows %v", got, known)
	}
}

func TestASavedTableBootstrapsTheNode(t *testing.T) {
	w := newNet(t)
	hosts := w.fill(12, "a")
	w.seed(hosts[1])
	h := hosts[5]
	known, cfg := h.Known(), h.cfg
	hosts[0].dead, h.Node = true, New(w.now, cfg, w.rng)
	h.Restore(w.now, known)
	if got := h.search(); !slices.Equal(got, []string{"local a"}) {
		t.Errorf("found %q", got)
	}
}

func TestNamesAreFoundLocalFirstAndInPages(t *testing.T) {
	w := newNet(t)
	w.fill(10, "", stock)
	near, far := w.fill(10, "a"), w.fill(10, "b")
	w.run(time.Minute)
	w.seed(near[3]) // Providing a torrent publishes no name.
	for i := range 40 {
		far[i%10].Publish(w.now, Item{Hash: ID{byte(i)}, Name: fmt.Sprint("Sintel, take ", i), Size: 5})
	}
	for _, h := range near[:2] {
		h.Publish(w.now, Item{Hash: film, Name: "SINTÉL take 7.mkv", Size: 9})
	}
	w.run(time.Minute)
	search := func(query string) (found []string) {
		for _, f := range near[9].await(near[9].SearchWords(w.now, query, nil)) {
			for _, item := range f.Items {
				found = append(found, fmt.Sprint(f.Scope, " ", item.Name, " ", item.Publishers))
			}
		}
		return found
	}
	if got := search("7 sintel"); got[len(got)-1] != "global Sintel, take 7 1" || got[len(got)-2] != "local SINTÉL take 7.mkv 2" {
		t.Errorf("found %q", got)
	}
	if got := slices.DeleteFunc(search("sintel"), func(s string) bool { return strings.HasPrefix(s, "local") }); len(got) != 40 {
		t.Errorf("found %d of 40", len(got))
	}
	for _, h := range slices.Concat(near[:2], far) {
		h.dead = true
	}
	if w.run(time.Hour); len(search("sintel"))+near[9].Status().Names > 0 {
		t.Error("names outlive their publishers")
	}
}

func TestALonePublisherIsFound(t *testing.T) {
	w := newNet(t)
	w.add("").Publish(w.now, Item{Hash: film, Name: "sintel"})
	w.run(time.Second)
	reader := w.add("", func(c *Config) { c.ReadOnly = true })
	if got := reader.await(reader.SearchWords(w.now, "sintel", nil)); len(got[0].Items) != 1 {
		t.Errorf("found %v", got)
	}
}

func TestForgedRepliesChangeNothing(t *testing.T) {
	w := newNet(t)
	router, h := w.add(""), w.add("")
	h.Tick(w.now)
	sent := h.cfg.Out.Packets[0]
	reply := Message{Kind: Reply, Sender: ID{1}, Transaction: sent.Transaction, Nodes: []Contact{{ID: ID{2}, Addr: netip.MustParseAddrPort("10.7.7.7:7")}}}
	other := reply
	other.Transaction = OpaqueOf([]byte("abcd"))
	h.cfg.Out.Reset()
	if h.Receive(w.now, netip.MustParseAddrPort("10.6.6.6:6881"), &reply) || h.Receive(w.now, netip.AddrPortFrom(router.addr.Addr(), 1), &reply) ||
		h.Receive(w.now, router.addr, &other) || len(h.Known())+len(h.cfg.Out.Packets) > 0 {
		t.Error("a forged reply was taken")
	}
	if !h.Receive(w.now, router.addr, &reply) || len(h.Known()) != 1 || h.Receive(w.now, router.addr, &reply) {
		t.Error("the true reply did not count exactly once")
	}
}

func TestATokenHoldsForOneAddressAndAWhile(t *testing.T) {
	w := newNet(t)
	h := w.add("")
	token := h.ask("10.5.0.1:1", Message{Method: GetPeers}).Token
	announce := func(from string, token Opaque) Fault {
		return h.ask(from, Message{Method: AnnouncePeer, Target: film, Token: token, Sender: ID{9}}).Fault
	}
	w.run(tokenEpoch)
	if announce("10.5.0.2:1", token) != BadArgument || announce("10.5.0.1:1", Opaque{}) != BadArgument || h.Status() != (Status{}) || len(h.rpc.queries) > 0 {
		t.Error("a bad token changed something")
	}
	if announce("10.5.0.1:2", token) != 0 || h.Status().Providers != 1 {
		t.Error("a good token was refused")
	}
	if w.run(tokenEpoch); announce("10.5.0.1:1", token) != BadArgument {
		t.Error("an old token was taken")
	}
}

func TestNoHostFillsTheStorage(t *testing.T) {
	h := newNet(t).add("")
	flood := func(from string, count int) {
		token := h.ask(from, Message{Method: GetPeers}).Token
		for range count {
			hash := randomID(h.net.rng)
			h.ask(from, Message{Method: AnnouncePeer, Target: hash, Token: token})
			h.ask(from, Message{Method: PutName, Realm: Everyone, Target: KeyOf("spam"), Token: token, Items: []Item{{Hash: hash, Name: "spam"}}})
		}
	}
	flood("10.5.0.1:1", 2*maxTorrents)
	if s := h.Status(); s.Torrents > maxTorrents/2+quotaPerHost || s.Names > maxNamesPerKey/2+quotaPerHost {
		t.Errorf("one host stored %+v", s)
	}
	for i := range 1500 {
		flood(fmt.Sprintf("10.6.%d.%d:1", i/250, i%250), quotaPerHost)
	}
	if s := h.Status(); s.Torrents != maxTorrents || s.Names != maxNamesPerKey {
		t.Errorf("many stored %+v", s)
	}
	token := h.ask("10.7.0.1:1", Message{Method: GetPeers}).Token
	if h.ask("10.7.0.1:1", Message{Method: PutName, Realm: Everyone, Target: KeyOf("debian"), Token: token, Items: []Item{{Name: "spam"}}}).Fault != Refused {
		t.Error("a name was filed under a word that it lacks")
	}
}

func TestClaimsTakeNoPlaceInTheTable(t *testing.T) {
	w := newNet(t)
	h := w.fill(100, "a")[50]
	w.run(time.Minute)
	far := func() []Known { // It returns the contacts of the fullest bucket.
		return slices.DeleteFunc(h.Known(), func(k Known) bool { return h.routing.id.commonPrefix(&k.ID) > 0 })
	}
	before := far()
	// The nodes of network b claim to be in our network, and at our very coordinate.
	w.watch = func(from, _ *host, p *Packet) bool {
		if from.site.Network == "b" {
			p.Coord, p.Home = h.proximity.coord, h.proximity.localRealm
		}
		return true
	}
	for range 100 {
		w.add("b").Meet(w.now, h.addr)
	}
	w.run(40 * time.Minute)
	if after := far(); len(before) < 3*mainlineK || slices.ContainsFunc(after, func(k Known) bool { return w.byAddr[k.Addr.Addr()].site.Network == "b" }) {
		t.Errorf("of %d contacts, some are now outsiders", len(before))
	}
}
