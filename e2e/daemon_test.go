//go:build unix

package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"hither/e2e/lab"
	"hither/internal/api/native"
	"hither/internal/daemon/model"
)

// A daemon is a hither daemon on loopback. It downloads into its dir.
type daemon struct {
	peer
	host  lab.Host
	state string
	flags []string
	api   *native.Client
}

func (s scene) daemon(flags ...string) *daemon {
	s.Helper()
	d := &daemon{peer: peer{s: s, dir: s.TempDir()}, host: s.local(), state: s.TempDir(), flags: flags}
	d.start()
	return d
}

func (d *daemon) launch() peer {
	return d.s.node(d.host, d.dir, append([]string{"--state", d.state}, d.flags...), "daemon", "--api", "127.0.0.1:0", "--dir", d.dir)
}

func (d *daemon) start() {
	d.s.Helper()
	d.peer = d.launch()
	d.event("listening")
	var err error
	d.api, err = native.Find(d.s.ctx, filepath.Join(d.state, "daemon"), 0)
	d.s.check(err)
}

func (d *daemon) stop() {
	d.s.check(d.Signal(syscall.SIGTERM))
	d.exits(0)
}

func (d *daemon) try(args ...string) peer { return d.s.command(append(args, "--state", d.state)...) }

// do runs a command that must succeed, and returns what it prints.
func (d *daemon) do(args ...string) string {
	d.s.Helper()
	p := d.try(args...)
	p.exits(0)
	return p.Stdout.String()
}

func (d *daemon) list() []model.Torrent {
	d.s.Helper()
	list, err := native.Get[[]model.Torrent](d.s.ctx, d.api, "/torrents")
	d.s.check(err)
	return list
}

func (d *daemon) await(what string, done func([]model.Torrent) bool) (list []model.Torrent) {
	d.s.Helper()
	if lab.Poll(d.s.ctx, func() bool { list = d.list(); return done(list) }) != nil {
		d.s.Fatalf("never %s: %+v", what, list)
	}
	return list
}

// awaitStates waits until the torrents have these states.
func (d *daemon) awaitStates(states ...model.State) []model.Torrent {
	d.s.Helper()
	return d.await(fmt.Sprint(states), func(list []model.Torrent) bool {
		return slices.EqualFunc(list, states, func(t model.Torrent, state model.State) bool { return t.State == state })
	})
}

// seededTorrent starts a seed of the content. It returns the torrent, and the flags that name
// the seed as a peer.
func (s scene) seededTorrent(content lab.Content, flags ...string) (lab.Torrent, []string) {
	host, torrent := s.local(), s.create(content, "--piece-length", "64KiB")
	s.seed(host, torrent, content, flags...)
	return torrent, peerFlags(host)
}

func TestTheDaemonFetchesRemembersAndRemoves(t *testing.T) {
	s := newScene(t)
	content := s.content(album)
	torrent, seed := s.seededTorrent(content)
	d := s.daemon()
	d.do(append([]string{"add", torrent.InfoHash, "--paused"}, seed...)...)
	d.do("add", torrent.InfoHash)
	d.try("add", torrent.Path, "--dir", s.TempDir()).fails(1, "already, in "+d.dir)
	d.awaitStates(model.Paused)
	d.do("resume", torrent.InfoHash[:6])
	d.awaitStates(model.Seeding)
	s.check(content.Verify(d.dir))
	d.launch().fails(1, "another daemon")

	d.stop()
	d.try("list").fails(1, "no daemon is running")
	d.start()
	d.awaitStates(model.Seeding)
	var line model.Torrent
	s.check(json.Unmarshal([]byte(d.do("list", "--json")), &line))
	if line.Name != "album" || line.Progress != 1 || line.BytesByTier["network"] != line.Size {
		t.Errorf("after a restart it lists %+v", line)
	}
	d.do("remove", torrent.InfoHash)
	d.try("remove", torrent.InfoHash).fails(1, "no such torrent")
	s.check(content.Verify(d.dir))

	d.do("add", torrent.Path)
	d.awaitStates(model.Seeding)
	s.write(filepath.Join(d.dir, "album", "mine"), nil)
	d.do("remove", torrent.InfoHash, "--delete-data")
	if left := s.list(filepath.Join(d.dir, "album")); !slices.Equal(left, []string{"mine"}) || len(s.list(d.dir)) != 1 {
		t.Errorf("%q is left", left)
	}
	d.Kill()
	d.start()
	d.awaitStates()
}

