//go:build unix

package e2e

import (
	"testing"

	"hither/e2e/lab"
)

var trackerSchemes = []string{"http", "udp"}

func TestOpentracker(t *testing.T) {
	t.Parallel()
	for _, scheme := range trackerSchemes {
		t.Run(scheme, func(t *testing.T) {
			s := newScene(t, lab.OpenTracker)
			content, torrent, host := s.trackedSeed(theLab.Hither(), scheme)
			s.get(host, torrent.Path, s.TempDir()).completes(content)
		})
	}
}

func TestTiersFallThroughADeadTracker(t *testing.T) {
	t.Parallel()
	for _, scheme := range trackerSchemes {
		t.Run(scheme, func(t *testing.T) {
			s := newScene(t, lab.OpenTracker)
			hosts, content := s.lan(5), s.content(album)
			refusing, silent, alive := hosts[0], hosts[1], hosts[2]
			s.check(silent.Configure("ip link set eth0 down"))
			torrent := s.create(content,
				"--tracker", refusing.AnnounceURL(scheme),
				"--tracker", silent.AnnounceURL(scheme),
				"--tracker", alive.AnnounceURL(scheme))
			s.startTracker(alive, torrent)
			s.seed(hosts[3], torrent, content)
			s.get(hosts[4], torrent.Path, s.TempDir()).completes(content)
		})
	}
}
