//go:build unix

package e2e

import (
	"bytes"
	"crypto/sha1"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"hither/e2e/lab"
)

// createWithLibtorrent makes a torrent of the kind "hybrid" or "v2" on a host of a network.
func (s scene) createWithLibtorrent(host lab.Host, kind string, content lab.Content, pieceLength int) lab.Torrent {
	s.Helper()
	path := filepath.Join(s.TempDir(), kind+".torrent")
	process, err := host.Start(exec.Command(lab.Python, "-I", "testdata/make_torrent.py", kind, content.Path(), path, strconv.Itoa(pieceLength)))
	s.check(err)
	s.adopt(process, "").exits(0)
	torrent, err := theLab.Inspect(path)
	s.check(err)
	return torrent
}

func torrentFile(t lab.Torrent) string { return t.Path }

func bothHashes(t lab.Torrent) string { return t.MagnetV2() + "&xt=urn:btih:" + t.InfoHash }

func TestV2AndHybridTorrents(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		kind        string
		source      func(lab.Torrent) string
		files       lab.Files
		pieceLength int
	}{
		"v2 file": {"v2", torrentFile, album, 64 * kib},
		"v2 link": {"v2", lab.Torrent.MagnetV2, album, 64 * kib},
		// Its piece layer takes two requests.
		"v2 link, big file": {"v2", lab.Torrent.MagnetV2, oneFile(514*16*kib - 5), 16 * kib},
		"hybrid file":       {"hybrid", torrentFile, album, 64 * kib},
		"hybrid v1 link":    {"hybrid", lab.Torrent.Magnet, album, 64 * kib},
		"hybrid v2 link":    {"hybrid", lab.Torrent.MagnetV2, album, 64 * kib},
		"hybrid full link":  {"hybrid", bothHashes, album, 64 * kib},
	} {
		t.Run(name, func(t *testing.T) {
			eachPairing(t, bothWays(lab.Libtorrent), nil, func(s scene, p pairing) {
				hosts, content := s.lan(2), s.content(tc.files)
				torrent := s.createWithLibtorrent(hosts[0], tc.kind, content, tc.pieceLength)
				s.run(p.from, hosts[0], lab.Job{Source: torrent.Path, Dir: content.Dir}).event("complete")
				fetcher := s.run(p.to, hosts[1], lab.Job{Source: tc.source(torrent), Flags: peerFlags(hosts[0])})
				fetcher.completes(content)
				if len(tc.files) == 1 {
					return
				}
				if got, want := s.list(filepath.Join(fetcher.dir, content.Name)), s.list(content.Path()); !slices.Equal(got, want) {
					s.Errorf("the copy holds %q, want %q and no pad files", got, want)
				}
			})
		})
	}
}

func TestInfoHashesEqualLibtorrents(t *testing.T) {
	s := newScene(t, lab.Libtorrent.Packages...)
	host := s.lan(1)[0]
	for _, files := range []lab.Files{
		album, oneFile(1), oneFile(300 * kib),
		{"d/only": 70 * kib},
		// These must be sorted by path element, and not by whole path.
		{"d/a/b": 64 * kib, "d/a b": 40 * kib, "d/a.b": 129 * kib, "d/B": 5, "d/run": 9, "d/z": 0},
	} {
		content := s.content(files)
		if files["d/run"] > 0 {
			s.check(os.Chmod(filepath.Join(content.Path(), "run"), 0o755))
		}
		for _, kind := range []string{"v2", "hybrid"} {
			ours := s.create(content, "--format", kind, "--piece-length", "64KiB", "--force")
			theirs := s.createWithLibtorrent(host, kind, content, 64*kib)
			if ours.InfoHash != theirs.InfoHash || ours.InfoHashV2 != theirs.InfoHashV2 || ours.InfoHashV2 == "" {
				s.Errorf("%s of %v: ours is %+v, and libtorrent's %+v", kind, files, ours, theirs)
			}
		}
	}
}

// The seed of a hybrid torrent announces under its v1 hash first. A link with only the v2 hash
// must still find it.
func TestHybridJoinsTheV2Swarm(t *testing.T) {
	s := newScene(t, lab.OpenTracker)
	hosts, content := s.lan(3), s.content(album)
	torrent := s.create(content, "--format", "hybrid", "--tracker", hosts[0].AnnounceURL("http"))
	tracker := s.startTracker(hosts[0], lab.Torrent{InfoHash: torrent.InfoHashV2[:40]})
	s.seed(hosts[1], torrent, content)
	s.check(tracker.AwaitSeed(s.ctx))
	s.get(hosts[2], torrent.MagnetV2(), s.TempDir()).completes(content)
}

// The seed calls with the v1 hash first, which a peer with a v2 link does not know yet.
func TestHybridCallsByEitherHash(t *testing.T) {
	s := newScene(t)
	content, origin, host := s.content(album), s.local(), s.local()
	torrent := s.create(content, "--format", "hybrid")
	fetcher := s.get(host, torrent.MagnetV2(), s.TempDir())
	s.seed(origin, torrent, content, peerFlags(host)...)
	fetcher.completes(content)
}

