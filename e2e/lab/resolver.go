package lab

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/miekg/dns"
)

// Unbound is the package of the resolver.
var Unbound = Package{"unbound", onPath("unbound")}

const (
	dnsPort = 53
	// queryTimeout is ample on a network with no delay or loss.
	queryTimeout = 10 * time.Second
)

// unboundBase makes unbound serve everyone, and use no file outside its home.
const unboundBase = `server:
	interface: %s
	access-control: 0.0.0.0/0 allow
	username: ""
	chroot: ""
	directory: ""
	pidfile: ""
	use-syslog: no
	verbosity: 1
`

// DNS returns where a name server on the host listens.
func (h Host) DNS() netip.AddrPort { return netip.AddrPortFrom(h.Addr.Addr(), dnsPort) }

// StartUnbound starts a resolver on a host of a Network, and waits until it serves.
// config holds whole clauses, and its files go in home. The caller must Kill it.
func (h Host) StartUnbound(ctx context.Context, home, config string) (*Process, error) {
	if h.ns == nil {
		return nil, ErrNoNamespaces
	}
	path := filepath.Join(home, "unbound.conf")
	if err := os.WriteFile(path, append(fmt.Appendf(nil, unboundBase, h.Addr.Addr()), config...), 0o644); err != nil {
		return nil, err
	}
	return h.startAndAwait(ctx, confine(exec.Command("unbound", "-d", "-d", "-c", path), home), "start of service")
}

// Query sends a query from a host of a Network to the name server on another, over
// "udp" or "tcp".
func (h Host) Query(ctx context.Context, network string, server Host, query *dns.Msg) (*dns.Msg, error) {
	if h.ns == nil {
		return nil, ErrNoNamespaces
	}
	var conn net.Conn
	err := h.ns.do(func() (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, network, server.DNS().String())
		return err
	})
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	answer, _, err := (&dns.Client{Timeout: queryTimeout}).ExchangeWithConnContext(ctx, query, &dns.Conn{Conn: conn})
	return answer, err
}
