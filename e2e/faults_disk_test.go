//go:build unix

package e2e

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"hither/e2e/lab"
	"hither/internal/daemon/model"
)

// smallDisk returns a folder on a file system of that size.
func (s scene) smallDisk(size int64) string {
	s.Helper()
	s.needNamespaces()
	dir := s.TempDir()
	unmount, err := theLab.Mount(dir, size)
	s.check(err)
	s.Cleanup(func() { s.check(unmount()) })
	return dir
}

// fill takes all the space that is left on a small disk, until free is called.
func (s scene) fill(dir string) (free func()) {
	s.Helper()
	filler := filepath.Join(dir, "filler")
	if err := os.WriteFile(filler, make([]byte, 16*mib), 0o644); !errors.Is(err, syscall.ENOSPC) {
		s.Fatalf("filling the disk gave %v", err)
	}
	return func() { s.check(os.Remove(filler)) }
}

// failedWith checks that a torrent of a daemon's list names its fault.
func (s scene) failedWith(t model.Torrent, cause string) {
	s.Helper()
	if !strings.Contains(t.Error, cause) {
		s.Fatalf("%s failed with %q, want %q", t.Name, t.Error, cause)
	}
}

func TestFaultAFullDiskFailsOneTorrentOfADaemon(t *testing.T) {
	s := newScene(t)
	disk, d := s.smallDisk(4*mib), s.daemon()
	unlucky, other := s.content(oneFile(2*mib)), s.content(album)
	first, firstSeed := s.seededTorrent(unlucky)
	second, secondSeed := s.seededTorrent(other)
	d.do("set", "download-limit=16KiB")
	d.do(append([]string{"add", first.Path, "--dir", disk}, firstSeed...)...)
	d.do(append([]string{"add", second.Path}, secondSeed...)...)
	d.awaitStates(model.Downloading, model.Downloading)
	free := s.fill(disk)
	d.do("set", "download-limit=0")
	s.failedWith(d.awaitStates(model.Failed, model.Seeding)[0], "data.bin: the disk is full")
	s.check(other.Verify(d.dir))

	free()
	d.do("resume", first.InfoHash)
	d.awaitStates(model.Seeding, model.Seeding)
	s.check(unlucky.Verify(disk))
}

func TestFaultTheDaemonsStateIsOnAFullDisk(t *testing.T) {
	s := newScene(t)
	d := &daemon{peer: peer{s: s, dir: s.TempDir()}, host: s.local(), state: s.smallDisk(4 * mib)}
	d.start()
	kept, refused := s.content(album), s.content(oneFile(mib))
	first, second := s.create(kept), s.create(refused)
	d.do("add", first.Path, "--dir", kept.Dir)
	d.awaitStates(model.Seeding)

	free := s.fill(d.state)
	d.try("add", second.Path, "--dir", refused.Dir).fails(1, "no space left on device")
	d.awaitStates(model.Seeding)
	s.get(s.local(), first.Path, s.TempDir(), peerFlags(d.host)...).completes(kept)

	free()
	d.do("add", second.Path, "--dir", refused.Dir)
	d.killAndRestart(2)
	d.awaitStates(model.Seeding, model.Seeding)
}

// A damage is something that happens to a file of 1 MiB, with the cause that its seed must
// then report.
type damage struct {
	do    func(path string) error
	cause string
}

var (
	overwritten = damage{overwrite, "data.bin: it changed while in use"}
	truncated   = damage{func(path string) error { return os.Truncate(path, mib/2) }, "data.bin: it changed while in use"}
	backdated   = damage{overwriteAndKeepTime, "data.bin: it changed while in use"}
	deleted     = damage{os.Remove, "data.bin: no such file or directory"}
)

func overwrite(path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = file.WriteAt([]byte("spoilt"), mib/2)
	return errors.Join(err, file.Close())
}

func overwriteAndKeepTime(path string) error {
	was, err := os.Stat(path)
	if err != nil {
		return err
	}
	return errors.Join(overwrite(path), os.Chtimes(path, time.Time{}, was.ModTime()))
}

// oldContent returns content with an old modification time, which any later write will change,
// however coarse the clock.
func (s scene) oldContent() lab.Content {
	s.Helper()
	content := s.content(oneFile(mib))
	s.check(os.Chtimes(content.Path(), time.Time{}, time.Now().Add(-time.Hour)))
	return content
}

