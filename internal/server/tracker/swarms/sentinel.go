package swarms

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/redis/go-redis/v9"
)

// This file asks Redis Sentinel for the master. It cannot use the failover client of go-redis, which changes
// servers without telling its caller. After such a change, the store must check whether the log has lost messages.

var errWhichMaster = errors.New("the URL does not say which of the sentinel's masters to use")

// mayBeSentinel reports whether err is what a sentinel answers when it is taken for the master.
func mayBeSentinel(err error) bool {
	return strings.Contains(err.Error(), "unknown command") || isRefusedLogin(err)
}

func (d *dialer) dialViaSentinel(ctx context.Context, sentinel string) (_ *redis.Client, err error) {
	d.master, err = d.askSentinel(ctx, sentinel)
	if err != nil {
		return nil, err
	}
	return d.dialVia(ctx, d.master)
}

// hasNewMaster reports whether the first sentinel that answers names another master than the one in use.
func (d *dialer) hasNewMaster(ctx context.Context) bool {
	for _, sentinel := range d.servers() {
		if master, err := d.askSentinel(ctx, sentinel); err == nil {
			return master != d.master
		}
	}
	return false
}

// askSentinel returns the address of the master, and learns of the other sentinels.
func (d *dialer) askSentinel(ctx context.Context, addr string) (string, error) {
	options := optionsFor(addr, d.sentinelOptions)
	master, err := d.askSentinelWith(ctx, options)
	if isRefusedLogin(err) && options.Password != "" {
		// The URL's password may be only for the master, since sentinels often have none. So the
		// sentinel is asked again without it.
		options = optionsFor(addr, d.sentinelOptions)
		options.Username, options.Password = "", ""
		return d.askSentinelWith(ctx, options)
	}
	return master, err
}

func (d *dialer) askSentinelWith(ctx context.Context, options *redis.Options) (string, error) {
	c := redis.NewSentinelClient(options)
	defer c.Close()
	if d.masterName == "" {
		names, err := masterNames(ctx, c)
		if err != nil {
			return "", err
		}
		if len(names) != 1 {
			return "", fmt.Errorf("%w: it has %q", errWhichMaster, names)
		}
		d.masterName = names[0]
	}
	master, err := c.GetMasterAddrByName(ctx, d.masterName).Result()
	if err != nil && !errors.Is(err, redis.Nil) {
		return "", err
	}
	if len(master) != 2 {
		return "", fmt.Errorf("%w: it has none called %q", errWhichMaster, d.masterName)
	}
	if others, err := c.Sentinels(ctx, d.masterName).Result(); err == nil {
		d.learned = []string{options.Addr}
		for _, other := range others {
			d.learned = append(d.learned, net.JoinHostPort(other["ip"], other["port"]))
		}
	}
	return net.JoinHostPort(master[0], master[1]), nil
}

func masterNames(ctx context.Context, c *redis.SentinelClient) (names []string, err error) {
	masters := redis.NewMapStringStringSliceCmd(ctx, "sentinel", "masters")
	if err := c.Process(ctx, masters); err != nil {
		return nil, err
	}
	for _, master := range masters.Val() {
		names = append(names, master["name"])
	}
	return names, nil
}
