// Package servetest holds what the tests of several servers share.
package servetest

import (
	"net"
	"strings"
	"sync"
	"sync/atomic"
)

// A CountingListener counts the connections that it has accepted and that are still open.
type CountingListener struct {
	net.Listener
	// Open is the number that are open now, and Most is the most that were open at once.
	Open, Most atomic.Int64
}

// Accept accepts a connection, and counts it until it is closed.
func (l *CountingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	l.Most.Store(max(l.Most.Load(), l.Open.Add(1)))
	return countedConn{conn, sync.OnceFunc(func() { l.Open.Add(-1) })}, nil
}

type countedConn struct {
	net.Conn
	release func()
}

func (c countedConn) Close() error {
	c.release()
	return c.Conn.Close()
}

// A Log collects what a server logs, so that a test can read it while the server runs.
type Log struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *Log) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// Count returns how many times text occurs in the log.
func (l *Log) Count(text string) int { return strings.Count(l.String(), text) }
