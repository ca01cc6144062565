package mainline

import (
	"context"
	"net/netip"
	"time"

	"hither/internal/core/dht"
)

// Mail is what the proactive cache's courier needs of the DHT: messages to single nodes, and
// knowledge of which nodes are in our network. It is safe for concurrent use.
type Mail struct{ driver *driver }

// Subscribe has receive called with each message for this node. That function must not wait.
func (m Mail) Subscribe(receive func(dht.Notification)) {
	m.driver.start(func(f dht.Finding) { receive(*f.Notification) }, func(time.Duration) dht.Task { return m.driver.node.Subscribe() })
}

// Send calls [dht.Node.Send].
func (m Mail) Send(to netip.AddrPort, body string) {
	m.driver.do(func(time.Duration) { m.driver.node.Send(to, body) })
}

// Network calls [dht.Node.Network].
func (m Mail) Network() (name string) {
	m.driver.do(func(time.Duration) { name = m.driver.node.Network() })
	return name
}

// Mates calls [dht.Node.Mates].
func (m Mail) Mates() (mates []netip.AddrPort) {
	m.driver.do(func(time.Duration) { mates = m.driver.node.Mates() })
	return mates
}

// Hosts calls [dht.Node.Hosts].
func (m Mail) Hosts(hash dht.ID) (seeds, leechers int) {
	m.driver.do(func(time.Duration) { seeds, leechers = m.driver.node.Hosts(hash) })
	return seeds, leechers
}

// Closest runs [dht.Node.Closest], and returns the nodes that have been found when that or ctx ends.
func (m Mail) Closest(ctx context.Context, hash dht.ID, count int) (keepers []netip.AddrPort) {
	for _, f := range m.driver.collect(ctx, func(now time.Duration) dht.Task { return m.driver.node.Closest(now, hash, count) }) {
		for _, p := range f.Providers {
			keepers = append(keepers, p.Addr)
		}
	}
	return keepers
}

// Resolve returns the addresses of HOST:PORT, as the node's dialer finds them.
func (m Mail) Resolve(ctx context.Context, hostPort string) ([]netip.AddrPort, error) {
	return m.driver.cfg.Dialer.Resolve(ctx, "ip", hostPort)
}