// awaitClosed waits until the peer does not have path open. An open file would still be
// readable after it was deleted.
func (p peer) awaitClosed(path string) {
	p.s.Helper()
	p.s.check(lab.Poll(p.s.ctx, func() bool {
		open, err := p.Descriptors()
		p.s.check(err)
		return !slices.Contains(open, path)
	}))
}

// checkDamageIsCaught damages the file of a seed, and checks that the seed names the fault and
// sends no wrong byte. A downloader then gets the rest from an intact copy, which is returned.
func (p peer) checkDamageIsCaught(harm damage, host lab.Host, content lab.Content, torrent lab.Torrent) (intact lab.Content) {
	s := p.s
	s.Helper()
	s.needNamespaces()
	p.awaitClosed(content.Path())
	s.check(harm.do(content.Path()))
	fetcher, intact := s.local(), s.content(oneFile(mib))
	get := s.get(fetcher, torrent.Path, s.TempDir(), peerFlags(host)...)
	p.awaitStderr(harm.cause)
	s.seed(s.local(), torrent, intact, peerFlags(fetcher)...)
	get.completes(intact)
	if strings.Contains(get.Stderr.String(), "bad data") {
		s.Error("the seed sent bad data")
	}
	return intact
}

func TestFaultAFileIsDamagedUnderShare(t *testing.T) {
	t.Parallel()
	for name, harm := range map[string]damage{"overwritten": overwritten, "backdated": backdated, "truncated": truncated, "deleted": deleted} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			content, host := s.oldContent(), s.local()
			share, _ := s.share(host, content)
			share.checkDamageIsCaught(harm, host, content, s.create(content))
			share.exits(1)
		})
	}
}

func TestFaultAFileIsDamagedUnderGet(t *testing.T) {
	s := newScene(t)
	content, host := s.oldContent(), s.local()
	torrent := s.create(content)
	seed := s.seed(host, torrent, content)
	seed.checkDamageIsCaught(overwritten, host, content, torrent)
	seed.exits(1)
}

func TestFaultAFileIsDamagedUnderADaemonAndRepaired(t *testing.T) {
	t.Parallel()
	for name, harm := range map[string]damage{"overwritten": overwritten, "deleted": deleted} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			content, d := s.oldContent(), s.daemon()
			torrent := s.create(content)
			d.do("add", torrent.Path, "--dir", content.Dir)
			d.awaitStates(model.Seeding)
			intact := d.checkDamageIsCaught(harm, d.host, content, torrent)
			s.failedWith(d.awaitStates(model.Failed)[0], harm.cause)

			d.do("resume", torrent.InfoHash, "--repair")
			d.awaitStates(model.Downloading)
			s.seed(s.local(), torrent, intact, peerFlags(d.host)...)
			d.awaitStates(model.Seeding)
			s.check(intact.Verify(content.Dir))
		})
	}
}

func TestFaultAFileIsOnlyTouchedUnderASeed(t *testing.T) {
	s := newScene(t)
	content := s.oldContent()
	_, link := s.share(s.local(), content)
	s.write(content.Path(), s.read(content.Path()))
	s.get(s.local(), link, s.TempDir()).completes(content)
}

// A program that cleans up temporary folders could do this. Later pieces would make the file
// long enough again, with zeros where the earlier pieces were.
func TestFaultTheUnfinishedFileIsDamaged(t *testing.T) {
	t.Parallel()
	for name, harm := range map[string]func(string) error{
		"truncated": func(path string) error { return os.Truncate(path, 0) },
		"deleted":   os.Remove,
	} {
		t.Run(name, func(t *testing.T) {
			g := newPartialDownload(newScene(t))
			d := g.daemon("--download-limit", "64KiB")
			d.do(append([]string{"add", g.torrent.Path, "--dir", g.dir}, peerFlags(g.origin)...)...)
			g.check(lab.Poll(g.ctx, func() bool { return g.saved() > 0 }))
			g.check(harm(filepath.Join(g.dir, ".hither-"+g.torrent.InfoHash, "0")))
			d.do("set", "download-limit=0")
			ended := d.await("ended", func(list []model.Torrent) bool { return list[0].State != model.Downloading })
			g.failedWith(ended[0], "data.bin: its unfinished copy was deleted or cut short")
			d.do("resume", g.torrent.InfoHash)
			d.awaitStates(model.Seeding)
			g.check(g.content.Verify(g.dir))
		})
	}
}
