//go:build unix

package e2e

import (
	"fmt"
	"net/netip"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"hither/e2e/lab"
	"hither/internal/wire/announce"
)

// In closerSites, a higher second byte of the address means a site further from turin.
const closerSites = `127.1.0.0/16,as64500/north/turin
127.2.0.0/16,as64500/north/milan
127.3.0.0/16,as64500/south/rome
127.4.0.0/16,as64501
127.5.0.0/16,as64502
`

// describeRuns describes a list of peers on loopback like "5 of 127.1, 10 of 127.2".
func describeRuns(peers []netip.AddrPort) string {
	var described []string
	for start, end := 0, 0; start < len(peers); start = end {
		site := peers[start].Addr().As4()[1]
		for end < len(peers) && peers[end].Addr().As4()[1] == site {
			end++
		}
		described = append(described, fmt.Sprintf("%d of 127.%d", end-start, site))
	}
	return strings.Join(described, ", ")
}

// This is table II of Ciminiera and others, "Design and implementation of
// locality-aware P2P system".
func TestTheNearestOfTenThousandComeFirst(t *testing.T) {
	s := newScene(t)
	host := s.localAt("127.9.0.1")
	s.serveTracker(host, "--sites", s.file("sites.csv", closerSites), "--ally", "as64501", "--far-links", "3")
	for ip, n := range map[string]int{"127.1.0.1": 5, "127.2.0.1": 10, "127.3.0.1": 20, "127.4.0.1": 5} {
		s.populate(host, ip, n)
	}
	for i := range 10 {
		s.populate(host, fmt.Sprint("127.5.0.", 1+i), 996)
	}
	for _, scheme := range trackerSchemes {
		a, req := s.trackerClient(sourceAddress("127.1.0.2"), host, scheme), firstAnnounce(1)
		const near = "5 of 127.1, 10 of 127.2, 20 of 127.3, "
		if r := a.announce(req); describeRuns(r.Peers) != near+"5 of 127.4, 10 of 127.5" || r.Leechers != 10_001 {
			t.Errorf("over %s, Hither got %s among %d", scheme, describeRuns(r.Peers), r.Leechers)
		}
		copy(req.PeerID[:], "-LT")
		if got := describeRuns(a.announce(req).Peers); got != near+"1 of 127.4" {
			t.Errorf("over %s, a stock client got %s", scheme, got)
		}
	}
	s.awaitText(host, "/", "as64500/north/turin")
}

func TestTheTrackerWaitsForTheISPsServer(t *testing.T) {
	s := newScene(t)
	host := s.localAt("127.9.0.1")
	own, _, _ := strings.Cut(closerSites, "127.4")
	isp := s.serveALTO("--local", "127.0.0.0/8", "--sites", s.file("sites.csv", own), "--publish-map")
	s.serveTracker(host, "--isp", isp.base+"/directory")
	// Each address announces once. The tracker waits only briefly for the ISP's server, so on
	// a busy machine it may take several addresses.
	for i, scheme := range trackerSchemes {
		tries := 0
		s.check(lab.Poll(s.ctx, func() bool {
			tries++
			s.trackerClient(sourceAddress(fmt.Sprintf("127.%d.%d.%d", 1+i, tries/250, 1+tries%250)), host, scheme).announce(firstAnnounce(1))
			return strings.Contains(s.fetch(host, "http://"+host.Addr.String()), []string{"north/turin", "north/milan"}[i])
		}))
	}
}

func TestAWildcardTrackerRepliesFromTheAddressAsked(t *testing.T) {
	s := newScene(t)
	// This skips the test if the kernel has no IPv6.
	s.localAt("::1")
	hosts := s.lan(2)
	at := func(host lab.Host, ip string, port uint16) lab.Host {
		host.Addr = netip.AddrPortFrom(netip.MustParseAddr(ip), port)
		return host
	}
	for _, line := range []string{"10.0.1.99/24 dev eth0", "fd00::1/64 dev eth0 nodad", "fd00::99/64 dev eth0 nodad"} {
		s.check(hosts[0].Configure("ip address add " + line))
	}
	s.check(hosts[1].Configure("ip address add fd00::2/64 dev eth0 nodad"))
	s.serveTracker(hosts[0], "--listen", ":1")
	s.serveTracker(hosts[0], "--listen", "0.0.0.0:2")

	// A client's socket is connected, so it receives only from the address that it wrote to.
	from4, from6 := at(hosts[1], "10.0.1.3", 1), at(hosts[1], "fd00::2", 1)
	s.trackerClient(from4, at(hosts[0], "10.0.1.99", 2), "udp").announce(firstAnnounce(1))
	for ip, from := range map[string]lab.Host{"10.0.1.2": from4, "10.0.1.99": from4, "fd00::1": from6, "fd00::99": from6} {
		a := s.trackerClient(from, at(hosts[0], ip, 1), "udp")
		a.announce(firstAnnounce(1))
		if got := a.announce(firstAnnounce(2)).Peers; !slices.Equal(got, []netip.AddrPort{from.Addr}) {
			t.Errorf("asking %s gave %v", ip, got)
		}
	}
	r := s.trackerClient(from6, at(hosts[0], "fd00::1", 1), "http").announce(firstAnnounce(2))
	if len(r.Peers) != 3 || !slices.Contains(r.Peers, from6.Addr) || r.ExternalIP != from6.Addr.Addr() {
		t.Errorf("HTTP over IPv6 gave %+v", r)
	}
}