func TestARestartHashesOnlyWhatHasChanged(t *testing.T) {
	s := newScene(t)
	d, content := s.daemon(), s.content(oneFile(16*mib))
	d.do("add", s.create(content).Path, "--dir", content.Dir)
	d.awaitStates(model.Seeding)
	readAtRestart := func() int64 {
		d.killAndRestart(1)
		d.awaitStates(model.Seeding)
		read, err := d.BytesRead()
		s.check(err)
		return read
	}
	// The count of bytes read comes from Linux's /proc.
	s.needNamespaces()
	if read := readAtRestart(); read >= content.Size {
		t.Errorf("it read %d bytes of a file that has not changed", read)
	}
	s.check(os.Chtimes(content.Path(), time.Now(), time.Now().Add(time.Hour)))
	if read := readAtRestart(); read < content.Size {
		t.Errorf("it read only %d bytes of a file with a new time", read)
	}
}

func TestFiftyKillsLoseNothing(t *testing.T) {
	s := newScene(t)
	const kills, torrents = 50, 25
	// The moment of each kill is the test's input. It is random within maxLifetime, so that
	// the kills hit every stage of starting, adding and downloading.
	const maxLifetime = 300 * time.Millisecond
	origin, d := s.daemon("--max-downloads", "0"), s.daemon("--max-downloads", "4", "--download-limit", "8MiB")
	d.flags = append(d.flags, peerFlags(origin.host)...)
	var contents []lab.Content
	var sources []string
	for i := range torrents {
		name := fmt.Sprint("set", i)
		content := s.content(lab.Files{name + "/a": 3*mib + int64(i), name + "/b": 70_001, name + "/c/d": 500 * kib})
		torrent := s.create(content, "--piece-length", "64KiB")
		origin.do("add", torrent.Path, "--dir", content.Dir)
		contents, sources = append(contents, content), append(sources, []string{torrent.Path, torrent.InfoHash}[i%2])
	}
	origin.awaitStates(slices.Repeat([]model.State{model.Seeding}, torrents)...)

	added, busy := 0, 0
	for range kills {
		d.killAndRestart(added)
		if added < torrents {
			d.do("add", sources[added])
			added++
		}
		time.Sleep(rand.N(maxLifetime))
		if slices.ContainsFunc(d.list(), func(t model.Torrent) bool { return t.Progress < 1 }) {
			busy++
		}
	}
	d.flags = append(d.flags, "--download-limit", "0")
	d.killAndRestart(added)
	d.awaitStates(slices.Repeat([]model.State{model.Seeding}, torrents)...)
	for _, content := range contents {
		s.check(content.Verify(d.dir))
	}
	t.Logf("%d of %d kills came during a download", busy, kills)
	if len(s.list(d.dir)) != torrents {
		t.Errorf("the folder holds %q", s.list(d.dir))
	}
}

// killAndRestart kills the daemon, starts it again, and checks that it has that many torrents.
func (d *daemon) killAndRestart(torrents int) {
	d.s.Helper()
	d.Kill()
	d.start()
	if len(d.list()) != torrents {
		d.s.Fatalf("%d torrents are left of %d", len(d.list()), torrents)
	}
}

func TestANewerStateIsRefusedUntouched(t *testing.T) {
	s := newScene(t)
	d := s.daemon()
	d.do("add", strings.Repeat("ab", 20))
	d.Kill()
	dir := filepath.Join(d.state, "daemon")
	s.write(filepath.Join(dir, "version"), []byte("3\n"))
	snapshot := func() (all []byte) {
		for _, name := range s.list(dir) {
			all = append(append(all, name...), s.read(filepath.Join(dir, name))...)
		}
		return all
	}
	before := snapshot()
	d.launch().fails(1, "use a newer hither")
	if !bytes.Equal(before, snapshot()) {
		t.Error("the folder has changed")
	}
}

