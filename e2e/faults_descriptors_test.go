//go:build unix

package e2e

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"hither/e2e/lab"
	"hither/internal/api/native"
	"hither/internal/daemon/model"
)

// fewDescriptors is less than the number of files in manyFiles.
const fewDescriptors = 64

func (s scene) manyFiles(name string) lab.Content {
	files := lab.Files{}
	for i := range fewDescriptors + 1 {
		files[fmt.Sprintf("%s/%d/%d", name, i%5, i)] = 9000
	}
	return s.content(files)
}

// startWithFileLimit starts a node that may have only that many files open.
func (s scene) startWithFileLimit(descriptors int, host lab.Host, dir string, flags []string, args ...string) peer {
	s.Helper()
	process, err := host.Start(lab.LimitDescriptors(theLab.Node(host.Addr, lab.Job{Home: s.TempDir(), Flags: flags}, args...), descriptors))
	s.check(err)
	return s.adopt(process, dir)
}

func (s scene) daemonWithFileLimit(flags ...string) *daemon {
	s.Helper()
	d := &daemon{host: s.local(), state: s.TempDir()}
	dir := s.TempDir()
	d.peer = s.startWithFileLimit(fewDescriptors, d.host, dir, append(flags, "--state", d.state), "daemon", "--api", "127.0.0.1:0", "--dir", dir)
	d.event("listening")
	var err error
	d.api, err = native.Find(s.ctx, filepath.Join(d.state, "daemon"), 0)
	s.check(err)
	return d
}

const fileLimitWarning = "descriptors for only 15 peers; raise the limit of 64 with ulimit -n"

func TestFaultMoreFilesThanDescriptors(t *testing.T) {
	s := newScene(t)
	content, origin, dir := s.manyFiles("books"), s.local(), s.TempDir()
	share := s.startWithFileLimit(fewDescriptors, origin, content.Dir, nil, "share", content.Path())
	link := share.event("sharing").Magnet
	// The second run checks all the files.
	for range 2 {
		get := s.startWithFileLimit(fewDescriptors, s.local(), dir, nil, "get", link, "--dir", dir)
		get.completes(content)
		get.awaitStderr(fileLimitWarning)
	}
}

func TestFaultADaemonsTorrentsShareFewDescriptors(t *testing.T) {
	s := newScene(t)
	origin := s.daemonWithFileLimit()
	d := s.daemonWithFileLimit(peerFlags(origin.host)...)
	d.awaitStderr(fileLimitWarning)
	var contents []lab.Content
	// If each torrent had its own budget of open files, four together would exceed the limit.
	for i := range 4 {
		content := s.manyFiles(fmt.Sprint("books", i))
		torrent := s.create(content)
		origin.do("add", torrent.Path, "--dir", content.Dir)
		d.do("add", torrent.Path)
		contents = append(contents, content)
	}
	d.awaitStates(model.Seeding, model.Seeding, model.Seeding, model.Seeding)
	for _, content := range contents {
		s.check(content.Verify(d.dir))
	}
}

func TestFaultMoreCallersThanDescriptors(t *testing.T) {
	s := newScene(t)
	content, origin, crowd := s.manyFiles("books"), s.local(), s.localAt("127.0.66.1")
	torrent := s.create(content)
	share := s.startWithFileLimit(fewDescriptors, origin, content.Dir, []string{"--verbose"}, "share", content.Path())
	share.event("sharing")
	for range fewDescriptors {
		s.connectPeer(crowd, origin, torrent)
	}
	share.awaitStderr("there is no room for it")
	s.get(s.local(), torrent.Path, s.TempDir(), peerFlags(origin)...).completes(content)
}

func TestFaultTooFewDescriptorsToWork(t *testing.T) {
	s := newScene(t)
	content, dir := s.content(album), s.TempDir()
	torrent, seed := s.seededTorrent(content)
	// What the runtime takes for itself varies, so the limit rises until it is enough.
	var advised bool
	for limit := 10; ; limit++ {
		get := s.startWithFileLimit(limit, s.local(), dir, seed, "get", torrent.Path, "--dir", dir)
		status, err := get.Wait(s.ctx)
		s.check(err)
		if status == 0 {
			get.completes(content)
			break
		}
		get.fails(1, "too many open files")
		advised = advised || strings.Contains(get.Stderr.String(), "too many open files; raise the limit")
	}
	if !advised {
		t.Error("no error said how to raise the limit")
	}
}
