package link

import (
	"bufio"
	"net"
	"sync"

	"hither/internal/transport"
)

// readAhead lets one system call fetch several TLS records.
const readAhead = 64 << 10

// buffers holds the memory of batches, so that an idle link has none.
var buffers = sync.Pool{New: func() any { return new([]byte) }}

func newBuffer() *[]byte {
	b := buffers.Get().(*[]byte)
	*b = (*b)[:0]
	return b
}

// A socket lies below TLS. While it is corked it collects records, so that they leave in one write and in full segments.
type socket struct {
	transport.Conn
	in *bufio.Reader

	mu      sync.Mutex // TLS also writes while it reads.
	records *[]byte    // It is nil unless the socket is corked.
}

func newSocket(conn transport.Conn) *socket {
	// A stranger's connection gets the smallest buffer, and a link the large one.
	return &socket{Conn: conn, in: bufio.NewReaderSize(conn, 0)}
}

// widen gives the socket its full buffer. Nothing may be reading.
func (s *socket) widen() { s.in = bufio.NewReaderSize(s.in, readAhead) }

func (s *socket) Read(p []byte) (int, error) { return s.in.Read(p) }

func (s *socket) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.records == nil {
		return s.Conn.Write(p)
	}
	*s.records = append(*s.records, p...)
	return len(p), nil
}

func (s *socket) cork() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.records = newBuffer()
}

func (s *socket) uncork() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, err := s.WriteBuffers(net.Buffers{*s.records})
	buffers.Put(s.records)
	s.records = nil
	return err
}
