package mirror

import (
	"errors"
	"io"
	"net/http"
	"sync"
	"time"
)

const (
	// chunkSize is the most that is written at once. It keeps the system calls few on a fast link.
	chunkSize = 256 << 10
	// maxClientStall is how long a client may take to accept one chunk. A whole answer may take any time.
	maxClientStall = 5 * time.Minute
)

var chunks = sync.Pool{New: func() any { return new([chunkSize]byte) }}

// A body is the bytes of an answer. Its first read runs in the background, so that the status can
// wait for it, but not for ever.
type body struct {
	source io.Reader
	chunk  *[chunkSize]byte
	begun  chan struct{} // It is closed once the first read has returned.
	n      int           // n and err are the result of the latest read.
	err    error
}

// readAhead begins to read source. The caller must release the body before it closes source.
func readAhead(source io.Reader) *body {
	b := &body{source: source, chunk: chunks.Get().(*[chunkSize]byte), begun: make(chan struct{})}
	go func() {
		defer close(b.begun)
		b.read()
	}()
	return b
}

func (b *body) read() { b.n, b.err = b.source.Read(b.chunk[:]) }

// release waits for the first read, which ends with its context at the latest.
func (b *body) release() {
	<-b.begun
	chunks.Put(b.chunk)
}

// send writes the header, and then each part of the body as it arrives. If the body fails, send does not return.
func (s *server) send(w http.ResponseWriter, r *http.Request, name string, b *body) {
	write(w, nil)
	for <-b.begun; ; b.read() {
		write(w, b.chunk[:b.n])
		if errors.Is(b.err, io.EOF) {
			return
		}
		if b.err != nil {
			if r.Context().Err() == nil {
				s.warn("the mirror had to cut an answer short", "name", name, "cause", b.err)
			}
			abort()
		}
	}
}

// write sends p and all that is buffered. If the client has gone, write does not return.
func write(w http.ResponseWriter, p []byte) {
	extendDeadline(w)
	if len(p) > 0 {
		if _, err := w.Write(p); err != nil {
			abort()
		}
	}
	if http.NewResponseController(w).Flush() != nil {
		abort()
	}
}

func extendDeadline(w http.ResponseWriter) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(maxClientStall)) // The next write reports a broken connection.
}

// abort ends a handler, and has net/http close its connection in the ordinary way, without ending the
// body. The client sees that bytes are missing, and can resume. After a TCP reset containerd would not.
func abort() { panic(http.ErrAbortHandler) }
