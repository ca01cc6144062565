// Package sha1x8 advances up to eight SHA-1 digests at once, one in each lane of the
// processor's vectors. One digest is a chain in which every round waits for the last,
// so eight side by side are two to three times as fast as the SHA instructions.
//
// The digests are ordinary ones from crypto/sha1. A Group takes their state out, advances
// it and puts it back, and leaves to crypto/sha1 any write that does not fit a lane.
package sha1x8

import (
	"bytes"
	"crypto/sha1"
	"encoding"
	"encoding/binary"
	"hash"
)

const (
	// Lanes is how many digests advance at once.
	Lanes = 8
	// minLanes is the fewest digests for which the vectors beat the SHA instructions.
	// An idle lane costs as much as a busy one.
	minLanes = 4
)

// These describe the form in which crypto/sha1 marshals a digest.
const (
	magic     = "sha\x01"
	wordsAt   = len(magic)
	lengthAt  = wordsAt + sha1.Size + sha1.BlockSize
	savedSize = lengthAt + 8
)

// words holds the five words of each digest, lane by lane.
type words [sha1.Size / 4][Lanes]uint32

type digest interface {
	hash.Hash
	encoding.BinaryAppender
	encoding.BinaryUnmarshaler
}

// A Group gathers writes to different digests. The zero Group is empty.
type Group struct {
	n       int
	digests [Lanes]digest
	chunks  [Lanes][]byte
	saved   [Lanes][savedSize]byte
}

// Write is h.Write(p), done by the next Flush at the latest. Until then the caller
// must leave h and p alone. A nil Group writes at once.
func (g *Group) Write(h hash.Hash, p []byte) {
	if g == nil || !g.join(h, p) {
		h.Write(p)
	} else if g.n == Lanes {
		g.Flush()
	}
}

// join gives h a lane, and reports whether it could. It can if h has hashed a whole number
// of blocks so far, and p is a whole number of blocks and as long as the other lanes' writes.
func (g *Group) join(h hash.Hash, p []byte) bool {
	d, ok := h.(digest)
	if !ok || !Available || len(p) == 0 || len(p)%sha1.BlockSize != 0 || g.n > 0 && len(p) != len(g.chunks[0]) {
		return false
	}
	saved, err := d.AppendBinary(g.saved[g.n][:0])
	if err != nil || len(saved) != savedSize || !bytes.HasPrefix(saved, []byte(magic)) ||
		binary.BigEndian.Uint64(saved[lengthAt:])%sha1.BlockSize != 0 {
		return false
	}
	g.saved[g.n], g.digests[g.n], g.chunks[g.n] = [savedSize]byte(saved), d, p
	g.n++
	return true
}

// Flush does the pending writes.
func (g *Group) Flush() {
	if g.n >= minLanes {
		g.advance()
	} else {
		for lane, d := range g.digests[:g.n] {
			d.Write(g.chunks[lane])
		}
	}
	clear(g.digests[:g.n])
	clear(g.chunks[:g.n])
	g.n = 0
}

func (g *Group) advance() {
	var (
		state words
		data  [Lanes]*byte
	)
	for lane := range Lanes {
		data[lane] = &g.chunks[lane%g.n][0] // An idle lane needs something to read too.
		for i := range state {
			state[i][lane] = binary.BigEndian.Uint32(g.saved[lane][wordsAt+4*i:])
		}
	}
	size := len(g.chunks[0])
	compress(&state, &data, size)
	for lane, d := range g.digests[:g.n] {
		saved := g.saved[lane][:]
		for i := range state {
			binary.BigEndian.PutUint32(saved[wordsAt+4*i:], state[i][lane])
		}
		binary.BigEndian.PutUint64(saved[lengthAt:], binary.BigEndian.Uint64(saved[lengthAt:])+uint64(size))
		if err := d.UnmarshalBinary(saved); err != nil {
			panic(err) // This cannot happen: d has just marshalled this form itself.
		}
	}
}
