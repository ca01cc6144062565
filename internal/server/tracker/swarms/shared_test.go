//go:build unix

package swarms

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"hither/internal/core/index"
)

// logged returns how many entries the log holds.
func (s server) logged(t *testing.T) (n int) {
	for _, m := range must(s.client.XRange(t.Context(), logKey, "-", "+").Result()) {
		n += len(must(decodeEntries(nil, m.Values[entriesField].(string))))
	}
	return n
}

func (tr *tracker) waits() bool {
	l := &tr.Store.(*shared).backlog
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.redisFast
}

func TestATrackerThatStartsKnowsAll(t *testing.T) {
	t.Parallel()
	r, c := startRedis(t, loopback()), &clock{}
	a := start(t, r.config(), c)
	for n := range 3 * perTrip {
		a.announce(leecher(n%3, n, "a"))
		a.announce(leecher(n%3, n, "a"))
	}
	a.announce(gone(leecher(0, 0, "a")))
	eventually(t, "all is sent", func() bool { return a.Status().Backlog == 0 })
	check(t, a.stop())
	if got := start(t, r.config(), c).all(); !slices.Equal(got, a.all()) {
		t.Errorf("it knows %d peers of %d", len(got), len(a.all()))
	}
	if got := r.logged(t); got != 3*perTrip+1 {
		t.Errorf("%d entries were logged, but %d were news", got, 3*perTrip+1)
	}
}

func TestCommitWaitsOnlyForAFastRedis(t *testing.T) {
	l, e := backlog{wake: make(chan struct{}, 1), redisFast: true}, leecher(1, 1, "a")
	l.add(&e, false)
	if l.flush() != nil {
		t.Error("it waits for what is no news")
	}
	l.add(&e, true)
	sent := l.flush()
	l.next()
	if sent == nil || l.flush() != sent {
		t.Fatal("it does not wait for news")
	}
	l.done(0)
	<-sent
	l.add(&e, true)
	l.commit()
	if l.flush() != nil {
		t.Error("it waits again after waiting in vain")
	}
}

func TestRedisDiesAndReturnsEmpty(t *testing.T) {
	t.Parallel()
	r, c := startRedis(t, loopback()), &clock{}
	a, b := start(t, r.config(), c), start(t, r.config(), c)
	for host := range 3 {
		a.announce(leecher(1, host, "a"))
	}
	b.awaitPeers(t, 3)
	r.Kill()
	a.awaitRedisErr(t)
	b.awaitRedisErr(t)

	// Host 1 and host 4 are last heard by one tracker, and then leave through the other.
	c.pass(lifetime / 2)
	a.announce(leecher(1, 1, "a"))
	b.announce(leecher(1, 4, "a"))
	c.pass(time.Second)
	b.announce(gone(leecher(1, 1, "a")))
	a.announce(gone(leecher(1, 4, "a")))
	b.announce(leecher(1, 5, "a"))
	if got := hosts(a.announce(leecher(1, 6, "a"))); len(got) != 3 || a.waits() || a.Status().Backlog < 3 {
		t.Errorf("alone, it answers %v with %+v", got, a.Status())
	}
	late := start(t, r.config(), c)
	late.announce(leecher(1, 7, "a"))

	startRedis(t, r.host)
	for _, tr := range []*tracker{a, b, late, start(t, r.config(), c)} {
		eventually(t, "the trackers agree", func() bool {
			var got []int
			for _, e := range tr.all() {
				got = append(got, int(e.Addr.Addr().As4()[3]))
			}
			return slices.Equal(got, []int{0, 2, 5, 6, 7}) && tr.Status().RedisErr == nil
		})
	}
	if away, back := a.log.Count("Redis is away"), a.log.Count("Redis is back"); away != 1 || back != 1 {
		t.Errorf("said %d times that it is away, and %d that it is back", away, back)
	}
}

func TestRedisHangsAndTheBacklogOverflows(t *testing.T) {
	t.Parallel()
	const peers = 20_000
	r, c := startRedis(t, loopback()), &clock{}
	a, b := start(t, r.config(), c), start(t, r.config(), c)
	check(t, r.Signal(syscall.SIGSTOP))
	a.announce(leecher(0, peers, "a"))
	if a.waits() {
		a.awaitRedisErr(t) // It had not connected yet.
	}
	long := strings.Repeat(strings.Repeat("x", 64)+"/", 3)
	for n := range peers {
		a.ask(leecher(n%100, n, long), index.Query{})
	}
	a.awaitRedisErr(t)
	if s := a.Status(); s.Backlog >= peers || s.Peers != peers+1 {
		t.Errorf("%+v", s)
	}
	check(t, r.Signal(syscall.SIGCONT))
	b.awaitPeers(t, peers+1)
}

