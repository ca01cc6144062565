package session

import (
	"context"
	"io"
	"net"
	"slices"
	"time"

	"hither/internal/core/swarm/protocol"
	"hither/internal/engine/disk"
	"hither/internal/wire/peer"
)

const (
	// A read buffer starts small, since most connections carry no blocks, and doubles
	// whenever a read fills it.
	minReadBuffer = 4 << 10
	maxReadBuffer = 256 << 10
	// maxBatch bounds what a flood of tiny messages can pile up for the owner. Each takes
	// many times its size once it is parsed.
	maxBatch = 1024
	// readTimeout is two missed keep-alives.
	readTimeout = 5 * time.Minute
)

// A Message owns its bytes. A Piece message has a Length and a Block in place of a Payload.
type Message struct {
	peer.Message
	Block disk.Buffer
}

// A Batch is the messages of one read.
type Batch struct {
	Messages []Message
	Bytes    int // So many bytes have been read since the last batch.
}

// A reader parses a connection's messages, and hands them over in batches.
type reader struct {
	ctx     context.Context
	buffers *disk.Disk
	owner   Owner
	batch   Batch
}

func (r *reader) run(conn net.Conn, alreadyRead io.Reader) error {
	buf := make([]byte, 0, minReadBuffer)
	stream := io.MultiReader(alreadyRead, conn)
	for {
		if err := conn.SetReadDeadline(time.Now().Add(readTimeout)); err != nil {
			return err
		}
		n, err := stream.Read(buf[len(buf):cap(buf)])
		if err != nil {
			return err
		}
		buf = buf[:len(buf)+n]
		r.batch.Bytes += n

		rest, need, err := r.parse(buf)
		if err != nil {
			return err
		}
		r.handOver()
		if len(buf) == cap(buf) {
			need = max(need, min(2*cap(buf), maxReadBuffer))
		}
		if need > cap(buf) {
			buf = make([]byte, 0, need)
		}
		buf = append(buf[:0], rest...)
	}
}

// parse takes the whole messages in b. It returns the start of the next message, and how
// long that one is known to be.
func (r *reader) parse(b []byte) (rest []byte, need int, err error) {
	for {
		parsed, size, err := peer.Parse(b)
		if err != nil || size > len(b) {
			return b, size, err
		}
		b = b[size:]
		m := Message{Message: parsed}
		if m.Type == peer.Piece {
			m.Length, m.Payload = uint32(len(parsed.Payload)), nil
			if m.Block, err = r.copyBlock(parsed.Payload); err != nil {
				return nil, 0, err
			}
		} else {
			m.Payload = slices.Clone(parsed.Payload)
		}
		r.batch.Messages = append(r.batch.Messages, m)
		if len(r.batch.Messages) == maxBatch {
			r.handOver()
		}
	}
}

func (r *reader) copyBlock(block []byte) (disk.Buffer, error) {
	if len(block) > protocol.BlockSize {
		return disk.Buffer{}, nil // We never ask for a block so large, so it will not be kept.
	}
	if buf, ok := r.buffers.TryTake(block); ok {
		return buf, nil
	}
	r.handOver() // A caller that owns buffers must not wait for more.
	return r.buffers.Take(r.ctx, block)
}

func (r *reader) handOver() {
	batch := r.batch
	if len(batch.Messages) == 0 {
		return
	}
	r.batch = Batch{Messages: make([]Message, 0, min(len(batch.Messages), maxReadBuffer/protocol.BlockSize))}
	if !r.owner.Received(batch) {
		for _, m := range batch.Messages {
			r.buffers.Free(m.Block)
		}
	}
}
