package gates

import (
	"math/bits"
	"slices"

	"hither/internal/base/bitset"
	"hither/internal/core/swarm/protocol"
)

// spanWords is the length of a span in words of a bit set. A set of pieces travels in spans, so
// that no message grows with the torrent, and a small change costs one small message.
const spanWords = protocol.MaxSpan / 64

// A spanSet is our copy of a set of pieces that a peer sends us in spans.
type spanSet struct {
	bitset.Set
	size int
}

// update replaces the span of the set that a message covers.
func (s *spanSet) update(m *protocol.Message) {
	first := m.Piece / 64
	if short := first + len(m.Pieces) - len(s.Set); short > 0 {
		s.Set = append(s.Set, make(bitset.Set, short)...)
	}
	for i, word := range m.Pieces {
		s.size += bits.OnesCount64(word) - bits.OnesCount64(s.Set[first+i])
		s.Set[first+i] = word
	}
}

// wordOf returns word i of a set that may be too short to have it.
func wordOf(set bitset.Set, i int) uint64 {
	if i < len(set) {
		return set[i]
	}
	return 0
}

// spanMessage returns the message that holds one span of a set.
func spanMessage(kind protocol.Kind, set bitset.Set, span int) protocol.Message {
	words := set[min(span*spanWords, len(set)):min((span+1)*spanWords, len(set))]
	return protocol.Message{Kind: kind, Block: protocol.Block{Piece: span * protocol.MaxSpan}, Pieces: slices.Clone(words)}
}

// changedSpans returns the messages that bring a peer's copy from the old set to the current one.
// The current set must be at least as long as the old.
func changedSpans(kind protocol.Kind, old, current bitset.Set) (messages []protocol.Message) {
	for i := 0; i < len(current); i++ {
		if current[i] != wordOf(old, i) {
			span := i / spanWords
			messages = append(messages, spanMessage(kind, current, span))
			i = (span+1)*spanWords - 1
		}
	}
	return messages
}
