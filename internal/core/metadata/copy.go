// Package metadata decides which peers to ask for a torrent's metadata (BEP 9), and
// collects their answers.
//
// Each copy comes from a single peer, so a wrong hash names its sender. Its chunks may come
// in any order and at any time, and are kept when the peer refuses one or falls silent.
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
	// minRate is the bytes a second that a try must average after its first timeout. It halves
	// with each try, so that a trickle cannot hold a place for hours and still ends if it is all there is.
	minRate = 64 << 10
	// firstPause follows a refusal or a timeout. It doubles while the peer sends nothing.
	firstPause = time.Second
	// maxPause is short because a peer need not tell us when it has got the metadata itself.
	maxPause = 8 * time.Second
)

// ErrWrongSize is a chunk that cannot be a part of the peer's metadata.
var ErrWrongSize = errors.New("it sent a part of the metadata with the wrong size")

// A state is what we are doing with a peer.
type state uint8

const (
	idle     state = iota
	probing        // it has stated no size, and is asked for the first chunk alone
	fetching       // it is asked for every chunk that we lack
)

// A Copy is the metadata as one peer sends it. The zero value is ready for use.
type Copy struct {
	size   int            // zero until the peer states it
	chunks map[int][]byte // grows with what arrives, not with what was promised
	held   int            // bytes in chunks
	asked  int            // every chunk before this one was asked for in some try

	// The present try.
	state      state
	next       int // the next chunk to ask for, unless it is held
	pending    map[int]bool
	gained     int // bytes
	beganAt    time.Duration
	heardAt    time.Duration
	restsUntil time.Duration

	tries int           // to fetch, that were given up
	pause time.Duration // after the last try
}

// Stated takes the size in a peer's handshake, which may be zero.
func (c *Copy) Stated(size int) {
	switch {
	case size == 0 || size == c.size || c.held > 0:
	case c.size == 0: // it has just got the metadata, so its refusals are out of date
		*c = Copy{size: size, asked: c.asked}
	default:
		c.resize(size)
	}
}

// Requests returns the chunks to ask for now.
func (c *Copy) Requests() (chunks []int) {
	for c.state != idle && len(c.pending) < window && c.next < max(1, c.count()) {
		if c.chunks[c.next] == nil {
			c.pending[c.next] = true
			chunks = append(chunks, c.next)
		}
		c.next++
	}
	c.asked = max(c.asked, c.next)
	return chunks
}

// Rejected takes the peer's refusal of a chunk.
func (c *Copy) Rejected(now time.Duration, chunk int) {
	if c.pending[chunk] {
		c.giveUp(now)
	}
}

// Received takes a chunk and the size of the whole that came with it, which may be zero. It
// keeps data, and returns the metadata once that is whole.
func (c *Copy) Received(now time.Duration, chunk, size int, data []byte) (whole []byte, err error) {
	if chunk >= c.asked || c.chunks[chunk] != nil {
		return nil, nil
	}
	if size > 0 && c.held == 0 { // it is newer than the handshake's
		c.resize(size)
	}
	if chunk >= c.count() || len(data) != min(ChunkSize, c.size-chunk*ChunkSize) {
		return nil, ErrWrongSize
	}
	if c.chunks == nil {
		c.chunks = map[int][]byte{}
	}
	c.chunks[chunk], c.held, c.gained = data, c.held+len(data), c.gained+len(data)
	c.heardAt, c.pause = now, 0
	delete(c.pending, chunk)
	if c.state == probing { // it now competes with the peers that stated a size
		c.state = idle
	}
	if c.held < c.size {
		return nil, nil
	}
	whole = make([]byte, 0, c.size)
	for i := range c.count() {
		whole = append(whole, c.chunks[i]...)
	}
	*c = Copy{}
	return whole, nil
}

func (c *Copy) count() int { return (c.size + ChunkSize - 1) / ChunkSize }

func (c *Copy) resize(size int) {
	c.size = size
	for chunk := range c.pending {
		if chunk >= c.count() {
			delete(c.pending, chunk)
		}
	}
}

func (c *Copy) begin(now time.Duration, s state) {
	c.state, c.next, c.pending, c.gained = s, 0, map[int]bool{}, 0
	c.beganAt, c.heardAt = now, now
}

func (c *Copy) giveUp(now time.Duration) {
	if c.state == fetching {
		c.tries++
	}
	c.pause = min(max(firstPause, 2*c.pause), maxPause)
	c.state, c.pending, c.restsUntil = idle, nil, now+c.pause
}

// discard frees the chunks, and stops accepting those that are on their way.
func (c *Copy) discard() { c.chunks, c.held, c.asked = nil, 0, 0 }

func (c *Copy) tooSlow(now time.Duration) bool {
	due := int64((now-c.beganAt-timeout).Seconds()*minRate) >> c.tries
	return now-c.heardAt >= timeout || int64(c.gained) < due
}
