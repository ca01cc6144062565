package mainline

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"hither/internal/base/sleep"
	"hither/internal/base/text"
)

const (
	// A bootstrap node's name is looked up again while the routing table is empty, since in a
	// fleet the name often appears after the hosts that look for it. The pauses double between these.
	firstRetry, maxRetry = time.Second, time.Minute
	// fleetTable is the size of a routing table in a DHT of about a thousand nodes. With fewer
	// contacts, names are still looked up every maxRetry, since a fleet's bootstrap node may move.
	fleetTable = 64
	// maxPerTorrent bounds the nodes that one torrent can name.
	maxPerTorrent = 8
	// maxFromTorrents bounds those of all torrents, so that they do not crowd out the user's.
	maxFromTorrents = 16
)

// Routers returns the nodes through which clients customarily enter the Mainline DHT.
func Routers() []string {
	return []string{"dht.libtorrent.org:25401", "dht.transmissionbt.com:6881", "router.bittorrent.com:6881", "router.utorrent.com:6881"}
}

// A bootstrapper gives the node the addresses through which it enters the DHT.
type bootstrapper struct {
	driver  *driver
	lookups *sync.WaitGroup

	mu           sync.Mutex
	fromTorrents []string
	err          error // It is the result of the latest lookup.
}

func (b *bootstrapper) lastError() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.err
}

// addFromTorrent adds the nodes that a torrent names. They cannot be link-local, where clouds
// keep their metadata services.
func (b *bootstrapper) addFromTorrent(nodes []string) {
	allowed := func(ip netip.Addr) bool { return ip.IsGlobalUnicast() || ip.IsLoopback() }
	for _, node := range nodes[:min(len(nodes), maxPerTorrent)] {
		if b.remember(node) {
			b.add(node, allowed)
		} else if addr, err := netip.ParseAddrPort(node); err == nil && allowed(addr.Addr()) && b.driver.status().Nodes == 0 {
			b.driver.do(func(now time.Duration) { b.driver.node.Meet(now, addr) })
		}
	}
}

// remember records a node that a torrent names. It returns false if the node is known already, or
// if maxFromTorrents has been reached.
func (b *bootstrapper) remember(node string) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.fromTorrents) >= maxFromTorrents || slices.Contains(b.fromTorrents, node) {
		return false
	}
	b.fromTorrents = append(b.fromTorrents, node)
	return true
}

// add adds a node to start from, and reports whether it may be of use. A name is looked up in the background.
func (b *bootstrapper) add(node string, allowed func(netip.Addr) bool) bool {
	if _, err := netip.ParseAddrPort(node); err == nil {
		return b.lookUp(node, allowed)
	}
	b.lookups.Go(func() {
		b.lookUp(node, allowed)
		for pause := firstRetry; sleep.For(b.driver.ctx, pause); pause = min(2*pause, maxRetry) {
			if nodes := b.driver.status().Nodes; nodes == 0 || pause == maxRetry && nodes < fleetTable {
				b.lookUp(node, allowed)
			}
		}
	})
	return true
}

// lookUp hands the node those addresses of HOST:PORT that it can use, and reports whether there are any.
func (b *bootstrapper) lookUp(node string, allowed func(netip.Addr) bool) bool {
	d := b.driver
	addrs, err := d.cfg.Dialer.Resolve(d.ctx, "ip", node)
	addrs = slices.DeleteFunc(addrs, func(a netip.AddrPort) bool { return !allowed(a.Addr()) || !d.speaks(a.Addr()) })
	if err == nil && len(addrs) == 0 {
		err = fmt.Errorf("%s cannot be reached from %s", text.Printable(node), d.port.Addr().Addr())
	}
	d.do(func(now time.Duration) {
		if slices.Contains(Routers(), node) {
			d.node.AddRouters(now, addrs)
		} else {
			d.node.Bootstrap(now, addrs)
		}
	})
	b.mu.Lock()
	defer b.mu.Unlock()
	b.err = err
	return err == nil
}
