package disk

import (
	"bytes"
	"crypto/sha1"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"hither/internal/content"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
	"hither/internal/wire/metainfo"
)

const (
	blocks      = 64
	pieceLength = blocks * protocol.BlockSize
	pieces      = 40
)

type memory struct {
	data []byte
	full error
}

func (m *memory) ReadAt(p []byte, off int64) error {
	copy(p, m.data[off:])
	return nil
}

func (m *memory) WriteAt(blocks [][]byte, off int64) error {
	copy(m.data[off:], bytes.Join(blocks, nil))
	return m.full
}

func (*memory) Commit(int) error { return nil }

type fixture struct {
	*Queue
	data    []byte
	stored  *memory
	results chan swarm.Checked
	faults  chan error
}

// newFixture makes content whose last piece ends in 20 blocks of zeros, less 5 bytes.
func newFixture(t *testing.T, budget int) *fixture {
	data := make([]byte, pieces*pieceLength-5)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data[:pieces*pieceLength-20*protocol.BlockSize])
	var hashes []metainfo.Hash
	for piece := range slices.Chunk(data, pieceLength) {
		hashes = append(hashes, sha1.Sum(piece))
	}
	info, err := metainfo.NewInfo("x", pieceLength, []metainfo.File{{Path: []string{"x"}, Size: int64(len(data))}}, hashes, false)
	if err != nil {
		t.Fatal(err)
	}
	d := New(budget)
	r := &fixture{data: data, stored: &memory{data: make([]byte, len(data))}, results: make(chan swarm.Checked, pieces), faults: make(chan error, 1000)}
	r.Queue = d.NewQueue(content.FromTorrent(info), r.stored, func(c swarm.Checked) { r.results <- c }, func(err error) { r.faults <- err })
	t.Cleanup(func() {
		r.Close()
		d.Close()
		if !d.budget.TryAcquire(int64(budget / protocol.BlockSize)) {
			t.Error("buffers leaked")
		}
	})
	return r
}

func (r *fixture) keep(t *testing.T, block int, spoil bool) {
	data := slices.Clone(r.data[block*protocol.BlockSize:][:protocol.BlockSize])
	if spoil {
		data[0]++
	}
	buf, err := r.disk.Take(t.Context(), data)
	if err != nil {
		t.Fatal(err)
	}
	r.Keep(protocol.Block{Piece: block / blocks, Begin: block % blocks * protocol.BlockSize, Length: len(data)}, buf)
	r.Flush()
}

func (r *fixture) verify(piece int, sums bool) swarm.Checked {
	r.Verify(piece, sums)
	r.Flush()
	return <-r.results
}

func TestBlocksInAnyOrderWithinAnyBudget(t *testing.T) {
	for _, budget := range []int{DefaultBudget, pieceLength / 4} {
		r := newFixture(t, budget)
		for _, block := range rand.New(rand.NewPCG(1, 1)).Perm(pieces*blocks - 20) {
			r.keep(t, block, false)
		}
		for piece := range pieces {
			if !r.verify(piece, false).Good {
				t.Errorf("budget %d: piece %d is bad", budget, piece)
			}
		}
		if !bytes.Equal(r.stored.data, r.data) {
			t.Errorf("budget %d: stored other bytes", budget)
		}
	}
}

// However pieces are grouped for hashing, each gets its own verdict, and none waits for ever.
func TestPiecesThatEndTogether(t *testing.T) {
	const whole, spoiled = pieces - 3, 11
	for _, budget := range []int{DefaultBudget, 4 * DefaultBudget} {
		r := newFixture(t, budget)
		for block := range whole*blocks + 5 {
			r.keep(t, block, block == spoiled*blocks+9)
		}
		for piece := range whole {
			r.Verify(piece, false)
		}
		r.Flush()
		for range whole {
			if c := <-r.results; c.Good == (c.Piece == spoiled) {
				t.Errorf("budget %d: piece %d is good: %v", budget, c.Piece, c.Good)
			}
		}
		for block := whole*blocks + 5; block < (whole+1)*blocks; block++ {
			r.keep(t, block, false)
		}
		if !r.verify(whole, false).Good {
			t.Errorf("budget %d: the piece that was hashed in part beside the others is bad", budget)
		}
	}
}

func TestSumsShowWhichBlockWasBad(t *testing.T) {
	r := newFixture(t, pieceLength/4)
	for block := range blocks {
		r.keep(t, block, block == 7)
	}
	bad := r.verify(0, false)
	for block := range blocks {
		r.keep(t, block, false)
	}
	good := r.verify(0, true)
	if bad.Good || !good.Good {
		t.Fatalf("verdicts %v, then %v", bad.Good, good.Good)
	}
	for block := range blocks {
		if differs := bad.Sums[block] != good.Sums[block]; differs != (block == 7) {
			t.Errorf("block %d differs: %v", block, differs)
		}
	}
	r.keep(t, blocks, false) // This piece stays unfinished, so Close must free it.
}

func TestAFailedWriteIsNoVerdict(t *testing.T) {
	r := newFixture(t, DefaultBudget)
	r.stored.full = errors.New("full")
	for block := range blocks {
		r.keep(t, block, false)
	}
	r.Verify(0, false)
	r.Flush()
	if err := <-r.faults; !errors.Is(err, r.stored.full) || len(r.results) > 0 {
		t.Errorf("got %v and %d verdicts", err, len(r.results))
	}
}
