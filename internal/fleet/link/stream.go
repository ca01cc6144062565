package link

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/hashicorp/yamux"

	"hither/internal/core/meeting"
)

// A Stream is one of the connections on a link. It is a transport.Conn.
type Stream struct {
	link   *Link
	inner  *yamux.Stream
	closed chan struct{}

	reading, writing sync.Mutex
	mu               sync.Mutex // It keeps a deadline from being set after Close.
}

// Member returns the member at the other end.
func (s *Stream) Member() meeting.Member { return s.link.Member() }

// Remote returns the address at which the other end listens.
func (s *Stream) Remote() netip.AddrPort { return s.link.Member().Addr }

// RemoteAddr is like Remote.
func (s *Stream) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(s.Remote()) }

// LocalAddr returns our end of the link.
func (s *Stream) LocalAddr() net.Addr { return s.link.channel.LocalAddr() }

// RoundTrip returns the shortest that the link has seen.
func (s *Stream) RoundTrip() time.Duration { return s.link.RoundTrip() }

func (s *Stream) isClosed() bool {
	select {
	case <-s.closed:
		return true
	default:
		return false
	}
}

// translate turns yamux's errors into those of a socket.
func (s *Stream) translate(err error) error {
	switch {
	case err != nil && s.isClosed():
		return net.ErrClosed
	case errors.Is(err, yamux.ErrTimeout):
		return os.ErrDeadlineExceeded
	}
	return err
}

func (s *Stream) Read(p []byte) (int, error) {
	s.reading.Lock()
	defer s.reading.Unlock()
	if s.isClosed() {
		return 0, net.ErrClosed
	}
	n, err := s.inner.Read(p)
	return n, s.translate(err)
}

// Write returns once the link has the bytes. Its deadline covers only the wait for the other
// end's reader. A link that sends nothing is ended by TCP.
func (s *Stream) Write(p []byte) (written int, _ error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	for written < len(p) {
		if s.isClosed() {
			return written, net.ErrClosed
		}
		room, err := s.link.outbox.reserve(len(p)-written, s.closed)
		if err != nil {
			return written, err
		}
		n, err := s.inner.Write(p[written : written+room])
		written += n
		if err != nil {
			return written, s.translate(err)
		}
	}
	return written, nil
}

// WriteBuffers joins the buffers, so that they share frames.
func (s *Stream) WriteBuffers(parts net.Buffers) (written int64, _ error) {
	joined := newBuffer()
	defer buffers.Put(joined)
	for i, part := range parts {
		*joined = append(*joined, part...)
		if len(*joined) < maxBatch && i < len(parts)-1 {
			continue
		}
		n, err := s.Write(*joined)
		written += int64(n)
		if err != nil {
			return written, err
		}
		*joined = (*joined)[:0]
	}
	return written, nil
}

// CloseWrite ends our half of the stream.
func (s *Stream) CloseWrite() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.inner.Close()
}

// Close interrupts Read and Write. What has been written still arrives.
func (s *Stream) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.isClosed() {
		return nil
	}
	close(s.closed)
	go s.drain()
	return s.inner.SetDeadline(time.Unix(1, 0))
}

// drain discards what the other end sends until it closes too, so that its writer does not hang.
// After closeTimeout yamux resets the stream.
func (s *Stream) drain() {
	defer s.link.count(-1)
	s.mu.Lock() // Close has then set its deadline.
	s.reading.Lock()
	s.mu.Unlock()
	defer s.reading.Unlock()
	_ = s.CloseWrite()
	_ = s.inner.SetReadDeadline(time.Time{})
	_, _ = io.Copy(io.Discard, s.inner)
}

// SetDeadline implements net.Conn.
func (s *Stream) SetDeadline(t time.Time) error { return s.set(s.inner.SetDeadline, t) }

// SetReadDeadline implements net.Conn.
func (s *Stream) SetReadDeadline(t time.Time) error { return s.set(s.inner.SetReadDeadline, t) }

// SetWriteDeadline implements net.Conn.
func (s *Stream) SetWriteDeadline(t time.Time) error { return s.set(s.inner.SetWriteDeadline, t) }

func (s *Stream) set(deadline func(time.Time) error, t time.Time) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.isClosed() {
		return net.ErrClosed
	}
	return deadline(t)
}
