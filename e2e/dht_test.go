//go:build linux

package e2e

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"hither/e2e/lab"
	"hither/internal/core/dht"
	"hither/internal/wire/krpc"
)

func bootstrapFlags(hosts ...lab.Host) (flags []string) {
	for _, host := range hosts {
		flags = append(flags, "--dht-bootstrap", host.Addr.String())
	}
	return flags
}

// inDHT starts a hither command with its DHT node on.
func (s scene) inDHT(host lab.Host, flags []string, args ...string) peer {
	s.Helper()
	process, err := host.Start(theLab.Node(host.Addr, lab.Job{Home: s.TempDir(), DHT: true, Flags: flags}, args...))
	s.check(err)
	return s.adopt(process, "")
}

func (s scene) dhtNode(host lab.Host, flags ...string) peer {
	s.Helper()
	p := s.inDHT(host, flags, "dht")
	p.event("listening")
	return p
}

func (p peer) awaitNodes(nodes, mates int) {
	p.s.Helper()
	_, err := p.EventWith(p.s.ctx, "status", func(e lab.Event) bool { return e.Nodes >= nodes && e.Mates >= mates })
	p.s.check(err)
}

// A result is a line that hither search or hither dht providers prints.
type result struct {
	Address, Tier, Scope, InfoHash, Name string
	Size, Providers                      int
}

func (s scene) results(host lab.Host, flags []string, args ...string) (results []result) {
	s.Helper()
	p := s.inDHT(host, flags, args...)
	p.exits(0)
	for line := range strings.Lines(p.Stdout.String()) {
		results = append(results, result{})
		s.check(json.Unmarshal([]byte(line), &results[len(results)-1]))
	}
	return results
}

// awaitResults repeats a query until the descriptions of its results, joined by commas, are want.
func (s scene) awaitResults(want string, query func() []result, describe func(result) string) {
	s.Helper()
	s.eventually(func() error {
		var words []string
		for _, r := range query() {
			words = append(words, describe(r))
		}
		if got := strings.Join(words, ", "); got != want {
			return fmt.Errorf("got %s\nwant %s", got, want)
		}
		return nil
	})
}

func address(r result) string { return r.Address }

func TestABareInfoHashInAMixedDHT(t *testing.T) {
	s := newScene(t, lab.Libtorrent.Packages...)
	const size = 30
	hosts := s.lan(size + 7)
	nodes := []peer{s.dhtNode(hosts[0])}
	for i := 1; i < size; i++ {
		if i%2 == 1 {
			nodes = append(nodes, s.run(lab.Libtorrent, hosts[i], lab.Job{DHT: true, Flags: bootstrapFlags(hosts[0])}))
		} else {
			nodes = append(nodes, s.dhtNode(hosts[i], bootstrapFlags(hosts[0])...))
		}
	}
	// More than half the nodes must include both kinds.
	nodes[0].awaitNodes(size/2+2, 0)

	ours, theirs := s.content(album), s.content(oneFile(mib))
	visitor, spare := hosts[size], hosts[size+1:]
	seed := func(client lab.Client, host lab.Host, content lab.Content) string {
		torrent := s.create(content)
		s.run(client, host, lab.Job{Source: torrent.Path, Dir: content.Dir, DHT: true, Flags: bootstrapFlags(hosts[2])}).event("complete")
		s.awaitResults(host.Addr.String(), func() []result {
			return s.results(visitor, bootstrapFlags(hosts[1]), "dht", "providers", torrent.InfoHash)
		}, address)
		return torrent.InfoHash
	}
	fromHither, fromStock := seed(theLab.Hither(), spare[0], ours), seed(lab.Libtorrent, spare[1], theirs)
	// Each newcomer bootstraps from a node of the other kind.
	download := func(spare []lab.Host) {
		a := s.run(theLab.Hither(), spare[0], lab.Job{Source: fromStock, DHT: true, Flags: bootstrapFlags(hosts[1])})
		b := s.run(lab.Libtorrent, spare[1], lab.Job{Source: "magnet:?xt=urn:btih:" + fromHither, DHT: true, Flags: bootstrapFlags(hosts[2])})
		a.completes(theirs)
		b.completes(ours)
		a.Kill()
		b.Kill()
	}
	download(spare[2:])
	for i := 0; i < size; i += 3 {
		nodes[i].Kill()
	}
	download(spare[4:])
}

