//go:build unix

package e2e

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"hither/e2e/lab"
)

const stagedPiece = 64 * kib

// A partialDownload is a seeded file, and a folder that a test fetches it to in steps.
type partialDownload struct {
	scene
	content  lab.Content
	original []byte
	torrent  lab.Torrent
	origin   lab.Host
	dir      string
}

func newPartialDownload(s scene) partialDownload {
	s.Helper()
	g := partialDownload{scene: s, content: s.content(oneFile(8 * mib)), origin: s.local(), dir: s.TempDir()}
	g.original = s.read(g.content.Path())
	g.torrent = s.create(g.content, "--piece-length", strconv.Itoa(stagedPiece))
	s.seed(g.origin, g.torrent, g.content)
	return g
}

func (g partialDownload) fetch(flags ...string) peer {
	g.Helper()
	return g.get(g.local(), g.torrent.Path, g.dir, append(peerFlags(g.origin), flags...)...)
}

// saved returns the bytes of the whole, right pieces in the unfinished file.
func (g partialDownload) saved() (total int64) {
	// If the file does not exist yet, nothing is saved.
	staged, _ := os.ReadFile(filepath.Join(g.dir, ".hither-"+g.torrent.InfoHash, "0"))
	for end := stagedPiece; end <= len(staged); end += stagedPiece {
		if bytes.Equal(staged[end-stagedPiece:end], g.original[end-stagedPiece:end]) {
			total += stagedPiece
		}
	}
	return total
}

// resumes checks that the file has no final name yet, and that the next run
// fetches just what it lacks.
func (g partialDownload) resumes() {
	g.Helper()
	if slices.Contains(g.list(g.dir), g.content.Name) {
		g.Fatal("the unfinished file has its final name")
	}
	saved := g.saved()
	if saved == 0 {
		g.Fatal("nothing was saved")
	}
	if got, want := fetched(g.fetch().completes(g.content)), g.content.Size-saved; got != want {
		g.Errorf("fetched %d bytes, and %d were missing", got, want)
	}
}

func TestResumeAfterSIGKILL(t *testing.T) {
	g := newPartialDownload(newScene(t))
	get := g.fetch("--download-limit", "256KiB")
	g.check(lab.Poll(g.ctx, func() bool { return g.saved() >= 8*stagedPiece }))
	get.Kill()
	g.resumes()

	if again := fetched(g.fetch().completes(g.content)); again != 0 {
		g.Errorf("fetched %d bytes of a complete file", again)
	}
}

func TestFullDisk(t *testing.T) {
	s := newScene(t)
	s.needNamespaces()
	g := newPartialDownload(s)
	unmount, err := theLab.Mount(g.dir, g.content.Size+mib)
	g.check(err)
	defer func() { g.check(unmount()) }()
	filler := filepath.Join(g.dir, "filler")
	g.write(filler, make([]byte, g.content.Size/2))

	g.fetch().fails(1, "too little room")
	if left := g.list(g.dir); len(left) != 1 {
		g.Errorf("the refusal has left %q", left)
	}

	g.check(os.Remove(filler))
	get := g.fetch("--download-limit", "2MiB")
	g.check(lab.Poll(g.ctx, func() bool { return g.saved() > 0 }))
	g.fill(g.dir)
	get.fails(1, "the disk is full; free some space and run again to resume")
	g.check(os.Remove(filler))
	g.resumes()
}

func TestAUsersFileWithTheSameNameIsKept(t *testing.T) {
	g := newPartialDownload(newScene(t))
	path, precious := filepath.Join(g.dir, g.content.Name), []byte("my only copy")
	g.write(path, precious)

	g.fetch().fails(1, "--move-aside")
	if !bytes.Equal(g.read(path), precious) {
		g.Fatal("the user's file was changed")
	}

	get := g.fetch("--move-aside")
	get.completes(g.content)
	get.awaitStderr(g.content.Name + ".old")
	if !bytes.Equal(g.read(path+".old"), precious) {
		g.Error("the user's file was changed as it was moved aside")
	}
}
