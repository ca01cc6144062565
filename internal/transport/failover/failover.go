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
	"strings"
	"sync"
	"syscall"
	"time"

	"hither/internal/transport"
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

// A Dialer reaches one server, and remembers which of its addresses have failed. It is safe
// for concurrent use.
type Dialer struct {
	via     transport.Dialer
	timeout time.Duration

	mu     sync.Mutex
	failed []netip.AddrPort // The latest failure is last.

	proxied proxiedHosts
}

// New returns a dialer that opens its sockets through via. The timeout bounds one dial with all
// its attempts, and zero leaves that to the context.
func New(via transport.Dialer, timeout time.Duration) *Dialer {
	return &Dialer{via: via, timeout: timeout}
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
	if d.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, d.timeout)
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
		conn, err := d.via.Dial(ctx, network, addrs[index])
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

// candidates returns at least one address, in the order in which to try them.
func (d *Dialer) candidates(ctx context.Context, network, hostPort string) ([]netip.AddrPort, error) {
	addrs, err := d.via.Resolve(ctx, "ip"+strings.TrimLeft(network, "tcpud"), hostPort)
	if err != nil {
		return nil, err
	}
	addrs = slices.DeleteFunc(addrs, func(addr netip.AddrPort) bool { return !d.via.SupportsFamily(addr.Addr()) })
	if len(addrs) == 0 {
		return nil, &net.AddrError{Err: "no suitable address found", Addr: hostPort}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	slices.SortStableFunc(addrs, func(a, b netip.AddrPort) int {
		return cmp.Compare(slices.Index(d.failed, a), slices.Index(d.failed, b))
	})
	return addrs[:min(len(addrs), maxAttempts)], nil
}
