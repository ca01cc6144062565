package capture

import "slices"

const (
	// MaxStream bounds the bytes that a Stream holds, in order or not.
	MaxStream = 128 << 10
	// maxEarly bounds the segments that have arrived out of order, and wait for a missing one.
	maxEarly = 64
)

type segment struct {
	seq  uint32
	data []byte
}

// A Stream is one direction of a TCP connection. The zero Stream starts at the first
// segment that it is given.
type Stream struct {
	begun bool
	next  uint32
	ready []byte
	early []segment
}

// Start sets the stream to begin after a SYN with that sequence number. It does nothing if the stream has begun.
func (s *Stream) Start(syn uint32) {
	if !s.begun {
		s.begun, s.next = true, syn+1
	}
}

// Add takes a segment, which may repeat or overlap others. It reports whether the
// stream is still within its limits.
func (s *Stream) Add(seq uint32, data []byte) bool {
	if len(data) == 0 {
		return true
	}
	s.Start(seq - 1)
	if !s.join(segment{seq, data}) {
		s.early = append(s.early, segment{seq, slices.Clone(data)})
	}
	for before := -1; before != len(s.early); {
		before = len(s.early)
		s.early = slices.DeleteFunc(s.early, s.join)
	}
	return len(s.early) <= maxEarly && s.Size() <= MaxStream
}

// join appends the part of a segment that is new. It reports false, and appends nothing, if data
// is missing before the segment.
func (s *Stream) join(g segment) bool {
	old := int64(int32(s.next - g.seq))
	if old >= 0 && old < int64(len(g.data)) {
		s.ready = append(s.ready, g.data[old:]...)
		s.next = g.seq + uint32(len(g.data))
	}
	return old >= 0
}

// Bytes returns what has come in order and has not been consumed.
func (s *Stream) Bytes() []byte { return s.ready }

// Consume drops the first n of Bytes, and frees their memory.
func (s *Stream) Consume(n int) {
	if n > 0 {
		s.ready = append([]byte(nil), s.ready[n:]...)
	}
}

// HasGap reports whether a segment is missing.
func (s *Stream) HasGap() bool { return len(s.early) > 0 }

// Size returns how many bytes it holds.
func (s *Stream) Size() int {
	size := len(s.ready)
	for _, g := range s.early {
		size += len(g.data)
	}
	return size
}