func TestTheQueueAndTheRatio(t *testing.T) {
	s := newScene(t)
	slow, quick := s.content(lab.Files{"slow": 9 * mib}), s.content(lab.Files{"quick": mib})
	first, firstSeed := s.seededTorrent(slow)
	second, secondSeed := s.seededTorrent(quick)
	d := s.daemon("--max-downloads", "1", "--download-limit", "32KiB", "--ratio", "0.5")
	d.do(append([]string{"add", first.Path}, firstSeed...)...)
	d.do(append([]string{"add", second.Path}, secondSeed...)...)
	d.awaitStates(model.Downloading, model.Queued)
	d.do("set", second.InfoHash, "position=1")
	d.do("set", first.InfoHash, "download-limit=32KiB")
	if list := d.awaitStates(model.Downloading, model.Queued); list[0].Name != "quick" {
		t.Errorf("%s comes first", list[0].Name)
	}
	d.do("set", "download-limit=0")
	d.awaitStates(model.Seeding, model.Downloading)

	s.get(s.local(), second.Path, s.TempDir(), append(peerFlags(d.host), "--download-limit", "512KiB")...)
	d.awaitStates(model.Finished, model.Downloading)
	d.do("set", second.InfoHash, "ratio=0")
	d.stop()
	d.start()
	if list := d.awaitStates(model.Seeding, model.Downloading); list[0].Ratio < 0.5 {
		t.Errorf("the ratio is now %v", list[0].Ratio)
	}
	d.try("set", "speed=1").fails(2, "upload-limit")
}

func TestFilesAreChosenWhileItRuns(t *testing.T) {
	s := newScene(t)
	content := s.content(album)
	torrent, seed := s.seededTorrent(content)
	d := s.daemon()
	d.try("add", torrent.Path, "--only", "*.flac").fails(1, "matches no file")
	d.do(append([]string{"add", torrent.InfoHash, "--only", "*.jpg"}, seed...)...)
	if list := d.awaitStates(model.Seeding); list[0].Size != 70_001 || !slices.Equal(s.list(filepath.Join(d.dir, "album")), []string{"cover.jpg"}) {
		t.Errorf("it has %q", s.list(filepath.Join(d.dir, "album")))
	}
	d.do("priority", torrent.InfoHash, "high", "album")
	d.awaitStates(model.Seeding)
	s.check(content.Verify(d.dir))
	if files := d.do("files", torrent.InfoHash); strings.Count(files, "high    100%") != len(album) {
		t.Error(files)
	}
}

func TestAFaultIsShownAndOthersFilesStay(t *testing.T) {
	s := newScene(t)
	d, torrent := s.daemon(), s.create(s.content(lab.Files{"a\x1b[2J": mib}))
	s.write(filepath.Join(d.dir, "a_[2J"), []byte("mine"))
	d.do("add", torrent.Path)
	d.awaitStates(model.Failed)
	if list := d.do("list"); !strings.Contains(list, "is not this torrent's") || strings.Contains(list, "\x1b") {
		t.Errorf("it lists %q", list)
	}
	d.do("remove", torrent.InfoHash, "--delete-data")
	if len(s.list(d.dir)) != 1 {
		t.Error("a file that was not the torrent's is gone")
	}
}

func TestTheWatchedFolder(t *testing.T) {
	s := newScene(t)
	inbox, torrent := s.TempDir(), s.read(s.create(s.content(album)).Path)
	d := s.daemon("--watch", inbox)
	s.write(filepath.Join(inbox, "a.TORRENT"), torrent[:100])
	d.awaitStderr("is cut off")
	s.write(filepath.Join(inbox, "a.TORRENT"), torrent)
	s.write(filepath.Join(inbox, "b.magnet"), []byte("\ufeffmagnet:?xt=urn:btih:"+strings.Repeat("ab", 20)+"\r\n"))
	d.awaitStates(model.Downloading, model.Metadata)
	s.check(lab.Poll(s.ctx, func() bool { return slices.Equal(s.list(inbox), []string{"a.TORRENT.added", "b.magnet.added"}) }))
}