// libtorrent goes on answering with the v2 hash to a host that has once spoken v2.
func TestV1LinkAfterV2FromTheSameHost(t *testing.T) {
	s := newScene(t, lab.Libtorrent.Packages...)
	hosts, content := s.lan(2), s.content(album)
	torrent := s.create(content, "--format", "hybrid")
	s.run(lab.Libtorrent, hosts[0], lab.Job{Source: torrent.Path, Dir: content.Dir}).event("complete")
	for _, source := range []string{torrent.Path, torrent.Magnet()} {
		fetcher := s.get(hosts[1], source, s.TempDir(), peerFlags(hosts[0])...)
		fetcher.completes(content)
		fetcher.exits(0)
	}
}

func TestV2LinkResumesWithoutPeers(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"v2", "hybrid"} {
		t.Run(kind, func(t *testing.T) {
			s := newScene(t)
			content, origin, dir, path := s.content(album), s.local(), s.TempDir(), filepath.Join(s.TempDir(), "shared.torrent")
			seed, _ := s.share(origin, content, "--format", kind, "--out", path)
			torrent, err := theLab.Inspect(path)
			s.check(err)
			state := []string{"--state", s.TempDir()}
			s.get(s.local(), torrent.MagnetV2(), dir, append(peerFlags(origin), state...)...).completes(content)
			seed.Kill()
			s.get(s.local(), torrent.MagnetV2(), dir, state...).completes(content)
		})
	}
}

// A peer that began from a v1 link has no piece layers, and must refuse requests for them.
func TestHybridWithoutLayersServesLibtorrent(t *testing.T) {
	s := newScene(t, lab.Libtorrent.Packages...)
	hosts, content := s.lan(3), s.content(album)
	torrent := s.create(content, "--format", "hybrid")
	origin := s.seed(hosts[0], torrent, content)
	s.run(theLab.Hither(), hosts[1], lab.Job{Source: torrent.Magnet(), Flags: peerFlags(hosts[0])}).completes(content)
	origin.Kill()
	s.run(lab.Libtorrent, hosts[2], lab.Job{Source: bothHashes(torrent), Flags: peerFlags(hosts[1])}).completes(content)
}

func TestV2FileWithoutLayersGetsThemFromPeers(t *testing.T) {
	s := newScene(t)
	content, origin := s.content(album), s.local()
	torrent := s.create(content, "--format", "v2")
	s.seed(origin, torrent, content)
	bare := s.file("bare.torrent", strings.Replace(string(s.read(torrent.Path)), "12:piece layers", "12:other things", 1))
	s.get(s.local(), bare, s.TempDir(), peerFlags(origin)...).completes(content)
}

// Peers that learn the layers together refuse each other at first, and each has more
// requests to make than one peer may hold.
func TestV2LinkReachesACrowd(t *testing.T) {
	s := newScene(t)
	files := lab.Files{}
	for i := range 150 {
		files[fmt.Sprint("many/", i)] = 17 * kib
	}
	content, hosts := s.content(files), []lab.Host{s.local(), s.local(), s.local(), s.local()}
	torrent := s.create(content, "--format", "v2")
	var fetchers []peer
	// The peers form a chain, and the seed at its start is the last to run.
	for i := 1; i < len(hosts); i++ {
		fetchers = append(fetchers, s.run(theLab.Hither(), hosts[i], lab.Job{Source: torrent.MagnetV2(), Flags: peerFlags(hosts[i-1])}))
	}
	s.seed(hosts[0], torrent, content, peerFlags(hosts[1])...)
	for _, fetcher := range fetchers {
		fetcher.completes(content)
	}
}

func TestHybridWhoseHalvesDisagreeIsRefused(t *testing.T) {
	s := newScene(t)
	content, dir := s.content(oneFile(mib)), s.TempDir()
	sound := s.read(s.create(content, "--format", "hybrid").Path)

	renamed := s.file("renamed.torrent", strings.Replace(string(sound), "8:data.bin", "8:evil.exe", 1))
	s.get(s.local(), renamed, dir).fails(1, "disagree on the name")
	if left := s.list(dir); len(left) > 0 {
		s.Errorf("the refusal left %q behind", left)
	}

	first := sha1.Sum(s.read(content.Path())[:16*kib])
	forged := s.file("forged.torrent", string(bytes.Replace(sound, first[:], make([]byte, sha1.Size), 1)))
	s.get(s.local(), forged, content.Dir).fails(1, "disagree on the content of piece 0")
}

func TestPieceLengthThatIsNoPowerOfTwo(t *testing.T) {
	// It is not a whole number of blocks either.
	const pieceLength = 50_001
	s := newScene(t)
	content := s.content(oneFile(mib))
	var hashes []byte
	for piece := range slices.Chunk(s.read(content.Path()), pieceLength) {
		hash := sha1.Sum(piece)
		hashes = append(hashes, hash[:]...)
	}
	torrent := lab.Torrent{Path: content.Path() + ".torrent"}
	s.write(torrent.Path, fmt.Appendf(nil, "d4:infod6:lengthi%de4:name%d:%s12:piece lengthi%de6:pieces%d:%see",
		content.Size, len(content.Name), content.Name, pieceLength, len(hashes), hashes))

	origin := s.local()
	s.seed(origin, torrent, content)
	s.get(s.local(), torrent.Path, s.TempDir(), peerFlags(origin)...).completes(content)
}
