package lab

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
)

// RedisServer is the package of the store that trackers share.
var RedisServer = Package{"redis-server", onPath("redis-server")}

// A Redis is a redis-server that saves nothing.
type Redis struct {
	*Process
	URL string
}

// StartRedis starts Redis at the host's address, and waits until it serves. options are added
// to redis-server's command line, and its files go in home. The caller must Kill it.
func (h Host) StartRedis(ctx context.Context, home string, options ...string) (*Redis, error) {
	args := []string{
		"--bind", h.Addr.Addr().String(), "--port", strconv.Itoa(int(h.Addr.Port())),
		"--protected-mode", "no", "--save", "", "--logfile", "/dev/stderr",
	}
	p, err := h.startAndAwait(ctx, confine(exec.Command("redis-server", append(args, options...)...), home), "Ready to accept connections")
	if err != nil {
		return nil, err
	}
	return &Redis{p, "redis://" + h.Addr.String()}, nil
}

// sentinelConfig lets one sentinel decide alone, and notice soon that a master is gone.
const sentinelConfig = `bind %s
port %d
protected-mode no
logfile /dev/stderr
sentinel monitor %[3]s %s %d 1
sentinel down-after-milliseconds %[3]s 1500
sentinel failover-timeout %[3]s 3000
`

// StartSentinel starts a Redis Sentinel at the host's address, which monitors master under the
// given name. It waits until the sentinel knows of a replica. Its files go in home. The caller
// must Kill it.
func (h Host) StartSentinel(ctx context.Context, home, name string, master Host) (*Process, error) {
	config := filepath.Join(home, "sentinel.conf")
	content := fmt.Appendf(nil, sentinelConfig, h.Addr.Addr(), h.Addr.Port(), name, master.Addr.Addr(), master.Addr.Port())
	if err := os.WriteFile(config, content, 0o644); err != nil {
		return nil, err
	}
	return h.startAndAwait(ctx, confine(exec.Command("redis-server", config, "--sentinel"), home), "+slave")
}
