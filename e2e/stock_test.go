//go:build unix

package e2e

import (
	"maps"
	"net/netip"
	"slices"
	"testing"

	"hither/e2e/lab"
)

// A pairing says which client seeds and which fetches.
type pairing struct{ from, to lab.Client }

func bothWays(stock ...lab.Client) (pairings []pairing) {
	for _, client := range stock {
		pairings = append(pairings, pairing{theLab.Hither(), client}, pairing{client, theLab.Hither()})
	}
	return pairings
}

// eachPairing runs test as a subtest for each pairing.
func eachPairing(t *testing.T, pairings []pairing, needs []lab.Package, test func(scene, pairing)) {
	t.Parallel()
	for _, p := range pairings {
		t.Run(p.from.Name+" to "+p.to.Name, func(t *testing.T) {
			test(newScene(t, slices.Concat(p.from.Packages, p.to.Packages, needs)...), p)
		})
	}
}

var needsTracker = []lab.Package{lab.OpenTracker}

// trackedSeed makes client seed the album on a network with a tracker, and returns another
// host of that network.
func (s scene) trackedSeed(client lab.Client, scheme string) (lab.Content, lab.Torrent, lab.Host) {
	s.Helper()
	hosts, content := s.lan(3), s.content(album)
	torrent := s.create(content, "--tracker", hosts[0].AnnounceURL(scheme))
	tracker := s.startTracker(hosts[0], torrent)
	s.run(client, hosts[1], lab.Job{Source: torrent.Path, Dir: content.Dir})
	s.check(tracker.AwaitSeed(s.ctx))
	return content, torrent, hosts[2]
}

func TestStockClients(t *testing.T) {
	eachPairing(t, bothWays(lab.Transmission, lab.Aria2, lab.Libtorrent), needsTracker, func(s scene, p pairing) {
		content, torrent, host := s.trackedSeed(p.from, "http")
		dir := s.TempDir()
		if p.to.Name == lab.Transmission.Name {
			s.makeEmptyFiles(dir)
		}
		s.run(p.to, host, lab.Job{Source: torrent.Path, Dir: dir}).completes(content)
	})
}

// makeEmptyFiles creates the album's empty files, because Transmission 3.00 creates a file
// only when it has a byte to write to it.
func (s scene) makeEmptyFiles(dir string) {
	s.Helper()
	empty := maps.Clone(album)
	maps.DeleteFunc(empty, func(_ string, size int64) bool { return size > 0 })
	_, err := lab.NewContent(dir, empty)
	s.check(err)
}

func TestMagnetLinks(t *testing.T) {
	eachPairing(t, bothWays(lab.Libtorrent), needsTracker, func(s scene, p pairing) {
		content, torrent, host := s.trackedSeed(p.from, "udp")
		s.run(p.to, host, lab.Job{Source: torrent.Magnet()}).completes(content)
	})
}

func TestIPv6WithLibtorrent(t *testing.T) {
	eachPairing(t, bothWays(lab.Libtorrent), nil, func(s scene, p pairing) {
		// This skips the test if the kernel has no IPv6.
		s.localAt("::1")
		hosts, content := s.lan(2), s.content(album)
		for i, ip := range []string{"fd00::1", "fd00::2"} {
			s.check(hosts[i].Configure("ip address add " + ip + "/64 dev eth0 nodad"))
			hosts[i].Addr = netip.AddrPortFrom(netip.MustParseAddr(ip), hosts[i].Addr.Port())
		}
		torrent := s.create(content)
		s.run(p.from, hosts[0], lab.Job{Source: torrent.Path, Dir: content.Dir}).event("complete")
		s.run(p.to, hosts[1], lab.Job{Source: torrent.Path, Flags: peerFlags(hosts[0])}).completes(content)
	})
}
