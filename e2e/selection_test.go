//go:build unix

package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"hither/e2e/lab"
)

// shards is a set of files in which each shares a piece with the next.
var shards = lab.Files{"set/a.bin": mib + 1, "set/b.bin": 2*mib + 3, "set/c.bin": mib + 5, "set/d.txt": 300 * kib}

// holdsOnly waits until the peer is complete with these of the shards, and no others.
func (p peer) holdsOnly(content lab.Content, names ...string) lab.Event {
	p.s.Helper()
	event, folder := p.event("complete"), filepath.Join(p.dir, content.Name)
	if got := p.s.list(folder); !slices.Equal(got, names) {
		p.s.Fatalf("the folder holds %q, want %q", got, names)
	}
	var size int64
	for _, name := range names {
		size += shards["set/"+name]
		if !bytes.Equal(p.s.read(filepath.Join(folder, name)), p.s.read(filepath.Join(content.Path(), name))) {
			p.s.Errorf("%s differs from the original", name)
		}
	}
	if out := p.Stdout.String(); !strings.Contains(out, fmt.Sprintf(`"size":%d,`, size)) {
		p.s.Errorf("got %s, want the size %d", out, size)
	}
	return event
}

func TestMatesGetOverlappingSelections(t *testing.T) {
	s := newScene(t)
	content, far, first := s.content(shards), s.local(), s.local()
	torrent := s.create(content, "--piece-length", "64KiB")
	s.seed(far, torrent, content, "--site", "lagos", "--upload-limit", "2MiB")

	one := s.get(first, torrent.Path, s.TempDir(), append(peerFlags(far), "--site", "berlin", "--seed", "--only", "[ab].bin")...)
	flags := append(peerFlags(far, first), "--site", "berlin", "--only", "set/b.bin", "--only", `set\c.bin`)
	two := s.get(s.local(), torrent.Magnet(), s.TempDir(), flags...)
	got := [...]lab.Event{one.holdsOnly(content, "a.bin", "b.bin"), two.holdsOnly(content, "b.bin", "c.bin")}
	if total := fetched(got[0]) + fetched(got[1]); got[0].BytesByTier["world"]+got[1].BytesByTier["world"] == total {
		s.Errorf("the mates passed each other nothing: %v", got)
	}
	two.exits(0)

	again := s.get(s.local(), torrent.Path, two.dir, flags...)
	if n := fetched(again.holdsOnly(content, "b.bin", "c.bin")); n != 0 {
		s.Errorf("the same selection fetched %d bytes more", n)
	}
	again.exits(0)

	rest := s.get(s.local(), torrent.Path, two.dir, peerFlags(far)...)
	if n, want := fetched(rest.completes(content)), content.Size-fetched(got[1]); n != want {
		s.Errorf("the rest took %d bytes, want %d", n, want)
	}
	if names := s.list(two.dir); !slices.Equal(names, []string{content.Name}) {
		s.Errorf("the folder holds %q", names)
	}
}

func TestASelectionIsNoSeedToATracker(t *testing.T) {
	s := newScene(t)
	announces := make(chan url.Values, 100)
	tracker := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		announces <- r.URL.Query()
		_, _ = io.WriteString(w, "d8:intervali60e5:peers0:e")
	}))
	defer tracker.Close()
	content, far := s.content(shards), s.local()
	torrent := s.create(content)
	s.seed(far, torrent, content, "--upload-limit", "512KiB")

	get := s.get(s.local(), torrent.Path, s.TempDir(), append(peerFlags(far), "--only", "*.txt", "--tracker", tracker.URL, "--seed")...)
	get.holdsOnly(content, "d.txt")
	s.check(get.Signal(os.Interrupt))
	get.exits(0)
	var events []string
	for len(announces) > 0 {
		query := <-announces
		events = append(events, query.Get("event"))
		if query.Get("left") == "0" {
			s.Errorf("the tracker heard %v", query)
		}
	}
	if slices.Contains(events, "completed") || !slices.Contains(events, "stopped") {
		s.Errorf("the tracker heard the events %q", events)
	}
}

func TestAPatternThatMatchesNothingFails(t *testing.T) {
	s := newScene(t)
	content, far, dir := s.content(shards), s.local(), s.TempDir()
	torrent := s.create(content)
	s.seed(far, torrent, content)
	for _, source := range []string{torrent.Path, torrent.Magnet()} {
		s.get(s.local(), source, dir, append(peerFlags(far), "--only", "*.iso")...).fails(1, "hither inspect /")
	}
	if names := s.list(dir); len(names) > 0 {
		s.Errorf("the folder holds %q", names)
	}
}

// The site is too large for every host to connect to every other, so it imports through a few
// hosts, its gates. If those were chosen by score alone, most of them would not have selected
// the file.
func TestEachSelectedFileEntersALargeSiteAboutOnce(t *testing.T) {
	const hosts, files = 28, 14
	s := newBusyScene(t, swarmLoad)
	sizes := lab.Files{}
	for file := range files {
		sizes[fmt.Sprintf("set/%d.bin", file)] = 512 * kib
	}
	content, far := s.content(sizes), s.local()
	torrent := s.create(content, "--piece-length", "64KiB")
	var earlier []lab.Host
	var mates []peer
	for n := range hosts {
		host := s.local()
		flags := append(peerFlags(earlier...), "--site", "berlin", "--seed", "--only", fmt.Sprintf("%d.bin", n%files))
		earlier, mates = append(earlier, host), append(mates, s.get(host, torrent.Path, s.TempDir(), flags...))
	}
	for _, mate := range mates {
		mate.awaitStderr(fmt.Sprintf("the %d connected peers", hosts-1))
	}
	s.seed(far, torrent, content, append(peerFlags(earlier...), "--site", "lagos")...)

	var copies float64
	for n, mate := range mates {
		copies += float64(mate.event("complete").BytesByTier["world"]) / float64(content.Size)
		if name := fmt.Sprintf("%d.bin", n%files); !bytes.Equal(s.read(filepath.Join(mate.dir, content.Name, name)), s.read(filepath.Join(content.Path(), name))) {
			s.Errorf("host %d's %s differs from the original", n, name)
		}
	}
	s.Logf("%.2f copies entered the site", copies)
	if copies < 1 || copies > aboutOnce {
		s.Errorf("%.2f copies entered the site, want 1 to %v", copies, aboutOnce)
	}
}