func TestRedisFillsUp(t *testing.T) {
	t.Parallel()
	r, c := startRedis(t, loopback()), &clock{}
	a, b := start(t, r.config(), c), start(t, r.config(), c)
	check(t, r.client.ConfigSet(t.Context(), "maxmemory", "1").Err())
	a.announce(leecher(1, 1, "a"))
	a.awaitRedisErr(t)
	if !redis.IsOOMError(a.Status().RedisErr) {
		t.Errorf("%+v", a.Status())
	}
	check(t, r.client.ConfigSet(t.Context(), "maxmemory", "0").Err())
	b.awaitPeers(t, 1)
}

func TestTheLogIsWrittenAgain(t *testing.T) {
	t.Parallel()
	r, c := startRedis(t, loopback()), &clock{}
	cfg := withSnapshot(t, goldenFile())
	cfg.Redis = r.URL
	a := start(t, cfg, c)
	eventually(t, "a snapshot's peers reach the log", func() bool { return r.logged(t) == len(golden) })
	check(t, r.client.FlushAll(t.Context()).Err())
	start(t, r.config(), c).awaitPeers(t, len(golden))
	if a.log.Count("Redis is away") != 0 {
		t.Error("an emptied Redis counted as away")
	}
}

func TestTheLogIsTrimmed(t *testing.T) {
	t.Parallel()
	r := startRedis(t, loopback())
	add := func(id string, block []byte) {
		check(t, r.client.XAdd(t.Context(), &redis.XAddArgs{Stream: logKey, ID: id, Values: []any{entriesField, block}}).Err())
	}
	var block []byte
	for e := leecher(1, 1, "a"); len(block) < blockSize; {
		block = appendEntry(block, &e)
	}
	add("1-1", block)
	add("1-2", block)
	s := newStream(config(), func([]index.Entry) {})
	must(s.catchUp(t.Context(), r.client))
	if n, ttl := r.logged(t), r.client.TTL(t.Context(), logKey).Val(); n != 0 || ttl <= 0 {
		t.Errorf("%d old entries are left, and the log expires in %v", n, ttl)
	}

	s.span = 4 * blockSize
	for range 40 {
		add("", block)
		must(s.read(t.Context(), r.client, false))
	}
	if n := r.client.XLen(t.Context(), logKey).Val(); n < 4 || n > 10 {
		t.Errorf("%d blocks are left, with 4 to a span", n)
	}
}

func TestALogOfVersionOneIsReadWhole(t *testing.T) {
	t.Parallel()
	r := startRedis(t, loopback())
	file := bytes.NewReader(goldenFile()[len(magic):])
	must(readFrame(file)) // This skips the version, after which a snapshot has the same blocks as a log.
	check(t, r.client.XAdd(t.Context(), &redis.XAddArgs{Stream: logKey, Values: []any{fromField, "old", "v1", must(readFrame(file))}}).Err())
	if tr := start(t, r.config(), &clock{}); !slices.Equal(tr.all(), golden) || tr.log.Count("WARN") != 0 {
		t.Errorf("read %+v", tr.all())
	}
}

func TestARestartCountsNoDownloadAgain(t *testing.T) {
	t.Parallel()
	r, c, cfg := startRedis(t, loopback()), &clock{}, withSnapshot(t, nil)
	cfg.Redis = r.URL
	a := start(t, cfg, c)
	for host := range 3 {
		a.ask(seed(leecher(1, host, "a")), index.Query{Completed: true})
		a.announce(gone(leecher(1, host, "a")))
	}
	eventually(t, "all is sent", func() bool { return a.Status().Backlog == 0 })
	check(t, a.stop())
	for _, cfg := range []Config{cfg, r.config()} {
		if got := start(t, cfg, c).Counts(hashOf(1)); got != (index.Counts{Completed: 3}) {
			t.Errorf("got %+v", got)
		}
	}
}