func TestARestartRestoresSwarms(t *testing.T) {
	s := newScene(t)
	hosts, state := []lab.Host{s.local(), s.local()}, s.TempDir()
	for i, host := range hosts {
		tracker := s.serveTracker(host, "--state", state)
		s.populate(host, "127.0.0.1", 10+i)
		s.check(tracker.Signal(syscall.SIGTERM))
		tracker.exits(0)
	}
	for i, host := range hosts {
		s.serveTracker(host, "--state", state)
		if got := s.trackerClient(host, host, "udp").announce(firstAnnounce(99)).Peers; len(got) != 10+i {
			t.Errorf("tracker %d had %d peers, and now gives %d", i, 10+i, len(got))
		}
	}
}

func TestPeersExpireAndNoStateFolderIsNeeded(t *testing.T) {
	s := newScene(t)
	host := s.local()
	tracker := s.serveTracker(host, "--state", filepath.Join(s.file("a file", ""), "state"), "--interval", "1s", "--lifetime", "2s")
	tracker.awaitStderr("a restart will lose the swarms")
	if r := s.trackerClient(host, host, "http").announce(firstAnnounce(1)); r.Leechers != 1 {
		t.Fatalf("got %+v", r)
	}
	s.awaitText(host, "/metrics", "hither_tracker_peers 0\n")
	s.command("tracker", "--listen", host.Addr.String()).fails(1, "choose another with --listen")
}

func TestAFloodOfInfoHashesStopsAtTheLimit(t *testing.T) {
	s := newScene(t)
	host, taken := s.localAt("127.9.0.1"), 0
	s.serveTracker(host, "--max-swarms", "100")
	s.populate(host, "127.1.0.1", 1)
	for i := range 40 {
		a, req := s.trackerClient(sourceAddress(fmt.Sprint("127.5.0.", 1+i)), host, "udp"), firstAnnounce(1)
		for j := range 60 {
			req.InfoHash = [20]byte{byte(i), byte(j)}
			if _, err := a.tryAnnounce(req); err == nil {
				taken++
			} else if !strings.Contains(err.Error(), "no room") {
				t.Fatal(err)
			}
		}
	}
	if r := s.trackerClient(sourceAddress("127.1.0.2"), host, "udp").announce(firstAnnounce(1)); taken != 99 || r.Leechers != 2 {
		t.Errorf("the flood made %d swarms, and the one before it has %d peers", taken, r.Leechers)
	}
	s.awaitText(host, "/metrics", "hither_tracker_swarms 100\n")
}

func TestListsAreReloadedAndOnlyTheMonitorSeesTorrents(t *testing.T) {
	const key = "correct-horse-battery"
	s := newScene(t)
	host, monitor, req := s.local(), s.local(), firstAnnounce(1)
	list, keys := s.file("list.txt", ""), s.file("keys.txt", key)
	tracker := s.serveTracker(host, "--allow-list", list, "--passkeys", keys, "--monitor", monitor.Addr.String(), "--verbose")
	tracker.awaitStderr("the allow list is empty")
	a := s.trackerClient(host, host, "udp")
	a.url.Path = "/" + key + "/announce"
	s.write(list, []byte(req.InfoHash.String()))
	s.write(keys, []byte(key+"!"))
	s.check(lab.Poll(s.ctx, func() bool { _, err := a.tryAnnounce(req); return err == nil }))
	s.awaitText(monitor, "/healthz", "keys.txt line 1")
	s.awaitText(monitor, "/", req.InfoHash.String())
	s.awaitText(host, "/healthz", `{"status":"degraded"}`)
	s.awaitText(host, "/", "not found")
	tracker.awaitStderr("the last good one stays")
	if strings.Contains(tracker.Stderr.String(), key) {
		t.Error("a passkey is in the log")
	}
}

const oneSeed = "8:completei1e"

func scrapePath(torrent lab.Torrent) string {
	var path strings.Builder
	path.WriteString("/scrape?info_hash=")
	for digits := range slices.Chunk([]byte(torrent.InfoHash), 2) {
		path.WriteString("%" + string(digits))
	}
	return path.String()
}

