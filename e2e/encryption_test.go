//go:build unix

package e2e

import (
	"fmt"
	"testing"

	"hither/e2e/lab"
)

func encryption(choice string, flags ...string) []string {
	return append([]string{"--encryption", choice}, flags...)
}

func TestEncryptionWithLibtorrent(t *testing.T) {
	t.Parallel()
	for _, tc := range []struct {
		ours, theirs, format string
		encrypted            bool
	}{
		{"require", "require", "v1", true},
		{"require", "require", "v2", true},
		{"allow", "require", "hybrid", true},
		{"allow", "handshake", "v1", false},
		{"prefer", "off", "v1", false},
	} {
		t.Run(fmt.Sprintf("%s and %s, %s", tc.ours, tc.theirs, tc.format), func(t *testing.T) {
			eachPairing(t, bothWays(lab.Libtorrent), nil, func(s scene, p pairing) {
				hosts, content := s.lan(2), s.content(album)
				torrent := s.create(content, "--format", tc.format)
				link := torrent.MagnetV2()
				if tc.format == "v1" {
					link = torrent.Magnet()
				}
				flags := map[string][]string{theLab.Hither().Name: encryption(tc.ours, "-v"), lab.Libtorrent.Name: encryption(tc.theirs)}
				seed := s.run(p.from, hosts[0], lab.Job{Source: torrent.Path, Dir: content.Dir, Flags: flags[p.from.Name]})
				seed.event("complete")
				fetcher := s.run(p.to, hosts[1], lab.Job{Source: link, Flags: append(peerFlags(hosts[0]), flags[p.to.Name]...)})
				fetcher.completes(content)
				map[string]peer{p.from.Name: seed, p.to.Name: fetcher}[theLab.Hither().Name].awaitStderr(fmt.Sprint("encrypted ", tc.encrypted))
			})
		})
	}
}

func TestRequiredEncryptionWithStockClients(t *testing.T) {
	eachPairing(t, bothWays(lab.Transmission, lab.Aria2), needsTracker, func(s scene, p pairing) {
		hosts, content := s.lan(3), s.content(oneFile(mib))
		torrent := s.create(content, "--tracker", hosts[0].AnnounceURL("http"))
		tracker := s.startTracker(hosts[0], torrent)
		// Only Hither takes a job's flags.
		s.run(p.from, hosts[1], lab.Job{Source: torrent.Path, Dir: content.Dir, Flags: encryption("require")})
		s.check(tracker.AwaitSeed(s.ctx))
		s.run(p.to, hosts[2], lab.Job{Source: torrent.Path, Flags: encryption("require")}).completes(content)
	})
}

func TestEncryptionChoices(t *testing.T) {
	t.Parallel()
	const refused = "did not shake hands"
	for _, tc := range []struct{ caller, seed, want string }{
		{"allow", "prefer", "encrypted false"},
		{"allow", "require", "encrypted true"},
		{"prefer", "allow", "encrypted true"},
		{"prefer", "off", "encrypted false"},
		{"require", "off", refused},
		{"off", "require", refused},
	} {
		t.Run(tc.caller+" calls "+tc.seed, func(t *testing.T) {
			s := newScene(t)
			content, origin := s.content(oneFile(mib)), s.local()
			torrent := s.create(content)
			s.seed(origin, torrent, content, encryption(tc.seed)...)
			caller := s.get(s.local(), torrent.Path, s.TempDir(), encryption(tc.caller, append(peerFlags(origin), "-v")...)...)
			caller.awaitStderr(tc.want)
			if tc.want != refused {
				caller.completes(content)
			}
		})
	}
}
