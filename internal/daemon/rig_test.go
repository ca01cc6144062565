package daemon

import (
	"bytes"
	"context"
	"io/fs"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"hither/internal/agent"
	"hither/internal/core/cache"
	"hither/internal/core/dht"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/daemon/model"
	"hither/internal/discovery/courier"
	"hither/internal/discovery/mainline"
	"hither/internal/engine"
	"hither/internal/locate"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

const contentSize = 256 << 10

// A rig is a daemon and a seed on loopback. Neither has a way into any DHT, so the test
// stands in for the indexes.
type rig struct {
	*testing.T
	*Daemon
	cfg  Config
	seed *agent.Client
	stop func()
}

func (r *rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) newClient() *agent.Client {
	at := netip.MustParseAddrPort("127.0.0.1:0")
	locator, err := locate.New(locate.Config{Listen: at.Addr(), Site: place.Place{Network: "home"}})
	r.check(err)
	c, err := agent.Open(engine.Config{
		Listen: at, Locator: locator, Policy: swarm.Defaults(), Log: r.cfg.Log, Courier: &courier.Config{},
		DHT: &mainline.Config{Policy: dht.Defaults(), Locator: locator, Log: r.cfg.Log},
	}, store.NewState(r.TempDir()))
	r.check(err)
	return c
}

// newRig has room in its cache for two contents.
func newRig(t *testing.T, change func(*CacheConfig)) *rig {
	r := &rig{T: t, cfg: Config{Folder: t.TempDir(), Dir: t.TempDir(), Log: slog.New(slog.DiscardHandler)}}
	r.seed = r.newClient()
	t.Cleanup(r.seed.Node().Close)
	r.cfg.Peers, r.cfg.Cache = []string{r.seed.Node().Addr().String()}, CacheConfig{Quota: 5 * contentSize / 2, Dir: t.TempDir()}
	r.restart(change)
	return r
}

func (r *rig) restart(change func(*CacheConfig)) {
	if r.stop != nil {
		r.stop()
	}
	if change != nil {
		change(&r.cfg.Cache)
	}
	d, err := Open(r.cfg)
	r.check(err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	r.check(err)
	c, ended := r.newClient(), make(chan error)
	ctx, cancel := context.WithCancel(r.Context())
	go func() { ended <- d.Run(ctx, c, listener, func(string) error { return nil }) }()
	r.Daemon, r.stop = d, sync.OnceFunc(func() {
		cancel()
		r.check(<-ended)
		c.Node().Close()
		r.check(d.Close())
	})
	r.Cleanup(r.stop)
	if response, failure := http.Get("http://" + listener.Addr().String() + "/healthz"); failure == nil {
		response.Body.Close()
	} else {
		err = failure
	}
	r.check(err)
}

func noise(name string) []byte {
	data := make([]byte, contentSize)
	_, _ = rand.NewChaCha8([32]byte{name[0]}).Read(data) // it never fails
	return data
}

// offer has the seed serve a file, and returns the link to it.
func (r *rig) offer(name string) agent.Source { return r.offerAs(name, store.CreateOptions{}) }

func (r *rig) offerAs(name string, opt store.CreateOptions) agent.Source {
	dir := r.TempDir()
	r.check(os.WriteFile(filepath.Join(dir, name), noise(name), 0o644))
	info, err := store.Create(r.Context(), filepath.Join(dir, name), opt)
	r.check(err)
	link := metainfo.Magnet{Hash: info.ID()}
	run, err := r.seed.Start(name, agent.Source{Info: info, Magnet: link}, agent.Options{Dir: dir, Seed: true})
	r.check(err)
	r.check(run.Wait(r.Context()))
	return agent.Source{Magnet: link}
}

func (r *rig) grant(src agent.Source, criticality cache.Criticality) {
	r.check(r.beginCaching(cache.Hint{Hash: cache.Hash(src.Magnet.Hash), Criticality: criticality}))
}

// shows waits until the list reads like "a seeding cache, b queued".
func (r *rig) shows(want string) []model.Torrent {
	r.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		var words []string
		list, _ := r.list("", "", Paged{})
		for _, t := range list {
			words = append(words, t.Name+" "+string(t.State)+map[bool]string{true: " cache"}[t.Cached])
		}
		if got := strings.Join(words, ", "); got == want {
			return list
		} else if time.Now().After(deadline) {
			r.Fatalf("the list is %q, want %q", got, want)
		}
	}
}

func (r *rig) holds(folders int) {
	r.Helper()
	if found, err := os.ReadDir(r.cfg.Cache.Dir); err != nil || len(found) != folders {
		r.Fatalf("the cache has %v, want %d folders: %v", found, folders, err)
	}
}

func (r *rig) userHas(name string) {
	r.Helper()
	if data, err := os.ReadFile(filepath.Join(r.cfg.Dir, name)); err != nil || !bytes.Equal(data, noise(name)) {
		r.Errorf("the user's %s is not whole: %v", name, err)
	}
}

func (r *rig) userAdds(src agent.Source, ask model.Add) *job {
	r.Helper()
	j, _, err := r.add(r.Context(), src, ask)
	r.check(err)
	return j
}

// A folder maps slash-separated paths to contents.
type folder map[string]string

// pieces is content of four pieces that no other seed gives.
func pieces(seed string) string { return string(noise(seed)[:4*pieceLength]) }

const pieceLength = 16 << 10

func (r *rig) write(dir string, files folder) {
	r.Helper()
	for name, data := range files {
		path := filepath.Join(dir, name)
		r.check(os.MkdirAll(filepath.Dir(path), 0o777))
		r.check(os.WriteFile(path, []byte(data), 0o666))
	}
}

// release has the seed serve files that share a top folder, or one file, and returns their torrent file.
func (r *rig) release(files folder, opt store.CreateOptions) agent.Source {
	r.Helper()
	dir := r.TempDir()
	r.write(dir, files)
	top, err := os.ReadDir(dir)
	r.check(err)
	opt.PieceLength = max(opt.PieceLength, pieceLength)
	info, err := store.Create(r.Context(), filepath.Join(dir, top[0].Name()), opt)
	r.check(err)
	src := r.torrentFile(&metainfo.Torrent{Info: info})
	run, err := r.seed.Start(info.Name, src, agent.Options{Dir: dir, Seed: true})
	r.check(err)
	r.check(run.Wait(r.Context()))
	return src
}

func (r *rig) torrentFile(t *metainfo.Torrent) agent.Source {
	src, err := agent.ParseSource("the file", t.Encode())
	r.check(err)
	return src
}

// has checks all that the download folder holds, outside staging folders.
func (r *rig) has(want folder) {
	r.Helper()
	got := folder{}
	r.check(fs.WalkDir(os.DirFS(r.cfg.Dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if strings.HasPrefix(path, ".hither-") {
			return fs.SkipDir
		} else if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(filepath.Join(r.cfg.Dir, path))
		got[path] = string(data)
		return err
	}))
	if !maps.Equal(got, want) {
		for name, data := range got {
			r.Logf("%s is as wanted: %v", name, data == want[name])
		}
		r.Fatalf("the folder has %d files, want %d", len(got), len(want))
	}
}

// job finds a torrent again after a restart.
func (r *rig) job(src agent.Source) *job {
	r.Helper()
	j, err := r.find(src.Magnet.ID().String())
	r.check(err)
	return j
}

func (r *rig) removes(src agent.Source, want string) {
	r.Helper()
	gone, err := r.remove(r.Context(), r.job(src), true)
	if r.check(err); gone.Message != want {
		r.Errorf("it says %q, want %q", gone.Message, want)
	}
}

func (r *rig) eventually(what string, holds func() bool) {
	r.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.Fatalf("never %s", what)
		}
	}
}

func (r *rig) refuses(err error, want string) {
	r.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		r.Fatalf("got the error %v, want one with %q", err, want)
	}
}
