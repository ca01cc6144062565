//go:build unix

package e2e

import (
	"context"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sync/semaphore"

	"hither/e2e/lab"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	// testTimeout is the deadline of a whole test. It is many times what any test needs.
	testTimeout = 2 * time.Minute
)

// album has a nested folder, empty files, and files that end inside a piece.
var album = lab.Files{
	"album/a-empty":        0,
	"album/cover.jpg":      70_001,
	"album/disc 1/one.wav": 2*mib + 13,
	"album/disc 1/silence": 0,
	"album/disc 1/two.wav": 900 * kib,
	"album/läsmig.txt":     1,
}

func oneFile(size int64) lab.Files { return lab.Files{"data.bin": size} }

// A scene is one test's use of the lab. Its methods end the test on any error, and whatever
// they start ends with the test.
type scene struct {
	*testing.T
	ctx context.Context
}

// newScene makes t parallel, and skips it unless the packages are installed.
func newScene(t *testing.T, packages ...lab.Package) scene {
	t.Helper()
	return newBusyScene(t, 0, packages...)
}

// A load is the share of the machine that a test keeps busy.
type load int64

const (
	browserLoad load = 1
	// swarmLoad takes the whole machine. It is for tests that count copies, because a host
	// that gets no processor time looks stalled, and its mates then rightly import for
	// themselves.
	swarmLoad load = 2
)

var machineCapacity = semaphore.NewWeighted(int64(swarmLoad))

// newBusyScene is newScene for a test with a load. It waits until other such tests leave room.
func newBusyScene(t *testing.T, needs load, packages ...lab.Package) scene {
	t.Helper()
	if err := lab.Need(packages...); err != nil {
		t.Skip(err)
	}
	t.Parallel()
	if needs > 0 {
		if err := machineCapacity.Acquire(t.Context(), int64(needs)); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { machineCapacity.Release(int64(needs)) })
	}
	ctx, cancel := context.WithTimeout(t.Context(), testTimeout)
	t.Cleanup(cancel)
	return scene{t, ctx}
}

func (s scene) check(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s scene) read(path string) []byte {
	s.Helper()
	data, err := os.ReadFile(path)
	s.check(err)
	return data
}

func (s scene) write(path string, data []byte) {
	s.Helper()
	s.check(os.WriteFile(path, data, 0o644))
}

// list returns the names in a folder, hidden ones too.
func (s scene) list(dir string) (names []string) {
	s.Helper()
	entries, err := os.ReadDir(dir)
	s.check(err)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

func (s scene) content(files lab.Files) lab.Content {
	s.Helper()
	content, err := lab.NewContent(s.TempDir(), files)
	s.check(err)
	return content
}

func (s scene) create(content lab.Content, flags ...string) lab.Torrent {
	s.Helper()
	torrent, err := theLab.Create(content, flags...)
	s.check(err)
	return torrent
}

// local returns a host on the one loopback address that every system has.
func (s scene) local() lab.Host {
	s.Helper()
	host, err := lab.Loopback(netip.MustParseAddr("127.0.0.1"))
	s.check(err)
	return host
}

// localAt returns a host on another loopback address, or skips the test.
func (s scene) localAt(ip string) lab.Host {
	s.Helper()
	host, err := lab.Loopback(netip.MustParseAddr(ip))
	if err != nil {
		s.Skipf("needs the loopback address %s: %v", ip, err)
	}
	return host
}

func (s scene) needNamespaces() {
	s.Helper()
	if !theLab.Isolated {
		s.Skip(lab.ErrNoNamespaces)
	}
}

// lan returns n hosts on a network of their own, or skips the test.
func (s scene) lan(n int) []lab.Host {
	s.Helper()
	site := s.site(s.network(), "10.0.1.0/24")
	hosts := make([]lab.Host, n)
	for i := range hosts {
		hosts[i] = s.host(site, 0)
	}
	return hosts
}

// network returns an empty network, or skips the test.
func (s scene) network() *lab.Network {
	s.Helper()
	s.needNamespaces()
	if err := lab.Need(lab.IPRoute); err != nil {
		s.Skip(err)
	}
	network, err := theLab.NewNetwork()
	s.check(err)
	s.Cleanup(network.Close)
	return network
}

func (s scene) site(network *lab.Network, prefix string) *lab.Site {
	s.Helper()
	site, err := network.AddSite(netip.MustParsePrefix(prefix), 0)
	s.check(err)
	return site
}

func (s scene) host(site *lab.Site, uplink lab.Mbit) lab.Host {
	s.Helper()
	host, err := site.AddHost(uplink)
	s.check(err)
	return host
}

// file writes a file in a folder of its own, and returns its path.
func (s scene) file(name, content string) string {
	s.Helper()
	path := filepath.Join(s.TempDir(), name)
	s.write(path, []byte(content))
	return path
}

func (s scene) startTracker(host lab.Host, torrent lab.Torrent) *lab.Tracker {
	s.Helper()
	tracker, err := host.StartTracker(s.ctx, s.TempDir(), torrent)
	s.check(err)
	s.Cleanup(tracker.Kill)
	return tracker
}
