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

	"golang.org/x/sync/semaphore"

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
	connections *semaphore.Weighted
	stop        context.CancelFunc
	work        sync.WaitGroup

	mu    sync.Mutex
	busy  int       // It counts the clients that are being served.
	until time.Time // A draining interceptor stays open until this time, even if none is.
}

// openInterceptor binds a socket to the server's address, and answers on it in the background. The
// interceptor reports response times to monitor, and takes one of connections for each TCP client.
func openInterceptor(ctx context.Context, id Server, protocol protocol, monitor *monitor, connections *semaphore.Weighted) (ic *interceptor, err error) {
	if isOwn(id.Addr.Addr()) {
		return nil, errors.New("it runs on this gateway")
	}
	ic = &interceptor{Server: id, monitor: monitor, connections: connections}
	config := net.ListenConfig{Control: divert.Foreign}
	config.SetMultipathTCP(false)
	var socket io.Closer
	if protocol.info().signature.UDP {
		socket, err = config.ListenPacket(ctx, "udp", id.Addr.String())
		ic.udp, _ = socket.(*net.UDPConn)
	} else {
		ic.tcp, err = config.Listen(ctx, "tcp", id.Addr.String())
		socket = ic.tcp
	}
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("a program here listens on port %d of every address; have it listen on its own: %w", id.Addr.Port(), err)
	} else if err != nil {
		return nil, err
	}
	ctx, ic.stop = context.WithCancel(ctx)
	ic.work.Go(func() { protocol.serve(ctx, ic) })
	ic.work.Go(func() {
		<-ctx.Done()
		socket.Close()
	})
	return ic, nil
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

func (ic *interceptor) close() {
	ic.stop()
	ic.work.Wait()
}

// keepFor keeps a draining interceptor open for at least d from now.
func (ic *interceptor) keepFor(d time.Duration) {
	ic.mu.Lock()
	defer ic.mu.Unlock()
	if until := time.Now().Add(d); until.After(ic.until) {
		ic.until = until
	}
}

func (ic *interceptor) idle() bool {
	ic.mu.Lock()
	defer ic.mu.Unlock()
	return ic.busy == 0 && time.Now().After(ic.until)
}

func (ic *interceptor) addBusy(n int) {
	ic.keepFor(serverTimeout) // The last segments, and what was sent upstream, need time to finish.
	ic.mu.Lock()
	defer ic.mu.Unlock()
	ic.busy += n
}

// accept handles each connection in a goroutine of its own, until ctx ends. It closes a connection when handle
// returns or ctx ends.
func (ic *interceptor) accept(ctx context.Context, handle func(conn *net.TCPConn, client netip.Addr)) {
	for ctx.Err() == nil {
		conn, err := ic.tcp.Accept()
		if err != nil {
			time.Sleep(tick / 10) // The error may be a lack of file descriptors, which can pass.
			continue
		}
		if !ic.connections.TryAcquire(1) {
			conn.Close()
			continue
		}
		ic.addBusy(1)
		ic.work.Go(func() {
			defer ic.connections.Release(1)
			defer ic.addBusy(-1)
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
func (ic *interceptor) dial(ctx context.Context, network string, as netip.AddrPort) (net.Conn, error) {
	dialer := net.Dialer{Control: divert.Foreign, Timeout: serverTimeout, LocalAddr: net.TCPAddrFromAddrPort(as)}
	if network == "udp" {
		dialer.LocalAddr = net.UDPAddrFromAddrPort(as)
	}
	conn, err := dialer.DialContext(ctx, network, ic.Addr.String())
	if err != nil && as.Port() != 0 {
		return ic.dial(ctx, network, anyPort(as.Addr()))
	}
	return conn, err
}

func anyPort(addr netip.Addr) netip.AddrPort { return netip.AddrPortFrom(addr, 0) }

// addResponseTime records one of the server's response times.
func (ic *interceptor) addResponseTime(wait time.Duration) {
	ic.monitor.addResponseTime(ic.Server, wait)
}
