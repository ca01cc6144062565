package link

import (
	"encoding/binary"
	"io"
	"net"
	"sync/atomic"
	"testing"

	"github.com/hashicorp/yamux"
)

// A frameChecker fails its test unless each write is one whole header, or the whole body that the last header announced.
type frameChecker struct {
	net.Conn
	t      *testing.T
	body   int // It is the length of the body that must come next, or 0.
	bodies atomic.Int64
}

func (c *frameChecker) Write(p []byte) (int, error) {
	const headerLength = 12
	switch {
	case c.body > 0 && len(p) == c.body:
		c.body = 0
		c.bodies.Add(int64(len(p)))
	case c.body > 0 || len(p) != headerLength:
		c.t.Errorf("yamux wrote %d bytes where a header, or else a body of %d, was due", len(p), c.body)
	case p[yamuxTypeAt] == yamuxData:
		c.body = int(binary.BigEndian.Uint32(p[yamuxLengthAt:]))
	}
	return c.Conn.Write(p)
}

// The outbox finds the ends of frames by this, though yamux does not promise it.
func TestYamuxWritesEachHeaderAndEachBodyByItself(t *testing.T) { inBubble(t, checkYamuxWrites) }

func checkYamuxWrites(t *testing.T) {
	ours, theirs := net.Pipe()
	checker := &frameChecker{Conn: ours, t: t}
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	client, err := yamux.Client(checker, nil)
	check(err)
	defer client.Close()
	server, err := yamux.Server(theirs, nil)
	check(err)
	defer server.Close()
	go func() {
		if s, err := server.AcceptStream(); err == nil {
			_, _ = io.Copy(io.Discard, s)
		}
	}()
	s, err := client.OpenStream()
	check(err)
	var sent int64
	for _, length := range []int{1, 12, smallWrite, maxBatch + smallWrite, 4 * maxBatch} {
		_, err = s.Write(make([]byte, length))
		check(err)
		_, err = client.Ping()
		check(err)
		sent += int64(length)
	}
	check(s.Close())
	if got := checker.bodies.Load(); got != sent {
		t.Errorf("%d of %d bytes came as bodies", got, sent)
	}
}
