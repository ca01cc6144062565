//go:build unix

package e2e

import (
	"testing"

	"hither/e2e/lab"
)

func TestBlockedPeerIsNotCalled(t *testing.T) {
	s := newScene(t)
	hosts, content := s.lan(2), s.content(album)
	torrent := s.create(content)
	s.seed(hosts[0], torrent, content)
	lists := []string{"--block-list", s.file("a.txt", "2001:db8::/32\n"), "--block-list", s.file("b.p2p", "First:10.9.0.0-10.9.0.9\nBroken:10.0.1.9-10.0.1.1\nThe seed:10.0.1.1-10.0.1.2\n")}
	s.get(hosts[1], torrent.Path, s.TempDir(), append(peerFlags(hosts[0]), lists...)...).awaitStderr(noPeerKnown)
}

func TestBlockedPeerIsNotAnsweredUntilTheListChanges(t *testing.T) {
	s := newScene(t)
	hosts, content := s.lan(3), s.content(album)
	torrent := s.create(content)
	list := s.file("ipfilter.dat", "010.000.001.003 - 010.000.001.003 , 000 , blocked\n010.000.001.004 - 010.000.001.004 , 200 , allowed\n")
	seed := s.seed(hosts[0], torrent, content, "--block-list", list)
	blocked := s.run(theLab.Hither(), hosts[1], lab.Job{Source: torrent.Path, Flags: peerFlags(hosts[0])})
	s.get(hosts[2], torrent.Path, s.TempDir(), peerFlags(hosts[0])...).completes(content)

	s.write(list, []byte("10.0.1.9\n10.0.1\n"))
	seed.awaitStderr("ipfilter.dat line 2")
	blocked.awaitStderr("stalled")
	s.write(list, []byte("10.0.1.9\n"))
	blocked.completes(content)
}
