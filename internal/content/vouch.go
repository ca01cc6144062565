package content

import (
	"crypto/sha256"
	"hash"
	"slices"
	"sync"

	"hither/internal/base/sha1x8"
)

// A Vouch is the word of the member that took a piece from the origin. It travels with the piece,
// so that every host can check its copy at once, and so that a wrong piece can be traced.
type Vouch struct {
	Sum [sha256.Size]byte
	By  [20]byte // It is the ID of that member.
}

// Vouches is the [Verifier] of a blob. A piece of which a member has sent any block must match a
// vouch that came with those blocks. A piece that came wholly from the origin is good, and this
// host vouches for it.
type Vouches struct {
	layout *Layout
	self   [20]byte

	mu       sync.Mutex
	expected map[int][]Vouch
	passed   map[int]Vouch
}

// NewVouches returns the verifier of a blob on the member that has the ID self.
func NewVouches(layout *Layout, self [20]byte) *Vouches {
	return &Vouches{layout: layout, self: self, expected: map[int][]Vouch{}, passed: map[int]Vouch{}}
}

// Expect records that a member has sent a block of a piece with this vouch. It holds until the
// piece's next check ends, or until Forget.
func (v *Vouches) Expect(piece int, vouch Vouch) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if !slices.Contains(v.expected[piece], vouch) {
		v.expected[piece] = append(v.expected[piece], vouch)
	}
}

// Forget is called when the blocks of a piece are thrown away.
func (v *Vouches) Forget(piece int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	delete(v.expected, piece)
}

// Take returns the vouch of a piece that has just passed its check, and forgets it.
func (v *Vouches) Take(piece int) Vouch {
	v.mu.Lock()
	defer v.mu.Unlock()
	vouch := v.passed[piece]
	delete(v.passed, piece)
	return vouch
}

// Err implements [Verifier].
func (*Vouches) Err() error { return nil }

// Start implements [Verifier].
func (v *Vouches) Start(piece int) Check {
	_, size := v.layout.Piece(piece)
	return &vouchCheck{vouches: v, piece: piece, hash: sha256.New(), missing: size}
}

func (v *Vouches) judge(piece int, sum [sha256.Size]byte) (good bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	expected := v.expected[piece]
	delete(v.expected, piece)
	if len(expected) == 0 {
		expected = []Vouch{{Sum: sum, By: v.self}}
	}
	i := slices.IndexFunc(expected, func(vouch Vouch) bool { return vouch.Sum == sum })
	if i >= 0 {
		v.passed[piece] = expected[i]
	}
	return i >= 0
}

type vouchCheck struct {
	vouches *Vouches
	piece   int
	hash    hash.Hash
	missing int64
}

func (c *vouchCheck) Add(_ *sha1x8.Group, p []byte) {
	c.hash.Write(p)
	c.missing -= int64(len(p))
}

func (c *vouchCheck) Finish() (good bool, err error) {
	AddZeros(c, c.missing)
	return c.vouches.judge(c.piece, [sha256.Size]byte(c.hash.Sum(nil))), nil
}
