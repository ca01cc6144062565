//go:build !race

// Under the race detector, crypto/sha1 allocates whenever its state is saved.

package content

import (
	"testing"

	"hither/internal/base/sha1x8"
)

func TestTheBytesOfAPieceAllocateNothing(t *testing.T) {
	for kind, newSample := range kinds {
		t.Run(kind, func(t *testing.T) { addingAllocatesNothing(t, newSample(t)) })
	}
}

func addingAllocatesNothing(t *testing.T, s sample) {
	const parts = 64
	data, c := s.bytesOf(0), s.Verifier.Start(0)
	size := len(data) / parts
	var batch sha1x8.Group
	// AllocsPerRun calls the function once more than it is told, and rounds down. So a
	// digest may grow now and then, but may not allocate for every part.
	allocations := testing.AllocsPerRun(parts-1, func() {
		c.Add(&batch, data[:size])
		batch.Flush()
		data = data[size:]
	})
	if good := finish(t, c); allocations > 0 || !good {
		t.Errorf("each part takes %v allocations, and the verdict is %v", allocations, good)
	}
}
