package swarms

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"hither/internal/base/sleep"
)

const (
	// maxMoves bounds a chain of redirections among servers whose roles are changing.
	maxMoves = 3
	// watchEvery is how often a tracker asks which servers there are, and which is the master.
	watchEvery = 2 * time.Second

	// permissions are what an ACL user needs. docs/tracker-state.md gives the same.
	permissions = "+@stream +pexpire +time +select +role +cluster|slots ~" + logKey
)

// A dialer finds the Redis server that holds the log. The log is a single key, so a cluster needs no map of its
// slots: any node either has the key or says which node does. In the same way, a replica or a sentinel says which
// server is the master.
//
// A dialer is for one goroutine at a time.
type dialer struct {
	options         redis.Options
	sentinelOptions redis.Options
	given           []string // the other servers that the URL names
	learned         []string // the servers that Redis or a sentinel last told us of

	// masterName is empty unless the URL's servers are sentinels. master is the address that they
	// last gave for that name.
	masterName, master string
}

// servers returns the addresses to try, in order and without repeats.
func (d *dialer) servers() (all []string) {
	for _, addr := range slices.Concat([]string{d.options.Addr}, d.given, d.learned) {
		if !slices.Contains(all, addr) {
			all = append(all, addr)
		}
	}
	return all
}

// optionsFor returns the options for connecting to addr, which need not be the server in the URL.
func optionsFor(addr string, options redis.Options) *redis.Options {
	if addr != options.Addr {
		options.Network, options.Addr = "tcp", addr
	}
	return &options
}

// dial returns a client of the server that holds the log. If no known server leads there, it
// returns the error of the first.
func (d *dialer) dial(ctx context.Context) (_ *redis.Client, first error) {
	for _, addr := range d.servers() {
		c, err := d.dialServer(ctx, addr)
		if err == nil {
			return c, nil
		}
		first = cmp.Or(first, err)
	}
	return nil, first
}

// dialServer reaches the log by way of one server. It also finds out whether that server is a
// sentinel, if the URL does not say.
func (d *dialer) dialServer(ctx context.Context, addr string) (*redis.Client, error) {
	if d.masterName != "" {
		return d.dialViaSentinel(ctx, addr)
	}
	c, err := d.dialVia(ctx, addr)
	if err == nil {
		d.learnServers(ctx, c)
		return c, nil
	}
	if mayBeSentinel(err) {
		c, sentinelErr := d.dialViaSentinel(ctx, addr)
		if d.masterName != "" || errors.Is(sentinelErr, errWhichMaster) {
			return c, sentinelErr
		}
	}
	return nil, err
}

// dialVia connects to addr, and follows its redirections to the server that holds the log.
func (d *dialer) dialVia(ctx context.Context, addr string) (*redis.Client, error) {
	for range maxMoves + 1 {
		c := redis.NewClient(optionsFor(addr, d.options))
		holder, err := holderOfLog(ctx, c)
		if err == nil && holder == "" {
			return c, nil
		}
		c.Close()
		if err != nil {
			return nil, err
		}
		addr = dialableAddr(addr, holder)
	}
	return nil, fmt.Errorf("its servers name each other as the master, the last being %s", addr)
}

// holderOfLog returns the address of the server to use in place of c's, or "" if c's server holds the log.
func holderOfLog(ctx context.Context, c *redis.Client) (string, error) {
	err := c.XLen(ctx, logKey).Err()
	if to, moved := redis.IsMovedError(err); moved {
		return to, nil
	} else if err != nil {
		return "", err
	}
	master, _, _ := replication(ctx, c) // A server that does not tell its role is taken for a master.
	return master, nil
}

// dialableAddr turns an address that a node gave into one that can be dialled. Redis writes IPv6 without brackets,
// and gives no host or a question mark where it means its own.
func dialableAddr(node, addr string) string {
	colon := strings.LastIndexByte(addr, ':')
	host, port := strings.Trim(addr[:max(colon, 0)], "[]"), addr[colon+1:]
	if host == "" || host == "?" {
		host, _, _ = net.SplitHostPort(node)
	}
	return net.JoinHostPort(host, port)
}

// replication returns the master of a replica, or else the replicas of a master.
func replication(ctx context.Context, c *redis.Client) (master string, replicas []string, err error) {
	const fields = 3 // The role is followed by a master's offset and replicas, or by the host and port of a replica's master.
	role, err := c.Do(ctx, "role").Slice()
	if err != nil || len(role) < fields {
		return "", nil, err
	}
	addr := func(hostAndPort []any) string { return fmt.Sprintf("%v:%v", hostAndPort[0], hostAndPort[1]) }
	if role[0] == "slave" {
		return addr(role[1:]), nil, nil
	}
	list, _ := role[2].([]any)
	for _, item := range list {
		if replica, _ := item.([]any); len(replica) >= 2 {
			replicas = append(replicas, addr(replica))
		}
	}
	return "", replicas, nil
}

// learnServers records which servers to try when the one in the URL is gone: the nodes of a cluster, or else the
// master and its replicas. It reports whether c's server gave that information.
func (d *dialer) learnServers(ctx context.Context, c *redis.Client) bool {
	var others []string
	slots, err := c.ClusterSlots(ctx).Result() //nolint:staticcheck // Redis 6.2 lacks its successor
	for _, slot := range slots {
		for _, node := range slot.Nodes {
			others = append(others, node.Addr)
		}
	}
	if err != nil {
		_, others, err = replication(ctx, c)
		if err != nil {
			return false
		}
	}
	d.learned = []string{c.Options().Addr}
	for _, addr := range others {
		d.learned = append(d.learned, dialableAddr(c.Options().Addr, addr))
	}
	return true
}

var errNewMaster = errors.New("the sentinels have named another master")

// watch keeps the dialer's list of servers current while c is in use. It returns an error if the
// sentinels have named another master, because a server that is cut off from its sentinels does
// not know that it has been replaced.
func (d *dialer) watch(ctx context.Context, c *redis.Client) error {
	for sleep.For(ctx, watchEvery) {
		if d.masterName != "" && d.hasNewMaster(ctx) {
			return errNewMaster
		}
		if d.masterName == "" && !d.learnServers(ctx, c) {
			break
		}
	}
	return nil
}

// advice returns what the operator can do about an error that will not pass by itself. For any
// other error it returns "".
func advice(err error) string {
	var untrusted *tls.CertificateVerificationError
	says := func(text string) bool { return strings.Contains(err.Error(), text) }
	switch {
	case errors.Is(err, errWhichMaster):
		return "name one with ?master_name=NAME in the URL"
	case isRefusedLogin(err):
		return "check the user and password in the URL"
	case redis.IsPermissionError(err):
		return "allow the user " + permissions
	case says("DB index") || says("SELECT is not allowed"):
		return "check the database number in the URL"
	case says("unknown command") && says("sentinel"):
		return "name a sentinel in the URL, or leave out master_name"
	case says("WRONGTYPE"):
		return "delete the key " + logKey + ", or use another database"
	case errors.As(err, &untrusted):
		return "name its authority's certificate in SSL_CERT_FILE"
	}
	return ""
}

func isRefusedLogin(err error) bool {
	return err != nil && (redis.IsAuthError(err) || strings.Contains(err.Error(), "ERR AUTH"))
}
