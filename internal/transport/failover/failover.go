// Package failover connects to a server whose name has several addresses, some of which
// may be down.
//
// net.Dialer tries a second address only after the first has refused or timed out, never
// does so for UDP, and starts with the same address every time. A [Dialer] overlaps its
// attempts as RFC 8305 does, and puts an address that has failed behind the others.
package failover

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
)

const (
	// headStart is how long an address is tried alone before the next is tried too.
	// RFC 8305 recommends this value.
	headStart = 250 * time.Millisecond
	// maxAttempts bounds the sockets of one dial. Further addresses get their turn in
	// the next dial, once these have failed.
	maxAttempts = 16
	// maxFailed bounds the failed addresses that are remembered.
	maxFailed = 64
)

// A Dialer is safe for concurrent use. It must not be copied.
type Dialer struct {
	// Local is the address to dial from, unless it is invalid or unspecified.
	Local netip.Addr
	// Timeout bounds one dial, with all its attempts. Zero leaves that to the context.
	Timeout time.Duration
	// Control is that of a net.Dialer, and may be nil.
	Control func(network, address string, c syscall.RawConn) error
	// LookUp replaces the system's resolver, unless it is nil.
	LookUp func(ctx context.Context, network, host string) ([]netip.Addr, error)

	mu     sync.Mutex
	failed []netip.AddrPort // the latest failure is last
}

// Demote puts an address behind the others of its name. Call it when a server accepts
// the connection and then gives a bad answer, or none.
func (d *Dialer) Demote(addr netip.AddrPort) {
	if !addr.IsValid() {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.failed = slices.DeleteFunc(d.failed, func(other netip.AddrPort) bool { return other == addr })
	d.failed = append(d.failed[max(0, len(d.failed)+1-maxFailed):], addr)
}

// DialContext returns a connection to the first address of hostPort that accepts one.
func (d *Dialer) DialContext(ctx context.Context, network, hostPort string) (net.Conn, error) {
	conn, err := Open(ctx, d, network, hostPort, func(_ context.Context, conn net.Conn) (net.Conn, error) { return conn, nil })
	if trace, ok := ctx.Value(traceKey{}).(*Trace); ok && err == nil {
		trace.note(conn)
	}
	return conn, err
}

// An attempt is how it went with one address.
type attempt[Session io.Closer] struct {
	index   int
	session Session
	err     error
}

// Open returns a session with the first address of hostPort whose handshake succeeds.
// Over UDP, only a handshake shows that a server is there. The handshake must return
// when its context ends, and closing a session must close its connection.
func Open[Session io.Closer](
	ctx context.Context, d *Dialer, network, hostPort string, handshake func(context.Context, net.Conn) (Session, error),
) (Session, error) {
	var none Session
	if d.Timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, d.Timeout)
		defer cancel()
	}
	addrs, err := d.candidates(ctx, network, hostPort)
	if err != nil {
		return none, err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()

	attempts := make(chan attempt[Session])
	try := func(index int) {
		result := attempt[Session]{index: index}
		conn, err := d.dial(ctx, network, addrs[index])
		if result.err = err; err == nil {
			if result.session, result.err = handshake(ctx, conn); result.err != nil {
				conn.Close()
			}
		}
		attempts <- result
	}
	var winner *attempt[Session]
	errs := make([]error, len(addrs))
	started, running := 0, 0
	for {
		var next <-chan time.Time
		if started < len(addrs) && (started == 0 || ctx.Err() == nil) {
			go try(started)
			started, running = started+1, running+1
			next = time.After(headStart)
		}
		if running == 0 {
			break
		}
		select {
		case <-next:
		case result := <-attempts:
			running--
			switch {
			case result.err != nil:
				errs[result.index] = result.err
			case winner == nil:
				winner = &result
				stop()
			default:
				result.session.Close()
			}
		}
	}

	losers := addrs[:started]
	if winner != nil {
		losers = addrs[:winner.index]
	}
	for _, addr := range losers {
		d.Demote(addr)
	}
	if winner == nil {
		return none, mostTelling(errs[:started])
	}
	return winner.session, nil
}

// mostTelling returns the first error that is not merely the lack of a route, since many
// hosts have none for one version of IP.
func mostTelling(errs []error) error {
	for _, err := range errs {
		if !errors.Is(err, syscall.ENETUNREACH) && !errors.Is(err, syscall.EADDRNOTAVAIL) {
			return err
		}
	}
	return errs[0]
}

func (d *Dialer) bound() bool { return d.Local.IsValid() && !d.Local.IsUnspecified() }

// candidates returns at least one address, in the order in which to try them.
func (d *Dialer) candidates(ctx context.Context, network, hostPort string) ([]netip.AddrPort, error) {
	host, portText, err := net.SplitHostPort(hostPort)
	if err != nil {
		return nil, err
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return nil, &net.AddrError{Err: "invalid port", Addr: hostPort}
	}
	ips, err := d.resolve(ctx, "ip"+strings.TrimLeft(network, "tcpud"), host)
	if err != nil {
		return nil, err
	}
	var addrs []netip.AddrPort
	for _, ip := range ips {
		if ip = ip.Unmap(); !d.bound() || d.Local.Unmap().Is4() == ip.Is4() {
			addrs = append(addrs, netip.AddrPortFrom(ip, uint16(port)))
		}
	}
	if len(addrs) == 0 {
		return nil, &net.AddrError{Err: "no suitable address found", Addr: host}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	slices.SortStableFunc(addrs, func(a, b netip.AddrPort) int {
		return cmp.Compare(slices.Index(d.failed, a), slices.Index(d.failed, b))
	})
	return addrs[:min(len(addrs), maxAttempts)], nil
}

func (d *Dialer) resolve(ctx context.Context, network, host string) ([]netip.Addr, error) {
	if literal, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{literal}, nil
	}
	if d.LookUp != nil {
		return d.LookUp(ctx, network, host)
	}
	return net.DefaultResolver.LookupNetIP(ctx, network, host)
}

func (d *Dialer) dial(ctx context.Context, network string, to netip.AddrPort) (net.Conn, error) {
	dialer := net.Dialer{Control: d.Control}
	switch from := netip.AddrPortFrom(d.Local.Unmap(), 0); {
	case !d.bound():
	case strings.HasPrefix(network, "udp"):
		dialer.LocalAddr = net.UDPAddrFromAddrPort(from)
	default:
		dialer.LocalAddr = net.TCPAddrFromAddrPort(from)
	}
	return dialer.DialContext(ctx, network, to.String())
}
