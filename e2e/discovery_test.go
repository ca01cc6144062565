//go:build unix

package e2e

import (
	"net/netip"
	"testing"

	"hither/e2e/lab"
)

// noPeerKnown is what Hither says when some seconds have brought no address.
const noPeerKnown = "stalled: no peer is known"

// trickle holds a peer to a speed at which no test would see it finish.
var trickle = []string{"--download-limit", "4096"}

// The seed and the newcomer know only a third peer, which has next to nothing.
// So the newcomer finishes only if that peer introduces them.
func TestPeerExchange(t *testing.T) {
	pairings := append(bothWays(lab.Libtorrent), pairing{theLab.Hither(), theLab.Hither()})
	eachPairing(t, pairings, nil, func(s scene, p pairing) {
		hosts, content := s.lan(3), s.content(album)
		torrent := s.create(content)
		s.run(p.to, hosts[0], lab.Job{Source: torrent.Path, Dir: content.Dir}).event("complete")
		s.run(p.from, hosts[1], lab.Job{Source: torrent.Path, Flags: append(dial(hosts[0]), trickle...)})
		s.check(hosts[1].AwaitConnection(s.ctx, hosts[0]))
		s.run(p.to, hosts[2], lab.Job{Source: torrent.Path, Flags: dial(hosts[1])}).completes(content)
	})
}

func TestLocalDiscovery(t *testing.T) {
	pairings := append(bothWays(lab.Libtorrent), pairing{theLab.Hither(), theLab.Hither()})
	eachPairing(t, pairings, nil, func(s scene, p pairing) {
		hosts, content := s.lan(2), s.content(album)
		torrent := s.create(content)
		s.run(p.from, hosts[0], lab.Job{Source: torrent.Path, Dir: content.Dir, Discovery: true}).event("complete")
		s.run(p.to, hosts[1], lab.Job{Source: torrent.Path, Discovery: true}).completes(content)
	})
}

// An offline seed does not hear a newcomer, and an offline newcomer is not heard.
func TestOfflineTurnsLocalDiscoveryOff(t *testing.T) {
	t.Parallel()
	for _, offline := range []string{"seed", "newcomer"} {
		t.Run(offline, func(t *testing.T) {
			s := newScene(t)
			hosts, content := s.lan(2), s.content(album)
			torrent := s.create(content)
			s.run(theLab.Hither(), hosts[0], lab.Job{Source: torrent.Path, Dir: content.Dir, Discovery: offline != "seed"}).event("complete")
			s.run(theLab.Hither(), hosts[1], lab.Job{Source: torrent.Path, Discovery: offline != "newcomer"}).says(noPeerKnown)
		})
	}
}

func TestNoLocalDiscoveryOnLoopback(t *testing.T) {
	s := newScene(t)
	host, content := s.lan(1)[0], s.content(album)
	s.check(host.Configure("ip link set lo multicast on")) // as it is on macOS
	torrent := s.create(content)
	host.Addr = netip.MustParseAddrPort("127.0.0.1:6881")
	s.run(theLab.Hither(), host, lab.Job{Source: torrent.Path, Dir: content.Dir, Discovery: true}).event("complete")
	host.Addr = netip.MustParseAddrPort("127.0.0.1:6882")
	s.run(theLab.Hither(), host, lab.Job{Source: torrent.Path, Discovery: true}).says(noPeerKnown)
}

// This is the scene of TestPeerExchange, with local discovery on as well.
func TestPrivateTorrentUsesNeitherExchangeNorDiscovery(t *testing.T) {
	s := newScene(t)
	hosts, content := s.lan(3), s.content(album)
	torrent := s.create(content, "--private", "--piece-length", "1MiB", "--tracker", "udp://127.0.0.1:6969")
	start := func(host lab.Host, dir string, flags ...string) peer {
		return s.run(theLab.Hither(), host, lab.Job{Source: torrent.Path, Dir: dir, Discovery: true, Flags: flags})
	}
	start(hosts[0], content.Dir).event("complete")
	start(hosts[1], s.TempDir(), append(dial(hosts[0]), trickle...)...)
	s.check(hosts[1].AwaitConnection(s.ctx, hosts[0]))
	start(hosts[2], s.TempDir(), dial(hosts[1])...).says("cannot be had from the 1 connected peer")
}