func TestUnreadableMessagesAreSkipped(t *testing.T) {
	t.Parallel()
	r, c := startRedis(t, loopback()), &clock{}
	a, b := start(t, r.config(), c), start(t, r.config(), c)
	for _, field := range []string{"v3", entriesField} {
		check(t, r.client.XAdd(t.Context(), &redis.XAddArgs{Stream: logKey, Values: []any{field, "nonsense"}}).Err())
	}
	a.announce(leecher(1, 1, "a"))
	b.awaitPeers(t, 1)
	if b.log.Count("newer Hither") != 1 {
		t.Errorf("%d warnings", b.log.Count("newer Hither"))
	}
}

func TestTheLogMovesInAClusterWhoseFirstNodeIsGone(t *testing.T) {
	t.Parallel()
	nodes, c := startCluster(t, localhost), &clock{}
	a, b := start(t, nodes[0].config(), c), start(t, nodes[0].config(), c)
	a.announce(leecher(1, 1, "a"))
	b.awaitPeers(t, 1)
	nodes[0].Kill()

	ctx, from, to := t.Context(), nodes[2], nodes[1]
	slot, fromID, toID := from.client.ClusterKeySlot(ctx, logKey).Val(), from.client.ClusterMyID(ctx).Val(), to.client.ClusterMyID(ctx).Val()
	check(t, to.client.Do(ctx, "cluster", "setslot", slot, "importing", fromID).Err())
	check(t, from.client.Do(ctx, "cluster", "setslot", slot, "migrating", toID).Err())
	check(t, from.client.Do(ctx, "migrate", "127.0.0.1", to.host.Addr.Port(), logKey, 0, waitLimit.Milliseconds()).Err())
	check(t, to.client.Do(ctx, "cluster", "setslot", slot, "node", toID).Err())
	check(t, from.client.Do(ctx, "cluster", "setslot", slot, "node", toID).Err())
	eventually(t, "the slot moves", func() bool {
		_, moved := redis.IsMovedError(from.client.XLen(ctx, logKey).Err())
		return moved
	})
	a.announce(leecher(1, 2, "a"))
	b.awaitPeers(t, 2)
}

func TestURLs(t *testing.T) {
	t.Parallel()
	dir := must(os.MkdirTemp("", "")) // A socket's path must be short.
	defer os.RemoveAll(dir)
	socket := filepath.Join(dir, "socket")
	r := startRedis(t, loopback(), "--requirepass", "s3/cret", "--unixsocket", socket,
		"--user", "least", "on", ">s3cret", "+@stream", "+pexpire", "+time", "~"+logKey,
		"--user", "less", "on", ">s3cret", "+@stream", "~"+logKey)
	at := "@" + r.host.Addr.String()
	for url, want := range map[string]string{
		"redis://:s3%2Fcret" + at + "/3":             "",
		" unix://:s3%2Fcret@" + socket:               "",
		"redis://least:s3cret" + at:                  "",
		"redis://least:s3cret" + at + "/3":           "+select",
		r.URL + "?password=s3%2Fcret":                "",
		r.URL + "?password=s3cret&addr=s3cret":       "not HOST:PORT",
		"redis://:s3%2Fcret" + at + "?master_name=a": "name a sentinel",
		"redis://less:s3cret" + at:                   "allow the user",
		"redis://:s3cret" + at:                       "check the user and password",
		r.URL:                                        "check the user and password",
		"redis://:s3%2Fcret" + at + "/99":            "check the database number",
		"redis://:s3%2Fcret" + at + "/x":             "invalid database number",
		"redis://:s3%2Fcret" + at + "?x=1":           "unexpected option: x",
		"redis://:s3/cret" + at:                      "malformed",
		"redis://:1/s3cret" + at:                     "malformed",
		"redis://:1?s3cret" + at:                     "malformed",
		"redis://:1#s3cret" + at:                     "malformed",
		"http://:s3cret" + at:                        "does not begin with",
		"localhost:6379":                             "does not begin with",
		"redis://":                                   "no host",
		"redis://127.0.0.1:65536":                    "port",
	} {
		cfg := config()
		cfg.Redis = url
		s, err := Open(t.Context(), cfg)
		switch {
		case want == "" && (err != nil || s.Status().RedisErr != nil):
			t.Errorf("%s: %v, or Redis is away", url, err)
		case want != "" && (err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "cret")):
			t.Errorf("%s: got %v, want %q and no password", url, err, want)
		}
	}
}