// This is table II of Ciminiera and others, "Design and implementation of
// locality-aware P2P system". The sites file has only the networks, so areas and PoPs
// are known from the DHT alone.
func TestProvidersComeInTheOrderOfCloser(t *testing.T) {
	s := newScene(t)
	network, content := s.network(), s.content(oneFile(mib))
	torrent := s.create(content)
	sites := s.file("sites.csv", "10.1.0.0/16,as1\n10.2.0.0/16,as2\n")
	north, south, east, west := s.site(network, "10.1.1.0/24"), s.site(network, "10.1.2.0/24"), s.site(network, "10.2.1.0/24"), s.site(network, "10.2.2.0/24")
	abroad, home, searcher := s.host(east, 0), s.host(south, 0), s.host(north, 0)
	s.dhtNode(abroad)
	at := func(site string) []string { return append(bootstrapFlags(abroad), "--sites", sites, "--site", site) }
	member := s.dhtNode(home, at("as1/south/rome")...)
	names := map[string]string{}
	provide := func(site *lab.Site, name string) {
		host := s.host(site, 0)
		names[host.Addr.String()] = name
		s.run(theLab.Hither(), host, lab.Job{Source: torrent.Path, Dir: content.Dir, DHT: true, Flags: at(name)}).event("complete")
	}
	search := func() []result {
		return s.results(searcher, at("as1/north/turin"), "dht", "providers", torrent.InfoHash)
	}
	describe := func(r result) string {
		if r.Scope == "global" {
			return "global " + names[r.Address][:3]
		}
		return r.Scope + " " + r.Tier + " " + names[r.Address]
	}
	provide(east, "as2/east/lyon")
	provide(south, "as1/south/bari")
	provide(west, "as2/west/brest")
	provide(north, "as1/north/milan")
	provide(north, "as1/north/turin")
	const near = "local pop as1/north/turin, local area as1/north/milan, local network as1/south/bari, "
	s.awaitResults(near+"global as2, global as2", search, describe)

	provide(south, "as1/south/bari")
	member.awaitNodes(0, 4)
	s.awaitResults(near+"local network as1/south/bari", search, describe)

	// A newcomer has to join the global DHT, but no packet of its search may leave its
	// network.
	tap, err := network.Tap()
	s.check(err)
	defer tap.Close()
	hash, err := hex.DecodeString(torrent.InfoHash)
	s.check(err)
	crossed := func() int { return tap.Count(searcher.Addr.Addr(), netip.MustParsePrefix("10.2.0.0/16"), hash) }
	if providers, packets := len(search()), crossed(); providers != 4 || packets != 0 {
		t.Errorf("%d providers, and the info-hash crossed the border %d times", providers, packets)
	}
	s.results(searcher, bootstrapFlags(abroad), "dht", "providers", torrent.InfoHash)
	if crossed() == 0 {
		t.Error("the count misses a search with no place")
	}
}

func TestSearchFindsOnlyWhatIsPublished(t *testing.T) {
	s := newScene(t)
	router := s.local()
	s.dhtNode(router)
	share := func(name string, size int64, flags ...string) lab.Content {
		content := s.content(lab.Files{name: size})
		s.inDHT(s.local(), append(bootstrapFlags(router), flags...), "share", content.Path()).event("sharing")
		return content
	}
	share("Sintel unlisted.mkv", 1)
	share("A Sintel of 東京タワー\x1b[2J.mkv", 2, "--publish", "--site", "paris")
	near := share("SINTÉL.mkv", 3, "--publish", "--site", "turin")
	search := func(words ...string) []result {
		return s.results(s.local(), append(bootstrapFlags(router), "--site", "turin"), append([]string{"search"}, words...)...)
	}
	describe := func(r result) string { return fmt.Sprintf("%s %.6s %d %d", r.Scope, r.Name, r.Size, r.Providers) }
	s.awaitResults("local SINTÉL 3 1, global A Sint 2 1", func() []result { return search("sintel") }, describe)
	s.awaitResults("global A Sint 2 1", func() []result { return search("京", "Sintel") }, describe)

	s.run(theLab.Hither(), s.local(), lab.Job{Source: search("sintel")[0].InfoHash, DHT: true, Flags: bootstrapFlags(router)}).completes(near)
	s.awaitResults("local SINTÉL 3 2, global A Sint 2 1", func() []result { return search("mkv") }, describe)

	plain := s.command(slices.Concat([]string{"search", "タワー", "--offline", "--listen", "127.0.0.1:0"}, bootstrapFlags(router))...)
	plain.exits(0)
	if !strings.Contains(plain.Stdout.String(), "東京") || strings.Contains(plain.Stdout.String(), "\x1b") {
		t.Errorf("it printed %q", plain.Stdout.String())
	}
	s.command("search", "sintel", "--offline").fails(1, "--dht-bootstrap")
	s.command("search", "...", "--offline").fails(2, "no letter")
	s.command("share", near.Path(), "--offline", "--publish", "--private").fails(2, "--publish needs the DHT")
}

