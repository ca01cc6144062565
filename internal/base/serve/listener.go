package serve

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"sync"
	"time"
)

// A boundedListener keeps a limited number of connections open, plus one that waits in Accept. It closes a quiet
// connection to admit a new one.
type boundedListener struct {
	net.Listener
	freed     chan struct{} // It signals that a connection has closed.
	closed    chan struct{}
	closeOnce sync.Once

	mu   sync.Mutex
	pool *pool[*trackedConn]
}

func newBoundedListener(l net.Listener, maxConnections int) *boundedListener {
	return &boundedListener{
		Listener: l,
		freed:    make(chan struct{}, 1),
		closed:   make(chan struct{}),
		pool:     newPool[*trackedConn](maxConnections),
	}
}

// Bounded returns a listener that keeps at most maxConnections connections open, and closes the oldest to admit a
// new one. It suits a protocol whose exchanges take only a moment.
func Bounded(l net.Listener, maxConnections int) net.Listener {
	return newBoundedListener(l, maxConnections)
}

// Accept returns the next connection, once there is room for it.
func (l *boundedListener) Accept() (net.Conn, error) {
	inner, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	conn := &trackedConn{Conn: inner, listener: l}
	for !l.admit(conn) {
		select {
		case <-l.freed:
		case <-time.After(minQuiet / 4):
		case <-l.closed:
			inner.Close()
			return nil, net.ErrClosed
		}
	}
	return conn, nil
}

// admit adds conn to the pool, and closes another connection if that is needed to make room. It reports false if
// the pool is full and no connection may be closed yet.
func (l *boundedListener) admit(conn *trackedConn) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	var silence time.Duration
	if l.pool.full() {
		quiet, found := l.pool.nextToClose(now)
		if !found {
			return false
		}
		l.pool.remove(quiet)
		quiet.Conn.Close()
		silence = silenceOf(conn.Conn)
	}
	l.pool.add(now, conn, silence)
	return true
}

// Close closes the listener, and also ends an Accept that waits for room.
func (l *boundedListener) Close() error {
	l.closeOnce.Do(func() { close(l.closed) })
	return l.Listener.Close()
}

// A trackedConn is a connection that reports its activity to its listener's pool.
type trackedConn struct {
	net.Conn
	listener *boundedListener
}

func (c *trackedConn) set(a activity) {
	c.listener.mu.Lock()
	defer c.listener.mu.Unlock()
	c.listener.pool.set(time.Now(), c, a)
}

func (c *trackedConn) Write(p []byte) (int, error) {
	c.listener.mu.Lock()
	c.listener.pool.wrote(time.Now(), c)
	c.listener.mu.Unlock()
	return c.Conn.Write(p)
}

// CloseWrite lets net/http deliver a refusal to a client that is still sending.
func (c *trackedConn) CloseWrite() error {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.CloseWrite()
	}
	return nil
}

func (c *trackedConn) Close() error {
	err := c.Conn.Close()
	c.listener.mu.Lock()
	defer c.listener.mu.Unlock()
	c.listener.pool.remove(c)
	select {
	case c.listener.freed <- struct{}{}:
	default:
	}
	return err
}

// trackedKey is the context key of a request's trackedConn.
type trackedKey struct{}

// trackActivity makes server report the activity of its connections, which must come from a boundedListener.
func trackActivity(server *http.Server) {
	server.ConnContext = func(ctx context.Context, conn net.Conn) context.Context {
		return context.WithValue(ctx, trackedKey{}, tracked(conn))
	}
	server.ConnState = func(conn net.Conn, state http.ConnState) {
		switch state {
		case http.StateActive:
			tracked(conn).set(working)
		case http.StateIdle:
			tracked(conn).set(idle)
		}
	}
	handler := server.Handler
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ContentLength != 0 {
			conn := r.Context().Value(trackedKey{}).(*trackedConn)
			conn.set(transferring)
			r = r.WithContext(r.Context()) // This copies the request, since net/http still needs the original body.
			r.Body = trackedBody{r.Body, conn}
		}
		handler.ServeHTTP(w, r)
	})
}

func tracked(conn net.Conn) *trackedConn {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	return conn.(*trackedConn)
}

// A trackedBody is a request's body that reports to its connection whenever it is read, and when it ends.
type trackedBody struct {
	io.ReadCloser
	conn *trackedConn
}

func (b trackedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if errors.Is(err, io.EOF) {
		b.conn.set(working)
	} else {
		b.conn.set(transferring)
	}
	return n, err
}
