package swarms

import (
	"bytes"
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"hither/e2e/lab"
	"hither/internal/base/serve/servetest"
	"hither/internal/core/index"
	"hither/internal/core/place"
)

const (
	lifetime = time.Hour
	// waitLimit bounds every wait. Only a test that fails reaches it.
	waitLimit = 30 * time.Second
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), waitLimit)
	defer cancel()
	if lab.Poll(ctx, done) != nil {
		t.Fatalf("never: %s", what)
	}
}

func config() Config {
	return Config{
		Index:    index.Config{Geography: true, PerHost: 8, FarLinks: 1, Border: place.Network},
		Lifetime: lifetime, MaxSwarms: 1 << 20, MaxPeers: 1 << 20,
	}
}

// A clock stands still until it is moved.
type clock struct{ passed atomic.Int64 }

func (c *clock) now() time.Time { return time.Unix(1_800_000_000, c.passed.Load()) }

func (c *clock) pass(d time.Duration) { c.passed.Add(int64(d)) }

// A tracker is a Store that runs.
type tracker struct {
	Store
	memory *memory
	log    *servetest.Log
	stop   func() error
}

func start(t *testing.T, cfg Config, c *clock) *tracker {
	t.Helper()
	tr := &tracker{log: &servetest.Log{}}
	cfg.Log = slog.New(slog.NewTextHandler(tr.log, nil))
	store, err := open(t.Context(), cfg, c.now)
	check(t, err)
	tr.Store = store
	if s, ok := store.(*shared); ok {
		store = s.memory
	}
	tr.memory = store.(*memory)

	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() { ended <- tr.Run(ctx) }()
	tr.stop = sync.OnceValue(func() error {
		cancel()
		return <-ended
	})
	t.Cleanup(func() { _ = tr.stop() })
	return tr
}

func hashOf(n int) (h index.Hash) {
	be.PutUint32(h[len(h)-4:], uint32(n))
	return h
}

func addrOf(n int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)}), 6881)
}

func leecher(swarm, host int, site string) index.Entry {
	return index.Entry{Hash: hashOf(swarm), Addr: addrOf(host), Site: must(place.Parse(site))}
}

func seed(e index.Entry) index.Entry {
	e.Seed = true
	return e
}

func gone(e index.Entry) index.Entry {
	e.Gone = true
	return e
}

func (tr *tracker) ask(e index.Entry, q index.Query) (a index.Answer) {
	tr.memory.tick()
	tr.Announce(&e, &q, &a)
	tr.Commit()
	return a
}

func (tr *tracker) announce(e index.Entry) index.Answer { return tr.ask(e, index.Query{Want: 50}) }

// hosts returns the numbers of an answer's IPv4 peers.
func hosts(a index.Answer) (numbers []int) {
	for p := range slices.Chunk(a.Peers[0], 6) {
		numbers = append(numbers, int(be.Uint32(p)&0xffffff))
	}
	return numbers
}

func (tr *tracker) awaitCounts(t *testing.T, swarm int, want index.Counts) {
	t.Helper()
	eventually(t, "the swarm has the right counts", func() bool { return tr.Counts(hashOf(swarm)) == want })
}

func (tr *tracker) awaitPeers(t *testing.T, want int) {
	t.Helper()
	eventually(t, "it has "+strconv.Itoa(want)+" peers", func() bool { return tr.Status().Peers == want })
}

func (tr *tracker) awaitRedisErr(t *testing.T) {
	t.Helper()
	eventually(t, "Redis counts as away", func() bool { return tr.Status().RedisErr != nil })
}

func (tr *tracker) all() (entries []index.Entry) {
	for some := range tr.memory.entries() {
		entries = append(entries, some...)
	}
	slices.SortFunc(entries, func(a, b index.Entry) int {
		if a.Hash != b.Hash {
			return bytes.Compare(a.Hash[:], b.Hash[:])
		}
		return a.Addr.Compare(b.Addr)
	})
	return entries
}

var localhost = netip.MustParseAddr("127.0.0.1")

func loopback() lab.Host { return must(lab.Loopback(localhost)) }

// A server is a Redis on loopback, and a client of it.
type server struct {
	*lab.Redis
	host   lab.Host
	client *redis.Client
}

func startRedis(t *testing.T, host lab.Host, options ...string) server {
	t.Helper()
	if err := lab.Need(lab.RedisServer); err != nil {
		t.Skip(err)
	}
	r, err := host.StartRedis(t.Context(), t.TempDir(), options...)
	check(t, err)
	t.Cleanup(r.Kill)
	client := redis.NewClient(&redis.Options{Addr: host.Addr.String()})
	t.Cleanup(func() { client.Close() })
	return server{r, host, client}
}

func (s server) config() Config {
	cfg := config()
	cfg.Redis = s.URL
	return cfg
}

// startCluster returns three masters. The last has the log.
func startCluster(t *testing.T, ip netip.Addr, options ...string) (nodes [3]server) {
	t.Helper()
	const slots = 16384
	for i := range nodes {
		bus := loopback().Addr.Port()
		nodes[i] = startRedis(t, must(lab.Loopback(ip)), slices.Concat(options, []string{
			"--cluster-enabled", "yes", "--cluster-port", strconv.Itoa(int(bus)), "--cluster-require-full-coverage", "no",
			"--cluster-allow-replica-migration", "no", // Otherwise a master that loses its last slot becomes a replica.
		})...)
		for _, earlier := range nodes[:i] {
			check(t, earlier.client.Do(t.Context(), "cluster", "meet", ip.String(), nodes[i].host.Addr.Port(), bus).Err())
		}
	}
	slot := int(must(nodes[0].client.ClusterKeySlot(t.Context(), logKey).Result()))
	for i, r := range [][2]int{{0, slot - 1}, {slot + 1, slots - 1}, {slot, slot}} {
		check(t, nodes[i].client.ClusterAddSlotsRange(t.Context(), r[0], r[1]).Err())
	}
	for _, n := range nodes {
		eventually(t, "the cluster forms", func() bool {
			info := n.client.ClusterInfo(t.Context()).Val()
			return strings.Contains(info, "cluster_state:ok") && strings.Contains(info, "cluster_slots_ok:16384")
		})
	}
	return nodes
}
