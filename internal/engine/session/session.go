// Package session moves the messages of one peer connection, in two goroutines of its own, so
// that a torrent's loop never waits for a peer. It does not know what the messages mean.
package session

import (
	"context"
	"io"

	"hither/internal/core/swarm/protocol"
	"hither/internal/engine/disk"
	"hither/internal/transport"
	"hither/internal/wire/peer"
)

// An Owner is told what happens to a session, from the session's goroutines. Its methods may wait.
type Owner interface {
	// Received takes some messages with their buffers. If it returns false, the session frees the buffers.
	Received(Batch) bool
	// Uploaded says that so many more blocks have left for the network.
	Uploaded(blocks int)
	// Ended says why nothing more will be received.
	Ended(cause error)
	// DiskFailed says that a block could not be read, which is no fault of the peer. The session then ends.
	DiskFailed(error)
}

// Content is where uploaded blocks are read from. Offsets count from the first piece.
type Content interface {
	ReadAt(p []byte, off int64) error
}

// A Session is one connection whose handshake is done. Its owner runs Read and Write in two
// goroutines, and calls all the other methods from a single third one.
type Session struct {
	conn      transport.Conn
	owner     Owner
	pending   outgoing // It holds what has been queued since the last Flush.
	writer    writer
	readEnded chan struct{}
}

// New returns a session that takes over conn.
func New(conn transport.Conn, owner Owner) *Session {
	return &Session{conn: conn, owner: owner, writer: newWriter(conn), readEnded: make(chan struct{})}
}

// Read hands messages to the owner until the connection ends. It starts with the bytes that
// the caller has already taken from the connection. Blocks go into buffers of the disk, and
// Read waits for those until ctx ends.
func (s *Session) Read(ctx context.Context, buffers *disk.Disk, alreadyRead io.Reader) {
	r := reader{ctx: ctx, buffers: buffers, owner: s.owner}
	err := s.writer.explain(r.run(s.conn, alreadyRead))
	close(s.readEnded)
	r.handOver()
	s.owner.Ended(err)
}

// Write writes until the session is closed or the connection fails. It then closes the
// connection, which also ends Read. The end of ctx cuts short the wait that CloseGently asks for.
func (s *Session) Write(ctx context.Context) {
	defer s.conn.Close()
	if s.writer.run(s.owner) {
		s.writer.awaitHangUp(ctx, s.readEnded)
	}
}

// Send queues a message for the next Flush. It overtakes the blocks that are still waiting.
func (s *Session) Send(m peer.Message) { s.pending.messages = m.Append(s.pending.messages) }

// SendBlock queues a block for the next Flush. It is read from content, at that offset, just before it is written.
func (s *Session) SendBlock(b protocol.Block, content Content, offset int64) {
	s.pending.blocks = append(s.pending.blocks, upload{b, content, offset})
}

// Pending reports whether anything has been queued since the last Flush.
func (s *Session) Pending() bool { return len(s.pending.messages)+len(s.pending.blocks) > 0 }

// Flush hands what has been queued to the writer. If more than backlog bytes of messages are
// still waiting there, the peer is not reading, and the session ends.
func (s *Session) Flush(backlog int) {
	if s.Pending() {
		s.writer.submit(&s.pending, backlog)
	}
}

// Close has the flushed messages delivered, drops the blocks that are waiting, and closes the connection.
func (s *Session) Close() { s.writer.close(closing) }

// CloseGently is like Close, but waits for the peer to hang up first. A connection that is
// simply closed is reset by the peer's next message, and the blocks that the kernel still holds are lost.
func (s *Session) CloseGently() { s.writer.close(closingGently) }
