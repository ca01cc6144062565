package content

import (
	"bytes"
	"slices"
	"sync"
	"testing"

	"hither/internal/base/sha1x8"
	"hither/internal/wire/metainfo"
)

// A sample is content together with its true bytes, pads included. It should have more
// pieces than a batch has lanes, and a piece that is all zeros.
type sample struct {
	*Content
	data []byte
}

// kinds lists every verifier. A new kind of content adds a sample here.
var kinds = map[string]func(*testing.T) sample{
	"v1":                   torrentSample(metainfo.V1),
	"v2":                   torrentSample(metainfo.V2),
	"hybrid":               torrentSample(metainfo.Hybrid),
	"hybrid from a magnet": hybridFromMagnet,
}

func (s sample) bytesOf(piece int) []byte {
	offset, size := s.Piece(piece)
	return slices.Clone(s.data[offset : offset+size])
}

func finish(t *testing.T, c Check) bool {
	good, err := c.Finish()
	if err != nil {
		t.Error(err)
	}
	return good
}

func (s sample) verify(t *testing.T, piece int, parts ...[]byte) bool {
	c := s.Verifier.Start(piece)
	for _, p := range parts {
		c.Add(nil, p)
	}
	return finish(t, c)
}

func TestEveryVerifierKeepsTheContract(t *testing.T) {
	rules := map[string]func(*testing.T, sample){
		"true bytes pass however they are cut": trueBytesPass,
		"wrong bytes fail":                     wrongBytesFail,
		"what is not added counts as zeros":    missingBytesAreZeros,
		"a batch gives each piece its verdict": batchedPiecesGetTheirOwnVerdicts,
		"checks do not depend on other checks": checksAreIndependent,
	}
	for kind, newSample := range kinds {
		s := newSample(t)
		if err := s.Verifier.Err(); err != nil || s.Length != int64(len(s.data)) || s.Pieces() <= sha1x8.Lanes {
			t.Fatalf("the sample of %s is unfit: %v", kind, err)
		}
		for rule, test := range rules {
			t.Run(kind+"/"+rule, func(t *testing.T) { test(t, s) })
		}
	}
}

func trueBytesPass(t *testing.T, s sample) {
	for piece := range s.Pieces() {
		for _, size := range []int{61, 16 << 10, int(s.PieceLength)} {
			if !s.verify(t, piece, slices.Collect(slices.Chunk(s.bytesOf(piece), size))...) {
				t.Errorf("piece %d fails in parts of %d bytes", piece, size)
			}
		}
	}
}

func wrongBytesFail(t *testing.T, s sample) {
	for _, f := range s.Files {
		if f.Pad || f.Size == 0 {
			continue
		}
		for _, offset := range []int64{f.Offset, f.Offset + f.Size/2, f.Offset + f.Size - 1} {
			piece := int(offset / s.PieceLength)
			data := s.bytesOf(piece)
			data[offset%s.PieceLength]++
			if s.verify(t, piece, data) {
				t.Errorf("a wrong byte at %d passes", offset)
			}
		}
	}
	if s.verify(t, 0, s.bytesOf(1)) {
		t.Error("the bytes of another piece pass")
	}
}

func missingBytesAreZeros(t *testing.T, s sample) {
	for piece := range s.Pieces() {
		head := bytes.TrimRight(s.bytesOf(piece), "\x00")
		if !s.verify(t, piece, head) {
			t.Errorf("piece %d fails without the zeros at its end", piece)
		}
		if good := s.verify(t, piece); good != (len(head) == 0) {
			t.Errorf("with no bytes, the verdict on piece %d is %v", piece, good)
		}

		data := s.bytesOf(piece)
		tail := bytes.TrimLeft(data, "\x00")
		c := s.Verifier.Start(piece)
		AddZeros(c, int64(len(data)-len(tail)))
		c.Add(nil, tail)
		if !finish(t, c) {
			t.Errorf("piece %d fails when AddZeros gives the zeros at its start", piece)
		}
	}
}

func batchedPiecesGetTheirOwnVerdicts(t *testing.T, s sample) {
	const spoiled, step = 3, 16 << 10
	checks, unread := make([]Check, s.Pieces()), make([][]byte, s.Pieces())
	for piece := range checks {
		checks[piece], unread[piece] = s.Verifier.Start(piece), s.bytesOf(piece)
	}
	unread[spoiled][0]++
	var batch sha1x8.Group
	for len(unread[0]) > 0 {
		for piece, c := range checks {
			n := min(step, len(unread[piece]))
			c.Add(&batch, unread[piece][:n])
			unread[piece] = unread[piece][n:]
		}
		batch.Flush()
	}
	for piece, c := range checks {
		if good := finish(t, c); good == (piece == spoiled) {
			t.Errorf("the verdict on piece %d is %v", piece, good)
		}
	}
}

func checksAreIndependent(t *testing.T, s sample) {
	var running sync.WaitGroup
	for piece := range s.Pieces() {
		running.Go(func() {
			s.Verifier.Start(piece).Add(nil, []byte("dropped"))
			if s.verify(t, piece, []byte("wrong")) || !s.verify(t, piece, s.bytesOf(piece)) {
				t.Errorf("piece %d gets a wrong verdict", piece)
			}
		})
	}
	running.Wait()
}
