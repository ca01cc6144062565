//go:build unix

package e2e

import (
	"net/netip"
	"testing"

	"hither/e2e/lab"
)

// noPeerKnown is what Hither says when it has found no peer's address for some seconds.
const noPeerKnown = "stalled: no peer is known"

// tinyDownloadLimit holds a peer to a speed at which no test would see it finish.
var tinyDownloadLimit = []string{"--download-limit", "4096"}

// The seed and the newcomer know only a third peer, which has next to nothing.
// So the newcomer finishes only if that peer introduces them.
func TestPeerExchange(t *testing.T) {
	pairings := append(bothWays(lab.Libtorrent), pairing{theLab.Hither(), theLab.Hither()})
	eachPairing(t, pairings, nil, func(s scene, p pairing) {
		hosts, content := s.lan(3), s.content(album)
		torrent := s.create(content)
		s.run(p.to, hosts[0], lab.Job{Source: torrent.Path, Dir: content.Dir}).event("complete")
		s.run(p.from, hosts[1], lab.Job{Source: torrent.Path, Flags: append(peerFlags(hosts[0]), tinyDownloadLimit...)})
		s.check(hosts[1].AwaitConnection(s.ctx, hosts[0]))
		s.run(p.to, hosts[2], lab.Job{Source: torrent.Path, Flags: peerFlags(hosts[1])}).completes(content)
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

// An offline seed does not listen for a newcomer's announce, and an offline newcomer sends
// none.
func TestOfflineTurnsLocalDiscoveryOff(t *testing.T) {
	t.Parallel()
	for _, offline := range []string{"seed", "newcomer"} {
		t.Run(offline, func(t *testing.T) {
			s := newScene(t)
			hosts, content := s.lan(2), s.content(album)
			torrent := s.create(content)
			s.run(theLab.Hither(), hosts[0], lab.Job{Source: torrent.Path, Dir: content.Dir, Discovery: offline != "seed"}).event("complete")
			s.run(theLab.Hither(), hosts[1], lab.Job{Source: torrent.Path, Discovery: offline != "newcomer"}).awaitStderr(noPeerKnown)
		})
	}
}

func TestNoLocalDiscoveryOnLoopback(t *testing.T) {
	s := newScene(t)
	host, content := s.lan(1)[0], s.content(album)
	// macOS has this flag on its loopback device.
	s.check(host.Configure("ip link set lo multicast on"))
	torrent := s.create(content)
	host.Addr = netip.MustParseAddrPort("127.0.0.1:6881")
	s.run(theLab.Hither(), host, lab.Job{Source: torrent.Path, Dir: content.Dir, Discovery: true}).event("complete")
	host.Addr = netip.MustParseAddrPort("127.0.0.1:6882")
	s.run(theLab.Hither(), host, lab.Job{Source: torrent.Path, Discovery: true}).awaitStderr(noPeerKnown)
}

// This is the setup of TestPeerExchange, with local discovery on as well.
func TestPrivateTorrentUsesNeitherExchangeNorDiscovery(t *testing.T) {
	s := newScene(t)
	hosts, content := s.lan(3), s.content(album)
	torrent := s.create(content, "--private", "--piece-length", "1MiB", "--tracker", "udp://127.0.0.1:6969")
	start := func(host lab.Host, dir string, flags ...string) peer {
		return s.run(theLab.Hither(), host, lab.Job{Source: torrent.Path, Dir: dir, Discovery: true, Flags: flags})
	}
	start(hosts[0], content.Dir).event("complete")
	start(hosts[1], s.TempDir(), append(peerFlags(hosts[0]), tinyDownloadLimit...)...)
	s.check(hosts[1].AwaitConnection(s.ctx, hosts[0]))
	start(hosts[2], s.TempDir(), peerFlags(hosts[1])...).awaitStderr("cannot be had from the 1 connected peer")
}
