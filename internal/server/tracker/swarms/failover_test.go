//go:build unix

package swarms

import (
	"net/netip"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"hither/e2e/lab"
	"hither/internal/core/index"
)

// documentedACL returns the options of redis-server for a user with the manual's permissions.
func documentedACL(t *testing.T) []string {
	found := regexp.MustCompile("`(\\+@stream[^`]*)`").FindSubmatch(must(os.ReadFile("../../../../docs/tracker-state.md")))
	if found == nil || string(found[1]) != permissions {
		t.Fatalf("the manual gives the permissions %q, and errors give %q", found, permissions)
	}
	return append([]string{"--user", "tracker", "on", ">s3cret"}, strings.Fields(string(found[1]))...)
}

func withURL(url string) Config {
	cfg := config()
	cfg.Redis = url
	return cfg
}

func TestAClusterOnIPv6(t *testing.T) {
	t.Parallel()
	if _, err := lab.Loopback(netip.IPv6Loopback()); err != nil {
		t.Skip(err)
	}
	nodes, c := startCluster(t, netip.IPv6Loopback(), documentedACL(t)...), &clock{}
	gone := must(lab.Loopback(netip.IPv6Loopback())).Addr.String()
	a := start(t, withURL("redis://tracker:s3cret@"+nodes[0].host.Addr.String()), c)
	b := start(t, withURL("redis://tracker:s3cret@"+gone+"?addr="+nodes[1].host.Addr.String()), c)
	if a.Status().RedisErr != nil || b.Status().RedisErr != nil {
		t.Fatalf("got %+v and %+v", a.Status(), b.Status())
	}
	a.announce(leecher(1, 1, "a"))
	b.awaitPeers(t, 1)
}

func TestAddressesAsRedisWritesThem(t *testing.T) {
	for addr, want := range map[string]string{
		"10.0.0.2:7001": "10.0.0.2:7001", "::1:7001": "[::1]:7001", "2001:db8::2:7001": "[2001:db8::2]:7001", "[::1]:7001": "[::1]:7001",
		"node:7001": "node:7001", ":7001": "[2001:db8::1]:7001", "?:7001": "[2001:db8::1]:7001",
	} {
		if got := dialableAddr("[2001:db8::1]:7000", addr); got != want {
			t.Errorf("%s: got %s, want %s", addr, got, want)
		}
	}
}

// A replicatedRedis is a master, its replica and their sentinel, which calls them "swarms".
type replicatedRedis struct {
	master, replica server
	sentinel        lab.Host
	ask             *redis.SentinelClient
}

func startReplicated(t *testing.T) (r replicatedRedis) {
	options := append(documentedACL(t), "--repl-diskless-sync-delay", "0")
	r.master, r.sentinel = startRedis(t, loopback(), options...), loopback()
	r.replica = startRedis(t, loopback(), append(options, "--replicaof", "127.0.0.1", strconv.Itoa(int(r.master.host.Addr.Port())))...)
	eventually(t, "the replica has joined", func() bool { return strings.Contains(r.master.client.Info(t.Context()).Val(), "state=online") })
	process, err := r.sentinel.StartSentinel(t.Context(), t.TempDir(), "swarms", r.master.host)
	check(t, err)
	t.Cleanup(process.Kill)
	r.ask = redis.NewSentinelClient(&redis.Options{Addr: r.sentinel.Addr.String()})
	t.Cleanup(func() { r.ask.Close() })
	return r
}

func TestFailoverUnderSentinel(t *testing.T) {
	t.Parallel()
	for name, fail := range map[string]func(*testing.T, replicatedRedis){
		"the master dies": func(_ *testing.T, r replicatedRedis) { r.master.Kill() },
		"the master is replaced": func(t *testing.T, r replicatedRedis) {
			eventually(t, "the sentinel begins a failover", func() bool { return r.ask.Failover(t.Context(), "swarms").Err() == nil })
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, c := startReplicated(t), &clock{}
			trackers := []*tracker{
				start(t, withURL("redis://"+r.sentinel.Addr.String()+"/2?master_name=swarms&username=tracker&password=s3cret"), c),
				start(t, withURL("redis://tracker:s3cret@"+r.sentinel.Addr.String()+"/2"), c),
				start(t, withURL("redis://tracker:s3cret@"+r.replica.host.Addr.String()+"/2"), c),
				start(t, withURL("redis://tracker:s3cret@"+r.master.host.Addr.String()+"/2"), c),
			}
			if name == "the master is replaced" {
				trackers = trackers[:2] // The others would wait some 10 s for the sentinel to demote the old master.
			}
			share := func(swarm int) {
				for host, tr := range trackers {
					tr.announce(leecher(swarm, host, "a"))
				}
				for _, tr := range trackers {
					tr.awaitCounts(t, swarm, index.Counts{Leechers: len(trackers)})
					eventually(t, "Redis counts as there", func() bool { return tr.Status().RedisErr == nil })
				}
			}
			share(1)
			fail(t, r)
			eventually(t, "the replica is the master", func() bool {
				master := r.ask.GetMasterAddrByName(t.Context(), "swarms").Val()
				return strings.Join(master, ":") == r.replica.host.Addr.String()
			})
			share(2)
			late := start(t, withURL("redis://"+r.sentinel.Addr.String()+"/2"), c)
			late.awaitPeers(t, 2*len(trackers))

			_, err := Open(t.Context(), withURL("redis://"+r.sentinel.Addr.String()+"?master_name=other"))
			if err == nil || !strings.Contains(err.Error(), "master_name") {
				t.Errorf("a master that the sentinel does not have gives %v", err)
			}
		})
	}
}