func TestTheTableSurvivesARestart(t *testing.T) {
	s := newScene(t)
	first, second, own := s.local(), s.local(), s.local()
	router, state := s.dhtNode(first), []string{"--state", s.TempDir()}
	s.dhtNode(second, bootstrapFlags(first)...).awaitNodes(1, 0)
	node := s.dhtNode(own, append(bootstrapFlags(first), state...)...)
	node.awaitNodes(2, 0)
	s.check(node.Signal(syscall.SIGTERM))
	node.exits(0)
	router.Kill()
	node = s.dhtNode(own, state...)
	node.awaitNodes(1, 0)
	node.Kill()

	s.write(filepath.Join(state[1], "dht-v1", "offline.json"), []byte(`{"contacts":[{"id":"12"`))
	s.dhtNode(own, state...).awaitStderr("starting without the saved DHT table")
}

// pings sends up to n pings, each after the reply to the last, and returns how many were
// answered.
func (s scene) pings(from lab.Host, to netip.AddrPort, n int) (answered int) {
	conn, err := from.Dial(s.ctx, "udp", to.String())
	s.check(err)
	defer conn.Close()
	ping := krpc.Append(nil, &dht.Message{Method: dht.Ping, Transaction: dht.OpaqueOf([]byte("t")), ReadOnly: true})
	for reply := make([]byte, krpc.MaxPacket); answered < n; answered++ {
		_, _ = conn.Write(ping)
		s.check(conn.SetReadDeadline(time.Now().Add(2 * time.Second)))
		if _, err := conn.Read(reply); err != nil {
			break
		}
	}
	return answered
}

func TestAFloodIsCutOffAndRepliesComeFromTheAddressAsked(t *testing.T) {
	s := newScene(t)
	hosts := s.lan(3)
	s.check(hosts[0].Configure("ip address add 10.0.1.200/24 dev eth0"))
	s.dhtNode(hosts[0], "--listen", ":6881", "--dht-rate", "1")
	second := netip.MustParseAddrPort("10.0.1.200:6881")
	if n := s.pings(hosts[1], second, 5000); n < 100 || n == 5000 {
		t.Errorf("%d pings of a flood were answered", n)
	}
	if s.pings(hosts[2], hosts[0].Addr, 1) != 1 {
		t.Error("another host was refused too")
	}
}

func TestTheDHTOverIPv6FromATorrentsOwnNodes(t *testing.T) {
	s := newScene(t)
	router, content := s.localAt("::1"), s.content(album)
	s.dhtNode(router)
	torrent := s.create(content)
	nodes := fmt.Sprintf("5:nodesll3:::1i%deeee", router.Addr.Port())
	file := s.read(torrent.Path)
	s.check(os.WriteFile(torrent.Path, append(file[:len(file)-1], nodes...), 0o644))
	s.run(theLab.Hither(), s.localAt("::1"), lab.Job{Source: torrent.Path, Dir: content.Dir, DHT: true}).event("complete")
	s.run(theLab.Hither(), s.localAt("::1"), lab.Job{Source: torrent.InfoHash, DHT: true, Flags: bootstrapFlags(router)}).completes(content)
}

func TestAPrivateTorrentStaysOutOfTheDHT(t *testing.T) {
	s := newScene(t)
	router, seed, content := s.local(), s.local(), s.content(album)
	s.dhtNode(router)
	private := s.create(content, "--private", "--tracker", "udp://127.0.0.1:9")
	s.run(theLab.Hither(), seed, lab.Job{Source: private.Path, Dir: content.Dir, DHT: true, Flags: bootstrapFlags(router)}).event("complete")
	// A link does not say that it is private.
	s.run(theLab.Hither(), s.local(), lab.Job{Source: private.InfoHash, DHT: true, Flags: append(bootstrapFlags(router), peerFlags(seed)...)}).completes(content)
	if found := s.results(s.local(), bootstrapFlags(router), "dht", "providers", private.InfoHash); len(found) > 0 || s.pings(s.local(), seed.Addr, 1) > 0 {
		t.Errorf("the DHT lists %v, or the seed has a node", found)
	}
}