// twoSites returns a network's hosts, n in each of two sites, and their sites file.
func (s scene) twoSites(n int) (here, there []lab.Host, sites string) {
	network := s.network()
	first, second := s.site(network, "10.0.1.0/24"), s.site(network, "10.0.2.0/24")
	for range n {
		here, there = append(here, s.host(first, 0)), append(there, s.host(second, 0))
	}
	return here, there, s.file("sites.csv", "10.0.1.0/24,berlin\n10.0.2.0/24,paris\n")
}

func TestStockClientsThroughOurTracker(t *testing.T) {
	t.Parallel()
	const key = "0123456789abcdef"
	for _, c := range []struct {
		client lab.Client
		url    string
	}{
		{lab.Libtorrent, "http://%s/announce?passkey=" + key},
		{lab.Libtorrent, "udp://%s/" + key + "/announce"},
		// aria2 speaks UDP only with its DHT on.
		{lab.Aria2, "http://%s/" + key + "/announce"},
		{lab.Transmission, "http://%s/" + key + "/announce"},
		{lab.Transmission, "udp://%s/announce"},
	} {
		scheme, _, _ := strings.Cut(c.url, ":")
		t.Run(c.client.Name+" "+scheme, func(t *testing.T) {
			s := newScene(t, c.client.Packages...)
			here, there, sites := s.twoSites(2)
			content, flags := s.content(oneFile(mib)), []string{"--sites", sites}
			torrent := s.create(content, "--private", "--tracker", fmt.Sprintf(c.url, here[0].Addr))
			if strings.Contains(c.url, key) {
				flags = append(flags, "--passkeys", s.file("keys.txt", key))
			}
			s.serveTracker(here[0], flags...)
			s.seed(here[1], torrent, content)
			s.awaitText(here[0], "/"+key+scrapePath(torrent), oneSeed)
			s.run(c.client, there[0], lab.Job{Source: torrent.Path}).completes(content)
		})
	}
}

func TestStockClientsOutliveOneOfTwoTrackers(t *testing.T) {
	clients := []lab.Client{lab.Libtorrent, lab.Aria2, lab.Transmission}
	s := newScene(t, slices.Concat(clients[0].Packages, clients[1].Packages, clients[2].Packages, []lab.Package{lab.RedisServer})...)
	here, there, sites := s.twoSites(4)
	redis, err := here[2].StartRedis(s.ctx, s.TempDir())
	s.check(err)
	s.adopt(redis.Process, "")
	first := s.serveTracker(here[0], "--sites", sites, "--redis", redis.URL)
	s.serveTracker(here[1], "--sites", sites, "--redis", redis.URL)
	content := s.content(oneFile(mib))
	torrent := s.create(content, "--private", "--tracker", here[0].AnnounceURL("http"), "--tracker", here[1].AnnounceURL("http"))

	// The seed announces only to the first, so the second knows of it through Redis.
	s.seed(here[3], torrent, content)
	s.awaitText(here[1], scrapePath(torrent), oneSeed)
	first.Kill()
	var leechers []peer
	for i, client := range clients {
		leechers = append(leechers, s.run(client, there[i], lab.Job{Source: torrent.Path}))
	}
	for _, leecher := range leechers {
		leecher.completes(content)
	}
}

func TestShareRunsATracker(t *testing.T) {
	s := newScene(t, lab.Libtorrent.Packages...)
	here, there, sites := s.twoSites(2)
	content, path, tracker := s.content(album), filepath.Join(s.TempDir(), "album.torrent"), here[0]
	tracker.Addr = netip.AddrPortFrom(tracker.Addr.Addr(), 6969)
	seed, link := s.share(here[0], content, "--listen", ":6881", "--tracker-listen", ":6969", "--private", "--sites", sites, "--out", path)
	torrent, err := theLab.Inspect(path)
	s.check(err)
	if want := []string{tracker.AnnounceURL("udp"), tracker.AnnounceURL("http")}; !slices.Equal(torrent.Trackers, want) || !strings.Contains(link, url.QueryEscape(want[1])) {
		t.Fatalf("the torrent names %v, and the link is %s", torrent.Trackers, link)
	}
	s.awaitText(tracker, scrapePath(torrent), oneSeed)
	s.run(lab.Libtorrent, there[0], lab.Job{Source: path}).completes(content)
	s.get(there[1], link, s.TempDir()).completes(content)
	s.awaitText(tracker, "/", "paris")
	if _, err := s.trackerClient(here[1], tracker, "udp").tryAnnounce(announce.Request{Port: 1}); err == nil {
		t.Error("it serves another torrent")
	}
	s.check(seed.Signal(syscall.SIGTERM))
	seed.exits(0)
}
