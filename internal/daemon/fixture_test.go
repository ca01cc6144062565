package daemon

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"hither/internal/agent"
	"hither/internal/core/cache"
	"hither/internal/core/place"
	"hither/internal/daemon/model"
	"hither/internal/store/create"
	"hither/internal/wire/metainfo"
)

const contentSize = 256 << 10

// A fixture is a daemon and a seed on loopback. Neither knows any node of a DHT, so the test itself
// grants the cache's claims.
type fixture struct {
	*testing.T
	*Daemon
	cfg  Config
	seed *agent.Client
	stop func() error
}

func (f *fixture) check(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) newClient() *agent.Client {
	cfg := agent.Defaults()
	cfg.Listen, cfg.Places.Site, cfg.Log, cfg.State = netip.MustParseAddrPort("127.0.0.1:0"), place.Place{Network: "home"}, f.cfg.Log, f.TempDir()
	c, err := agent.Open(cfg)
	f.check(err)
	return c
}

// newFixture starts a daemon whose cache has room for two files of contentSize.
func newFixture(t *testing.T, change func(*CacheConfig)) *fixture {
	f := &fixture{T: t, cfg: Config{Folder: t.TempDir(), Dir: t.TempDir(), Log: slog.New(slog.DiscardHandler)}}
	f.seed = f.newClient()
	t.Cleanup(f.seed.Close)
	f.cfg.Peers, f.cfg.Cache = []string{f.seed.Addr().String()}, CacheConfig{Quota: 5 * contentSize / 2, Dir: t.TempDir()}
	f.restart(change)
	return f
}

// restart stops the daemon if it runs, and starts a new one on the same folder.
func (f *fixture) restart(change func(*CacheConfig)) {
	if f.stop != nil {
		f.check(f.stop())
	}
	if change != nil {
		change(&f.cfg.Cache)
	}
	d, err := Open(f.cfg)
	f.check(err)
	c := f.newClient()
	d.Start(f.Context(), c)
	stopped := false
	stop := func() error {
		if stopped {
			return nil
		}
		stopped = true
		err := d.Stop()
		c.Close()
		return errors.Join(err, d.Close())
	}
	f.Daemon, f.stop = d, stop
	f.Cleanup(func() { f.check(stop()) })
}

// noise returns content that depends on the first letter of name.
func noise(name string) []byte {
	data := make([]byte, contentSize)
	_, _ = rand.NewChaCha8([32]byte{name[0]}).Read(data) // This never fails.
	return data
}

// seedFile makes the seed serve a file, and returns the link to it.
func (f *fixture) seedFile(name string) agent.Source {
	return f.seedFileAs(name, create.Options{})
}

func (f *fixture) seedFileAs(name string, opt create.Options) agent.Source {
	dir := f.TempDir()
	f.check(os.WriteFile(filepath.Join(dir, name), noise(name), 0o644))
	info, err := create.Torrent(f.Context(), filepath.Join(dir, name), opt)
	f.check(err)
	link := metainfo.Magnet{Hash: info.ID()}
	run, err := f.seed.Start(name, agent.Source{Info: info, Magnet: link}, agent.Options{Dir: dir, Seed: true})
	f.check(err)
	f.check(run.Wait(f.Context()))
	return agent.Source{Magnet: link}
}

// grant makes the cache fetch a content, as if the indexes had granted its claim.
func (f *fixture) grant(src agent.Source, criticality cache.Criticality) {
	f.check(f.filler.startFetch(cache.Hint{Hash: cache.Hash(src.Magnet.Hash), Criticality: criticality}))
}

// waitFor polls until a condition holds, and fails the test with describe if it does not in time.
func (f *fixture) waitFor(holds func() bool, describe func() string) {
	f.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			f.Fatal(describe())
		}
	}
}

func (f *fixture) eventually(what string, holds func() bool) {
	f.Helper()
	f.waitFor(holds, func() string { return "the daemon never " + what })
}

// waitForList waits until the list reads like "a seeding cache, b queued", and returns it.
func (f *fixture) waitForList(want string) (list []model.Torrent) {
	f.Helper()
	var got string
	f.waitFor(func() bool {
		list, _ = f.List(Filter{}, Page{})
		lines := make([]string, len(list))
		for i, t := range list {
			lines[i] = t.Name + " " + string(t.State)
			if t.Cached {
				lines[i] += " cache"
			}
		}
		got = strings.Join(lines, ", ")
		return got == want
	}, func() string { return fmt.Sprintf("the list is %q, want %q", got, want) })
	return list
}

