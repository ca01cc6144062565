package shield

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"hither/internal/base/serve"
	"hither/internal/server/shield/divert"
)

// maxConnections bounds the TCP connections of all interceptors together.
const maxConnections = 4096

// An interceptor answers the clients of one overloaded server, on a socket that is bound to the
// server's own address.
type interceptor struct {
	Server
	tcp net.Listener // Exactly one of tcp and udp is set.
	udp *net.UDPConn
	// draining says that the server is no longer overloaded, and that the interceptor closes once it is idle.
	draining atomic.Bool

	monitor     *monitor
	connections seats
	stop        context.CancelFunc
	work        sync.WaitGroup

	mu    sync.Mutex
	busy  int
	until time.Time
}

func (m *manager) open(ctx context.Context, id Server, protocol protocol) (p *interceptor, err error) {
	if len(m.interceptors) >= maxInterceptors {
		return nil, fmt.Errorf("the shield already stands in for %d servers", maxInterceptors)
	}
	if isOwn(id.Addr.Addr()) {
		return nil, errors.New("it runs on this gateway")
	}
	p = &interceptor{Server: id, monitor: m.monitor, connections: m.connections}
	config := net.ListenConfig{Control: divert.Foreign}
	config.SetMultipathTCP(false)
	var socket io.Closer
	if protocol.info().signature.UDP {
		socket, err = config.ListenPacket(ctx, "udp", id.Addr.String())
		p.udp, _ = socket.(*net.UDPConn)
	} else {
		p.tcp, err = config.Listen(ctx, "tcp", id.Addr.String())
		socket = p.tcp
	}
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("a program here listens on port %d of every address; have it listen on its own: %w", id.Addr.Port(), err)
	} else if err != nil {
		return nil, err
	}
	ctx, p.stop = context.WithCancel(ctx)
	p.work.Go(func() { protocol.serve(ctx, p) })
	p.work.Go(func() {
		<-ctx.Done()
		socket.Close()
	})
	return p, nil
}

func isOwn(addr netip.Addr) bool {
	own, _ := net.InterfaceAddrs() // If this fails, the address is taken for another host's.
	for _, a := range own {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil && prefix.Addr() == addr {
			return true
		}
	}
	return false
}

func (p *interceptor) close() {
	p.stop()
	p.work.Wait()
}

// keepFor keeps a draining interceptor open for at least d from now.
func (p *interceptor) keepFor(d time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if until := time.Now().Add(d); until.After(p.until) {
		p.until = until
	}
}

func (p *interceptor) idle() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.busy == 0 && time.Now().After(p.until)
}

func (p *interceptor) addBusy(n int) {
	p.keepFor(serverTimeout) // The last segments, and what was sent upstream, need time to finish.
	p.mu.Lock()
	defer p.mu.Unlock()
	p.busy += n
}

// accept handles each connection in a goroutine of its own, until ctx ends. It closes a connection when handle
// returns or ctx ends.
func (p *interceptor) accept(ctx context.Context, handle func(conn *net.TCPConn, client netip.Addr)) {
	for ctx.Err() == nil {
		conn, err := p.tcp.Accept()
		if err != nil {
			time.Sleep(tick / 10) // The error may be a lack of file descriptors, which can pass.
			continue
		}
		if !p.connections.take() {
			conn.Close()
			continue
		}
		p.addBusy(1)
		p.work.Go(func() {
			defer p.connections.leave()
			defer p.addBusy(-1)
			defer closeWith(ctx, conn)()
			handle(conn.(*net.TCPConn), serve.AddrOf(conn.RemoteAddr()))
		})
	}
}

// closeWith closes c when ctx ends, or when the function that it returns is called.
func closeWith(ctx context.Context, c io.Closer) func() {
	stop := context.AfterFunc(ctx, func() { c.Close() })
	return func() {
		stop()
		c.Close()
	}
}

// dial connects to the real server from a client's address, and from the client's port if that is given and free.
// So the server sees the same source as it would without us, through any NAT.
func (p *interceptor) dial(ctx context.Context, network string, as netip.AddrPort) (net.Conn, error) {
	dialer := net.Dialer{Control: divert.Foreign, Timeout: serverTimeout, LocalAddr: net.TCPAddrFromAddrPort(as)}
	if network == "udp" {
		dialer.LocalAddr = net.UDPAddrFromAddrPort(as)
	}
	conn, err := dialer.DialContext(ctx, network, p.Addr.String())
	if err != nil && as.Port() != 0 {
		return p.dial(ctx, network, anyPort(as.Addr()))
	}
	return conn, err
}

func anyPort(addr netip.Addr) netip.AddrPort { return netip.AddrPortFrom(addr, 0) }

// addResponseTime records one of the server's response times.
func (p *interceptor) addResponseTime(wait time.Duration) { p.monitor.addResponseTime(p.Server, wait) }
