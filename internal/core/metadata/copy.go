// Package metadata decides which peers to ask for a torrent's metadata (BEP 9), and
// collects their answers. A magnet link needs that metadata before it can download anything.
//
// Each peer has a [Copy] of its own, and chunks from different peers are never mixed, so a wrong
// hash shows who sent bad data. Chunks may come in any order and at any time. A try at fetching a
// copy ends when the peer rejects a chunk or is too slow, and its chunks are kept for the next try.
// [Plan] decides when to begin a try, and with which peer.
package metadata

import (
	"errors"
	"time"
)

const (
	// ChunkSize is the size of every chunk but the last.
	ChunkSize = 16 << 10
	// window is how many chunks are asked of a peer at a time.
	window = 8
	// timeout is how long a peer may owe us chunks and send none.
	timeout = 10 * time.Second
	// minRate is the bytes a second that a try must average, once it has lasted for the timeout. So a
	// peer that sends a trickle cannot keep others from being asked for hours. The rate halves with
	// each failed try, so that such a peer can still finish if it is the only one.
	minRate = 64 << 10
	// firstPause is how long a peer is left alone after a failed try. The pause doubles while the peer
	// sends nothing.
	firstPause = time.Second
	// maxPause is the longest pause. It is short because a peer need not tell us when it has got the metadata itself.
	maxPause = 8 * time.Second
)

// ErrWrongSize reports a chunk that cannot be a part of the peer's metadata.
var ErrWrongSize = errors.New("it sent a part of the metadata with the wrong size")

// A state says what we are asking of a peer.
type state uint8

const (
	idle     state = iota // No try is under way, and no chunk is pending.
	probing               // The peer has stated no size, so it is asked for the first chunk alone.
	fetching              // The peer is asked for every chunk that we lack.
)

// A Copy is the metadata as one peer sends it. The zero value is ready for use.
type Copy struct {
	size      int            // It is zero until the peer states it.
	chunks    map[int][]byte // It grows with what arrives, so a false size costs no memory.
	heldBytes int            // This is the total size of the chunks.
	askedUpTo int            // Every chunk before this one was asked for in some try.

	// These describe the present try.
	state       state
	next        int // This is the next chunk to ask for, unless we have it.
	pending     map[int]bool
	gainedBytes int
	beganAt     time.Duration
	lastChunkAt time.Duration
	pausedUntil time.Duration

	failedTries int           // Probes do not count.
	pause       time.Duration // This was the pause after the last try.
}

// Stated takes the size of the metadata from the peer's handshake. It is zero if the peer gave none.
func (c *Copy) Stated(size int) {
	switch {
	case size == 0 || size == c.size || c.heldBytes > 0:
	case c.size == 0: // The peer has just got the metadata, so its earlier rejections no longer count.
		*c = Copy{size: size, askedUpTo: c.askedUpTo}
	default:
		c.resize(size)
	}
}

// Requests returns the chunks to ask for now.
func (c *Copy) Requests() (chunks []int) {
	for c.state != idle && len(c.pending) < window && c.next < max(1, c.chunkCount()) {
		if c.chunks[c.next] == nil {
			c.pending[c.next] = true
			chunks = append(chunks, c.next)
		}
		c.next++
	}
	c.askedUpTo = max(c.askedUpTo, c.next)
	return chunks
}

// Rejected takes the peer's refusal of a chunk.
func (c *Copy) Rejected(now time.Duration, chunk int) {
	if c.pending[chunk] {
		c.giveUp(now)
	}
}

// Received takes a chunk, and the total size that its message stated, which may be zero. It keeps
// the data slice. It returns the metadata once every chunk has come, and nil until then.
func (c *Copy) Received(now time.Duration, chunk, size int, data []byte) (whole []byte, err error) {
	if chunk >= c.askedUpTo || c.chunks[chunk] != nil {
		return nil, nil
	}
	if size > 0 && c.heldBytes == 0 { // This size is newer than the one in the handshake.
		c.resize(size)
	}
	if chunk >= c.chunkCount() || len(data) != min(ChunkSize, c.size-chunk*ChunkSize) {
		return nil, ErrWrongSize
	}
	if c.chunks == nil {
		c.chunks = map[int][]byte{}
	}
	c.chunks[chunk], c.heldBytes, c.gainedBytes = data, c.heldBytes+len(data), c.gainedBytes+len(data)
	c.lastChunkAt, c.pause = now, 0
	delete(c.pending, chunk)
	if c.state == probing { // The size is known now, so Plan treats the peer like the others that stated one.
		c.state = idle
	}
	if c.heldBytes < c.size {
		return nil, nil
	}
	whole = make([]byte, 0, c.size)
	for i := range c.chunkCount() {
		whole = append(whole, c.chunks[i]...)
	}
	*c = Copy{}
	return whole, nil
}

func (c *Copy) chunkCount() int { return (c.size + ChunkSize - 1) / ChunkSize }

func (c *Copy) resize(size int) {
	c.size = size
	for chunk := range c.pending {
		if chunk >= c.chunkCount() {
			delete(c.pending, chunk)
		}
	}
}

func (c *Copy) begin(now time.Duration, s state) {
	c.state, c.next, c.pending, c.gainedBytes = s, 0, map[int]bool{}, 0
	c.beganAt, c.lastChunkAt = now, now
}

// giveUp ends the present try, and begins a pause.
func (c *Copy) giveUp(now time.Duration) {
	if c.state == fetching {
		c.failedTries++
	}
	c.pause = min(max(firstPause, 2*c.pause), maxPause)
	c.state, c.pending, c.pausedUntil = idle, nil, now+c.pause
}

// discard frees the chunks, and stops accepting those that are on their way.
func (c *Copy) discard() { c.chunks, c.heldBytes, c.askedUpTo = nil, 0, 0 }

// tooSlow reports whether the present try has timed out, or has fallen below minRate.
func (c *Copy) tooSlow(now time.Duration) bool {
	due := int64((now-c.beganAt-timeout).Seconds()*minRate) >> c.failedTries
	return now-c.lastChunkAt >= timeout || int64(c.gainedBytes) < due
}