func (f *fixture) checkCacheFolders(folders int) {
	f.Helper()
	if found, err := os.ReadDir(f.cfg.Cache.Dir); err != nil || len(found) != folders {
		f.Fatalf("the cache has %v, want %d folders: %v", found, folders, err)
	}
}

func (f *fixture) checkUserFile(name string) {
	f.Helper()
	if data, err := os.ReadFile(filepath.Join(f.cfg.Dir, name)); err != nil || !bytes.Equal(data, noise(name)) {
		f.Errorf("the user's %s is not whole: %v", name, err)
	}
}

// add adds a torrent, and returns the info-hash under which it is listed.
func (f *fixture) add(src agent.Source, request model.Add) string {
	f.Helper()
	j, _, err := f.adder.add(f.Context(), src, request)
	f.check(err)
	return j.id.String()
}

func (f *fixture) tryAdd(src agent.Source, request model.Add) error {
	_, _, err := f.adder.add(f.Context(), src, request)
	return err
}

// A folder maps slash-separated paths to contents.
type folder map[string]string

// pieces returns four pieces of content, which depend on the first letter of seed.
func pieces(seed string) string { return string(noise(seed)[:4*pieceLength]) }

const pieceLength = 16 << 10

func (f *fixture) write(dir string, files folder) {
	f.Helper()
	for name, data := range files {
		path := filepath.Join(dir, name)
		f.check(os.MkdirAll(filepath.Dir(path), 0o777))
		f.check(os.WriteFile(path, []byte(data), 0o666))
	}
}

// seedTorrent makes the seed serve files that share a top folder, or one file, and returns their torrent file.
func (f *fixture) seedTorrent(files folder, opt create.Options) agent.Source {
	f.Helper()
	dir := f.TempDir()
	f.write(dir, files)
	top, err := os.ReadDir(dir)
	f.check(err)
	opt.PieceLength = max(opt.PieceLength, pieceLength)
	info, err := create.Torrent(f.Context(), filepath.Join(dir, top[0].Name()), opt)
	f.check(err)
	src := f.torrentFile(&metainfo.Torrent{Info: info})
	run, err := f.seed.Start(info.Name, src, agent.Options{Dir: dir, Seed: true})
	f.check(err)
	f.check(run.Wait(f.Context()))
	return src
}

func (f *fixture) torrentFile(t *metainfo.Torrent) agent.Source {
	src, err := agent.ParseSource("the file", t.Encode())
	f.check(err)
	return src
}

// checkDir checks all files of the download folder, except those in staging folders.
func (f *fixture) checkDir(want folder) {
	f.Helper()
	got := folder{}
	f.check(fs.WalkDir(os.DirFS(f.cfg.Dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if strings.HasPrefix(path, ".hither-") {
			return fs.SkipDir
		} else if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(filepath.Join(f.cfg.Dir, path))
		got[path] = string(data)
		return err
	}))
	if !maps.Equal(got, want) {
		for name, data := range got {
			f.Logf("%s is as wanted: %v", name, data == want[name])
		}
		f.Fatalf("the folder has %d files, want %d", len(got), len(want))
	}
}

func nameOf(src agent.Source) string { return src.Magnet.ID().String() }

func (f *fixture) job(name string) *job {
	f.Helper()
	j, err := f.table.find(name)
	f.check(err)
	return j
}

func (f *fixture) detail(name string) model.Detail {
	f.Helper()
	d, err := f.Detail(name)
	f.check(err)
	return d
}

func (f *fixture) change(name string, c model.Change) {
	f.Helper()
	_, err := f.Change(name, c)
	f.check(err)
}

func (f *fixture) changeFiles(name string, c model.FileChange) error {
	_, err := f.ChangeFiles(f.Context(), name, c)
	return err
}

// removeWithData removes a torrent with its data, and checks the message.
func (f *fixture) removeWithData(src agent.Source, want string) {
	f.Helper()
	removed, err := f.Remove(f.Context(), nameOf(src), true)
	f.check(err)
	if removed.Message != want {
		f.Errorf("it says %q, want %q", removed.Message, want)
	}
}

func (f *fixture) checkError(err error, want string) {
	f.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		f.Fatalf("got the error %v, want one with %q", err, want)
	}
}
