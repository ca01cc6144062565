package engine

import (
	"cmp"
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"hither/internal/core/swarm"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

const (
	// maxWrite is how much payload goes into one write.
	maxWrite = 2 * swarm.MaxRequest
	// These bound the bytes of messages that may wait for a peer that does not read.
	// The most holds a Have for each piece of the largest torrent.
	minBacklog, maxBacklog = 1 << 20, 20 << 20
	// backlogPerPiece holds its Have, a claim and a release, and its v2 hash.
	backlogPerPiece = 64

	keepAliveEvery = 90 * time.Second
	writeTimeout   = 2 * time.Minute
	// lastWords is how long a closed connection has to deliver its last messages.
	lastWords = 250 * time.Millisecond
	// maxLinger is how long a peer has to read the blocks that the kernel holds for it, when
	// seeding ends. That is at least 64 KiB, which takes this long at 50 kbit/s.
	maxLinger = 10 * time.Second
)

var errNotReading = errors.New("it does not read what it is sent")

// backlogFor returns how many bytes may wait for one peer. It is no more than an honest
// one can need, since every peer can make us hold that much. info may be nil.
func backlogFor(info *metainfo.Info) int {
	if info == nil {
		return minBacklog
	}
	return min(minBacklog+backlogPerPiece*info.Pieces()+len(info.Raw), maxBacklog)
}

var writeBuffers = sync.Pool{New: func() any { return new([maxWrite]byte) }}

// outgoing is what waits to be written. Control messages overtake blocks.
type outgoing struct {
	control []byte
	blocks  []upload
}

type upload struct {
	swarm.Block
	storage Storage
	offset  int64
}

// A writer feeds one socket, so that the loop never waits for a peer.
type writer struct {
	sock      net.Conn
	wake      chan struct{}
	readEnded chan struct{} // closed by the connection's reader

	mu      sync.Mutex
	waiting outgoing
	closed  bool
	lingers bool  // it waits for the peer to hang up first
	fault   error // for which it closed the socket

	// Scratch space of the writing goroutine.
	taken   outgoing
	headers []byte
	vector  net.Buffers
}

func newWriter(sock net.Conn) *writer {
	return &writer{sock: sock, wake: make(chan struct{}, 1), readEnded: make(chan struct{})}
}

// submit takes the contents of out, and leaves it empty. It ends the connection if
// more than backlog bytes are waiting already.
func (w *writer) submit(out *outgoing, backlog int) {
	w.mu.Lock()
	if len(w.waiting.control) > backlog {
		w.fault = errNotReading
		w.sock.Close() // its reader reports the loss
	} else {
		w.waiting.control = append(w.waiting.control, out.control...)
		w.waiting.blocks = append(w.waiting.blocks, out.blocks...)
	}
	w.mu.Unlock()
	out.control, out.blocks = out.control[:0], out.blocks[:0]
	w.signal()
}

// close makes the writer send the waiting control messages, and close the socket.
func (w *writer) close() {
	w.mu.Lock()
	w.closed, w.waiting.blocks = true, nil
	_ = w.sock.SetWriteDeadline(time.Now().Add(lastWords)) // it fails only on a closed socket
	w.mu.Unlock()
	w.signal()
}

// linger makes a later close wait until the peer has read what was written. A socket that is
// simply closed is reset by the peer's next message, and what the kernel still holds is lost.
func (w *writer) linger() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.lingers = true
}

// awaitHangUp ends our half of the stream and waits for the peer to end its own, if linger
// asked for that.
func (w *writer) awaitHangUp(ctx context.Context) {
	w.mu.Lock()
	lingers := w.lingers
	w.mu.Unlock()
	if tcp, ok := transport(w.sock).(*net.TCPConn); !lingers || !ok || tcp.CloseWrite() != nil {
		return
	}
	select {
	case <-w.readEnded:
	case <-ctx.Done():
	case <-time.After(maxLinger):
	}
}

// explain returns why the connection ended, given the error that its reader saw.
func (w *writer) explain(err error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return cmp.Or(w.fault, err)
}

func (w *writer) signal() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

// take moves one write's worth from waiting to taken, and returns the size of its blocks
// and whether it is the last.
func (w *writer) take() (size int, last bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.taken.control, w.waiting.control = w.waiting.control, w.taken.control[:0]
	n := 0
	for ; n < len(w.waiting.blocks) && size+w.waiting.blocks[n].Length <= maxWrite; n++ {
		size += w.waiting.blocks[n].Length
	}
	w.taken.blocks = append(w.taken.blocks[:0], w.waiting.blocks[:n]...)
	if w.waiting.blocks = append(w.waiting.blocks[:0], w.waiting.blocks[n:]...); len(w.waiting.blocks) > 0 {
		w.signal()
	}
	if !w.closed {
		_ = w.sock.SetWriteDeadline(time.Now().Add(writeTimeout)) // as in close
	}
	return size, w.closed
}

// write runs c's writer. Closing the socket at its end also ends the reader.
func (t *Torrent) write(c *conn) {
	w := c.writer
	defer w.sock.Close()
	keepAlive := time.NewTicker(keepAliveEvery)
	defer keepAlive.Stop()
	unsent := newUnsentLimit(time.Now())
	limitUnsent(w.sock, unsent.bytes)
	for last := false; !last; {
		select {
		case <-w.wake:
		case <-keepAlive.C:
			w.submit(&outgoing{control: peer.Message{Type: peer.KeepAlive}.Append(nil)}, maxBacklog)
		}
		var size int
		size, last = w.take()
		if err := w.send(t.cancel); err != nil {
			return
		}
		if unsent.wrote(time.Now(), size) {
			limitUnsent(w.sock, unsent.bytes)
		}
		if blocks := len(w.taken.blocks); blocks > 0 {
			t.post(func() { t.step(swarm.Uploaded{Conn: c.id, Blocks: blocks}) })
		}
	}
	w.awaitHangUp(t.node.ctx)
}

// send writes what was taken in one vectored write. A fault of the disk, as
// opposed to the peer, also goes to fail.
func (w *writer) send(fail func(error)) error {
	w.vector = append(w.vector[:0], w.taken.control)
	if len(w.taken.blocks) > 0 {
		buf := writeBuffers.Get().(*[maxWrite]byte)
		defer writeBuffers.Put(buf)
		if err := w.load(buf[:]); err != nil {
			fail(err)
			return err
		}
	} else if len(w.taken.control) == 0 {
		return nil
	}
	return writeVector(w.sock, w.vector)
}

// load reads the taken blocks into buf, adjacent ones in one go, and adds them to the vector.
func (w *writer) load(buf []byte) error {
	blocks := w.taken.blocks
	w.headers = w.headers[:0]
	runStart, end := 0, 0
	for i, b := range blocks {
		payload := buf[end : end+b.Length]
		end += b.Length
		at := len(w.headers)
		w.headers = peer.Message{Type: peer.Piece, Index: uint32(b.Piece), Begin: uint32(b.Begin), Payload: payload}.AppendHeader(w.headers)
		w.vector = append(w.vector, w.headers[at:], payload)

		if next := b.offset + int64(b.Length); i+1 == len(blocks) || blocks[i+1].offset != next {
			if err := b.storage.ReadAt(buf[runStart:end], next-int64(end-runStart)); err != nil {
				return err
			}
			runStart = end
		}
	}
	return nil
}
