package swarm

import (
	"math/bits"
	"slices"

	"hither/internal/base/bitset"
)

// A set of pieces travels in spans, so that no message grows with the torrent and a small
// change costs one small message.

const (
	// MaxSpan is the most pieces that one Skips or Defers speaks of. That is 1 KiB on the wire.
	MaxSpan   = 8192
	spanWords = MaxSpan / 64
)

// A mirror is our copy of a set of pieces that a peer keeps us told of.
type mirror struct {
	bitset.Set
	size int
}

// update replaces the words of the set that m speaks of.
func (c *mirror) update(m Message) {
	first := m.Piece / 64
	if short := first + len(m.Pieces) - len(c.Set); short > 0 {
		c.Set = append(c.Set, make(bitset.Set, short)...)
	}
	for i, word := range m.Pieces {
		c.size += bits.OnesCount64(word) - bits.OnesCount64(c.Set[first+i])
		c.Set[first+i] = word
	}
}

// wordOf returns word i of a set that may be too short to have it.
func wordOf(set bitset.Set, i int) uint64 {
	if i < len(set) {
		return set[i]
	}
	return 0
}

// spanOf returns the message that holds one span of a set.
func spanOf(kind Kind, set bitset.Set, span int) Message {
	words := set[min(span*spanWords, len(set)):min((span+1)*spanWords, len(set))]
	return Message{Kind: kind, Block: Block{Piece: span * MaxSpan}, Pieces: slices.Clone(words)}
}

// changedSpans returns the messages that make a mirror of was into one of set, which is no shorter.
func changedSpans(kind Kind, was, set bitset.Set) (messages []Message) {
	for i := 0; i < len(set); i++ {
		if set[i] != wordOf(was, i) {
			span := i / spanWords
			messages = append(messages, spanOf(kind, set, span))
			i = (span+1)*spanWords - 1
		}
	}
	return messages
}
