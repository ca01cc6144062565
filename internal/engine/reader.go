package engine

import (
	"bytes"
	"io"
	"net"
	"slices"
	"time"

	"hither/internal/core/swarm"
	"hither/internal/engine/disk"
	"hither/internal/wire/peer"
)

const (
	// A read buffer starts small, since most connections only chat, and doubles
	// whenever a read fills it.
	minReadBuffer = 4 << 10
	maxReadBuffer = 256 << 10
	// maxBatch bounds what a flood of tiny messages can pile up in the inbox. Each takes
	// many times its size once it is parsed.
	maxBatch = 1024
	// readTimeout is two missed keep-alives.
	readTimeout = 5 * time.Minute
)

// An incoming message owns its bytes. A Piece has a Length and a block instead
// of a Payload.
type incoming struct {
	peer.Message
	block disk.Buffer
}

// A reader parses one connection's messages and posts them in batches.
type reader struct {
	t     *Torrent
	c     *conn
	batch []incoming
	bytes int
}

func (t *Torrent) read(c *conn, sock net.Conn) {
	r := reader{t: t, c: c}
	err := c.writer.explain(r.run(sock))
	close(c.writer.readEnded)
	r.post()
	t.post(func() { t.lost(c, err) })
}

func (r *reader) run(sock net.Conn) error {
	buf := make([]byte, 0, minReadBuffer)
	stream := io.MultiReader(bytes.NewReader(r.c.unread), sock)
	for {
		if err := sock.SetReadDeadline(time.Now().Add(readTimeout)); err != nil {
			return err
		}
		n, err := stream.Read(buf[len(buf):cap(buf)])
		if err != nil {
			return err
		}
		buf = buf[:len(buf)+n]
		r.bytes += n

		rest, need, err := r.parse(buf)
		if err != nil {
			return err
		}
		r.post()
		if len(buf) == cap(buf) {
			need = max(need, min(2*cap(buf), maxReadBuffer))
		}
		if need > cap(buf) {
			buf = make([]byte, 0, need)
		}
		buf = append(buf[:0], rest...)
	}
}

// parse takes the whole messages in b. It returns the start of the next, and
// how long that is known to be.
func (r *reader) parse(b []byte) (rest []byte, need int, err error) {
	for {
		m, size, err := peer.Parse(b)
		if err != nil || size > len(b) {
			return b, size, err
		}
		b = b[size:]
		in := incoming{Message: m}
		if m.Type == peer.Piece {
			in.Length, in.Payload = uint32(len(m.Payload)), nil
			if in.block, err = r.take(m.Payload); err != nil {
				return nil, 0, err
			}
		} else {
			in.Payload = slices.Clone(m.Payload)
		}
		if r.batch = append(r.batch, in); len(r.batch) == maxBatch {
			r.post()
		}
	}
}

func (r *reader) take(block []byte) (disk.Buffer, error) {
	if len(block) > swarm.BlockSize {
		return disk.Buffer{}, nil // we never ask for one so large, so it will not be kept
	}
	if buf, ok := r.t.node.disk.TryTake(block); ok {
		return buf, nil
	}
	r.post()
	return r.t.node.disk.Take(r.t.ctx, block)
}

func (r *reader) post() {
	if len(r.batch) == 0 {
		return
	}
	t, c, batch, bytes := r.t, r.c, r.batch, r.bytes
	r.batch, r.bytes = make([]incoming, 0, min(len(batch), maxReadBuffer/swarm.BlockSize)), 0
	if !t.post(func() { t.receive(c, batch, bytes) }) {
		for _, in := range batch {
			t.node.disk.Free(in.block)
		}
	}
}
