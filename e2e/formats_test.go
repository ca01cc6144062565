//go:build unix

package e2e

import (
	"bytes"
	"crypto/sha1"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"hither/e2e/lab"
)

// createWithLibtorrent makes a torrent of the kind "hybrid" or "v2" on a host of a network.
func (s scene) createWithLibtorrent(host lab.Host, kind string, content lab.Content) lab.Torrent {
	s.Helper()
	path := filepath.Join(s.TempDir(), kind+".torrent")
	process, err := host.Start(exec.Command(lab.Python, "-I", "testdata/make_torrent.py", kind, content.Path(), path))
	s.check(err)
	s.adopt(process, "").exits(0)
	torrent, err := theLab.Inspect(path)
	s.check(err)
	return torrent
}

func TestHybridTorrent(t *testing.T) {
	eachPairing(t, bothWays(lab.Libtorrent), nil, func(s scene, p pairing) {
		hosts, content := s.lan(2), s.content(album)
		torrent := s.createWithLibtorrent(hosts[0], "hybrid", content)
		if torrent.InfoHash == "" || torrent.InfoHashV2 == "" || !bytes.Contains(s.read(torrent.Path), []byte("4:attr1:p")) {
			s.Fatalf("%+v is not a hybrid with pad files", torrent)
		}
		s.run(p.from, hosts[0], lab.Job{Source: torrent.Path, Dir: content.Dir}).event("complete")
		fetcher := s.run(p.to, hosts[1], lab.Job{Source: torrent.Path, Flags: dial(hosts[0])})
		fetcher.completes(content)
		if got, want := s.list(filepath.Join(fetcher.dir, content.Name)), s.list(content.Path()); !slices.Equal(got, want) {
			s.Errorf("the copy holds %q, want %q and no pad files", got, want)
		}
	})
}

func TestV2OnlyTorrentIsRefused(t *testing.T) {
	s := newScene(t, lab.Libtorrent.Packages...)
	host, dir := s.lan(1)[0], s.TempDir()
	torrent := s.createWithLibtorrent(host, "v2", s.content(album))
	for _, source := range []string{torrent.Path, "magnet:?xt=urn:btmh:1220" + torrent.InfoHashV2} {
		s.get(host, source, dir).fails(1, "v2 only")
	}
	if left := s.list(dir); len(left) > 0 {
		s.Errorf("the refusal left %q behind", left)
	}
}

func TestPieceLengthThatIsNoPowerOfTwo(t *testing.T) {
	const pieceLength = 50_001 // nor a whole number of blocks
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
	s.get(s.local(), torrent.Path, s.TempDir(), dial(origin)...).completes(content)
}
