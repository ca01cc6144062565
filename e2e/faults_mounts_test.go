//go:build linux

package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"hither/e2e/lab"
	"hither/internal/api/native"
	"hither/internal/daemon/model"
)

// bind mounts the folder disk at point. It is a bind mount, so point keeps the device of its
// parent.
func (s scene) bind(disk, point string) (unmount func()) {
	s.Helper()
	s.needNamespaces()
	s.check(syscall.Mount(disk, point, "", syscall.MS_BIND, ""))
	s.Cleanup(func() { _ = syscall.Unmount(point, syscall.MNT_DETACH) })
	// Unmount fails for as long as a process has anything open there.
	return func() { s.check(lab.Poll(s.ctx, func() bool { return syscall.Unmount(point, 0) == nil })) }
}

func TestFaultADiskGoesAndComesBack(t *testing.T) {
	s := newScene(t)
	disk, point, d := s.TempDir(), s.TempDir(), s.daemon()
	dir, unmount := filepath.Join(point, "downloads"), s.bind(disk, point)
	var contents []lab.Content
	add := func(name string, flags ...string) lab.Torrent {
		content := s.content(lab.Files{name + "/a": mib, name + "/b": 70_001})
		torrent, seed := s.seededTorrent(content)
		d.do(append(append([]string{"add", torrent.Path, "--dir", dir}, seed...), flags...)...)
		contents = append(contents, content)
		return torrent
	}
	whole, paused := add("whole"), add("paused", "--paused")
	d.awaitStates(model.Seeding, model.Paused)
	unmount()
	s.failedWith(d.awaitStates(model.Missing, model.Paused)[0], point+" is not mounted")

	d.killAndRestart(2)
	d.do("resume", whole.InfoHash, paused.InfoHash)
	d.awaitStates(model.Missing, model.Missing)
	add("later")
	d.awaitStates(model.Missing, model.Missing, model.Missing)
	d.try("remove", whole.InfoHash, "--delete-data").fails(1, "is not mounted")
	if made := s.list(point); len(made) > 0 {
		t.Errorf("it has made %q on the mount point", made)
	}

	s.bind(disk, point)
	d.awaitStates(model.Seeding, model.Seeding, model.Seeding)
	for _, content := range contents {
		s.check(content.Verify(filepath.Join(disk, "downloads")))
	}
}

// The outer disk is too small for the content, so each file must be staged where it belongs.
func TestFaultFoldersOfATorrentAreDisks(t *testing.T) {
	t.Parallel()
	for name, volume := range map[string]string{"the top folder": "set", "a deeper one": "set/deep", "behind a link": ""} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			content, dir := s.content(lab.Files{"set/a": 70_001, "set/deep/b": 3 * mib}), s.smallDisk(mib)
			torrent, seed := s.seededTorrent(content)
			if volume == "" {
				s.check(os.Symlink(s.TempDir(), filepath.Join(dir, "set")))
			} else {
				s.check(os.MkdirAll(filepath.Join(dir, volume), 0o777))
				s.bind(s.TempDir(), filepath.Join(dir, volume))
			}
			s.get(s.local(), torrent.Path, dir, seed...).exits(0)
			for _, file := range []string{"set/a", "set/deep/b"} {
				if string(s.read(filepath.Join(dir, file))) != string(s.read(filepath.Join(content.Dir, file))) {
					t.Errorf("%s differs", file)
				}
			}
			if left := append(append(s.list(dir), s.list(filepath.Join(dir, "set"))...), s.list(filepath.Join(dir, "set/deep"))...); len(left) != 4 {
				t.Errorf("%q is left", left)
			}
		})
	}
}

func TestFaultAFolderBecomesADiskDuringADownload(t *testing.T) {
	s := newScene(t)
	content, dir := s.content(lab.Files{"set/a": 4 * mib}), s.TempDir()
	torrent, seed := s.seededTorrent(content)
	get := s.get(s.local(), torrent.Path, dir, append(seed, "--download-limit", "256KiB")...)
	s.check(lab.Poll(s.ctx, func() bool {
		staged, err := os.Stat(filepath.Join(dir, ".hither-"+torrent.InfoHash, "0"))
		return err == nil && staged.Size() > 0
	}))
	get.Kill()
	s.check(os.Mkdir(filepath.Join(dir, "set"), 0o777))
	s.bind(s.TempDir(), filepath.Join(dir, "set"))
	s.get(s.local(), torrent.Path, dir, seed...).completes(content)
	if left := append(s.list(dir), s.list(filepath.Join(dir, "set"))...); len(left) != 2 {
		t.Errorf("%q is left", left)
	}
}

func TestFaultTheDaemonStartsAndRemovesOnAFullDisk(t *testing.T) {
	s := newScene(t)
	d := &daemon{peer: peer{s: s, dir: s.TempDir()}, host: s.local(), state: s.smallDisk(4 * mib)}
	d.start()
	kept, big := s.content(album), s.content(oneFile(mib))
	first, link := s.create(kept), strings.Repeat("ab", 20)
	second, seed := s.seededTorrent(big)
	d.do("add", first.Path, "--dir", kept.Dir)
	d.do(append([]string{"add", second.Path, "--dir", filepath.Join(d.state, "downloads")}, seed...)...)
	d.do("add", link)
	d.awaitStates(model.Seeding, model.Seeding, model.Metadata)
	d.stop()
	s.fill(d.state)
	d.start()
	d.awaitStates(model.Seeding, model.Seeding, model.Metadata)
	s.get(s.local(), first.Path, s.TempDir(), peerFlags(d.host)...).completes(kept)

	many := []string{"add", strings.Repeat("cd", 20)}
	for i := range 1000 {
		many = append(many, "--peer", strings.Repeat("x", 200)+string(rune('a'+i%26))+".invalid:1")
	}
	d.try(append(many, "--paused")...).fails(1, "no space left on device")
	if status, _, _ := d.open("GET", native.HealthPath); status != 503 {
		t.Errorf("while it cannot store, its health has the status %d", status)
	}
	d.do("remove", link)
	d.killAndRestart(2)
	if said := d.do("remove", second.InfoHash, "--delete-data"); said != "Removed data.bin. Deleted 1 file.\n" {
		t.Errorf("it says %q", said)
	}
	d.do("add", link)
	d.killAndRestart(2)
	d.awaitStates(model.Seeding, model.Metadata)
	d.body(native.HealthPath)
}

func TestASecondPeerDoesNotTakeAnotherPort(t *testing.T) {
	s := newScene(t)
	content, host := s.content(oneFile(mib)), s.lan(1)[0]
	torrent := s.create(content)
	get := func() peer {
		process, err := host.Start(theLab.Command(s.TempDir(), "get", torrent.Path, "--dir", content.Dir, "--seed", "--offline", "--no-dht"))
		s.check(err)
		return s.adopt(process, content.Dir)
	}
	get().awaitStderr("seeding on port 6881")
	get().fails(1, "if another hither has that port")
}
