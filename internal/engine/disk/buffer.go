package disk

import (
	"context"
	"sync"

	"hither/internal/core/swarm/protocol"
)

// A Buffer holds one received block.
type Buffer struct {
	size int
	data *[protocol.BlockSize]byte
}

func (b Buffer) bytes() []byte { return b.data[:b.size] }

var blockPool = sync.Pool{New: func() any { return new([protocol.BlockSize]byte) }}

// Take copies a block into a buffer, which the caller then owns. It waits while the
// budget is used up, so a connection stops reading its socket when the disk is too slow.
func (d *Disk) Take(ctx context.Context, block []byte) (Buffer, error) {
	if err := d.budget.Acquire(ctx, 1); err != nil {
		return Buffer{}, err
	}
	return d.copyToBuffer(block), nil
}

// TryTake is Take without the wait. A caller that owns buffers must not wait
// for more: it has to hand those on first.
func (d *Disk) TryTake(block []byte) (Buffer, bool) {
	if !d.budget.TryAcquire(1) {
		return Buffer{}, false
	}
	return d.copyToBuffer(block), true
}

func (d *Disk) copyToBuffer(block []byte) Buffer {
	data := blockPool.Get().(*[protocol.BlockSize]byte)
	return Buffer{copy(data[:], block), data}
}

// Free gives a buffer back. The zero Buffer is ignored.
func (d *Disk) Free(b Buffer) {
	if b.data != nil {
		blockPool.Put(b.data)
		d.budget.Release(1)
	}
}
