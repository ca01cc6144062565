package daemon

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"hither/internal/client"
	"hither/internal/core/cache"
	"hither/internal/core/dht"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/daemon/api"
	"hither/internal/locate"
	"hither/internal/node"
	"hither/internal/node/courier"
	"hither/internal/node/mainline"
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
	seed *client.Client
	stop func()
}

func (r *rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) newClient() *client.Client {
	at := netip.MustParseAddrPort("127.0.0.1:0")
	locator, err := locate.New(locate.Config{Listen: at.Addr(), Site: place.Place{Network: "home"}})
	r.check(err)
	c, err := client.Open(node.Config{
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
	_, err = api.Get[api.Summary](ctx, &api.Caller{Base: "http://" + listener.Addr().String(), Token: d.token}, "/summary")
	r.check(err)
}

func noise(name string) []byte {
	data := make([]byte, contentSize)
	_, _ = rand.NewChaCha8([32]byte{name[0]}).Read(data) // it never fails
	return data
}

// offer has the seed serve a file, and returns the link to it.
func (r *rig) offer(name string) client.Source { return r.offerAs(name, store.CreateOptions{}) }

func (r *rig) offerAs(name string, opt store.CreateOptions) client.Source {
	dir := r.TempDir()
	r.check(os.WriteFile(filepath.Join(dir, name), noise(name), 0o644))
	info, err := store.Create(r.Context(), filepath.Join(dir, name), opt)
	r.check(err)
	link := metainfo.Magnet{Hash: info.ID()}
	run, err := r.seed.Start(name, client.Source{Info: info, Magnet: link}, client.Options{Dir: dir, Seed: true})
	r.check(err)
	r.check(run.Wait(r.Context()))
	return client.Source{Magnet: link}
}

func (r *rig) grant(src client.Source, criticality cache.Criticality) {
	r.check(r.beginCaching(cache.Hint{Hash: cache.Hash(src.Magnet.Hash), Criticality: criticality}))
}

// shows waits until the list reads like "a seeding cache, b queued".
func (r *rig) shows(want string) []api.Torrent {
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

func (r *rig) userAdds(src client.Source, ask api.Add) *job {
	r.Helper()
	j, _, err := r.add(r.Context(), src, ask)
	r.check(err)
	return j
}

func TestTheCacheKeepsToItsQuotaAndEvictsOnlyItsOwn(t *testing.T) {
	r := newRig(t, nil)
	r.userAdds(r.offer("mine"), api.Add{})
	r.grant(r.offer("a"), 0.3)
	r.grant(r.offer("b"), 0.6)
	r.shows("mine seeding, a seeding cache, b seeding cache")
	r.grant(r.offer("c"), 1) // the others are too new to go
	r.shows("mine seeding, a seeding cache, b seeding cache")

	r.mu.Lock()
	r.cache.rules.MinStay = 0
	r.mu.Unlock()
	r.grant(r.offer("d"), 0.5)
	r.shows("mine seeding, b seeding cache, d seeding cache")
	r.holds(2)

	r.restart(func(c *CacheConfig) { c.Quota = 0 })
	r.shows("mine seeding, b paused cache, d paused cache")
	r.restart(func(c *CacheConfig) { c.Quota = 3 * contentSize / 2 })
	r.shows("mine seeding, b seeding cache")
	r.holds(1)
	if c := r.summary().Cache; c.Entries != 1 || c.Held < contentSize || c.Held > c.Quota {
		t.Errorf("the summary has %+v", c)
	}
	r.userHas("mine")
}

func TestTheCacheLeavesPrivateTorrentsAlone(t *testing.T) {
	r := newRig(t, nil)
	r.grant(r.offerAs("secret", store.CreateOptions{Private: true}), 1)
	r.mu.Lock()
	j := r.jobs[0]
	r.mu.Unlock()
	r.shows("")
	r.holds(0)
	if !errors.Is(j.fault, errPrivate) {
		t.Errorf("it was dropped for %v", j.fault)
	}
	if _, err := os.Stat(filepath.Join(r.cfg.Folder, "torrents")); err == nil || r.totals() != (traffic{}) {
		t.Errorf("its metadata is stored, or %+v fetched", r.totals())
	}
}

func TestTheCacheTakesV2AndHybridTorrents(t *testing.T) {
	r := newRig(t, nil)
	r.grant(r.offerAs("new", store.CreateOptions{Format: metainfo.V2}), 1)
	r.grant(r.offerAs("both", store.CreateOptions{Format: metainfo.Hybrid}), 1)
	r.shows("new seeding cache, both seeding cache")
}

func TestTheCacheFollowsItsAllowList(t *testing.T) {
	var revoked atomic.Bool
	r := newRig(t, func(c *CacheConfig) { c.Allowed = func(metainfo.Hash) bool { return !revoked.Load() } })
	r.grant(r.offer("a"), 1)
	r.shows("a seeding cache")
	revoked.Store(true)
	r.shows("")
	r.holds(0)
	view := cache.NewView(r.cache.rules)
	view.Learn(0, 0, cache.Hint{Hash: cache.Hash{1}, Criticality: 1})
	r.mu.Lock()
	defer r.mu.Unlock()
	if hint, ok := r.cache.Next(0, &view, r.wants); ok {
		t.Errorf("it takes %v", hint)
	}
}

func TestTheCacheYieldsAndThenHandsOverWhatItHasSoFar(t *testing.T) {
	r := newRig(t, func(c *CacheConfig) { c.Rate = 16 << 10 })
	slow := r.offer("slow")
	r.grant(slow, 1)
	for r.shows("slow downloading cache")[0].Progress == 0 {
		time.Sleep(10 * time.Millisecond)
	}
	mine := r.userAdds(r.offer("mine"), api.Add{Paused: true})
	r.check(r.change(mine, api.Change{DownloadLimit: new(int64(8 << 10)), Paused: new(false)}))
	r.shows("slow queued cache, mine downloading")
	r.check(r.change(mine, api.Change{DownloadLimit: new(int64(0))}))
	r.shows("slow downloading cache, mine seeding")

	r.userAdds(slow, api.Add{})
	heir := r.shows("mine seeding, slow seeding")[1]
	if heir.BytesByTier["network"] != contentSize || heir.Dir != r.cfg.Dir || r.summary().Cache.Held != 0 {
		t.Errorf("the user gets %+v", heir)
	}
	r.holds(0)
	r.userHas("slow")
}

func TestAHandOverNeedsNoPeerAndOutlivesARestart(t *testing.T) {
	r := newRig(t, nil)
	a, b := r.offer("a"), r.offer("b")
	r.grant(a, 1)
	r.grant(b, 1)
	entries := r.shows("a seeding cache, b seeding cache")
	if _, _, err := r.add(r.Context(), r.offer("mine"), api.Add{Dir: entries[0].Dir}); err == nil {
		t.Error("the user may put content where the cache deletes")
	}
	if _, _, err := r.add(r.Context(), a, api.Add{Only: []string{"nothing"}}); err == nil {
		t.Error("a pattern that matches nothing is taken")
	}
	r.shows("a seeding cache, b seeding cache")
	r.userAdds(a, api.Add{Paused: true})
	_, err := r.remove(r.Context(), r.userAdds(b, api.Add{Paused: true}), false)
	r.check(err)
	r.holds(1)

	r.cfg.Peers = nil
	r.restart(func(c *CacheConfig) { c.Quota = 0 })
	r.check(r.change(r.jobs[0], api.Change{Paused: new(false)}))
	r.shows("a seeding")
	r.holds(0)
	r.userHas("a")
}

func TestManySmallFilesCountAgainstTheQuota(t *testing.T) {
	info := &metainfo.Info{Files: []metainfo.File{{Path: []string{"t", "a", "1"}}, {Path: []string{"t", "a", "2"}}, {Path: []string{"t", "b", "1"}}}}
	if got := footprint(info); got != (1+3+3)*block {
		t.Errorf("its own folder, three more and three files take %d", got)
	}
}
