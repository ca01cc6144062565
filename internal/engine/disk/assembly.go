package disk

import (
	"hash/maphash"

	"hither/internal/core/swarm"
	"hither/internal/wire/metainfo"
)

// sumSeed is secret, so a peer cannot forge a bad block with a good one's sum.
var sumSeed = maphash.MakeSeed()

// An assembly is an unfinished piece.
type assembly struct {
	pieceKey
	blocks []Buffer // one with a size and no data has been spilled
	held   int
	hash   metainfo.Hasher
	hashed int   // blocks
	sums   bool  // the verdict is to have each block's sum
	err    error // of a spill
}

func (a *assembly) add(i int, buf Buffer) {
	if short := i + 1 - len(a.blocks); short > 0 {
		a.blocks = append(a.blocks, make([]Buffer, short)...)
	}
	a.blocks[i] = buf
	a.held++
}

// lags reports whether the next block to hash is in memory.
func (a *assembly) lags() bool { return a.hashed < len(a.blocks) && a.blocks[a.hashed].data != nil }

func (a *assembly) offset(block int) int64 {
	return int64(a.piece)*a.queue.info.PieceLength + int64(block)*swarm.BlockSize
}

// each calls use with the blocks from first on, reading back those that were spilled.
func (a *assembly) each(first int, use func([]byte)) error {
	var scratch []byte
	for i, buf := range a.blocks[first:] {
		if buf.data != nil {
			use(buf.bytes())
			continue
		}
		if scratch == nil {
			scratch = make([]byte, swarm.BlockSize)
		}
		if err := a.queue.storage.ReadAt(scratch[:buf.size], a.offset(first+i)); err != nil {
			return err
		}
		use(scratch[:buf.size])
	}
	return nil
}

func (a *assembly) finish() (swarm.Checked, error) {
	result := swarm.Checked{Piece: a.piece}
	if a.err != nil {
		return result, a.err
	}
	if err := a.each(a.hashed, a.hash.Add); err != nil {
		return result, err
	}
	var err error
	if result.Good, err = a.queue.info.Matches(a.piece, a.hash.Sum()); err != nil {
		return result, err
	}

	if a.sums || !result.Good {
		if err := a.each(0, func(b []byte) { result.Sums = append(result.Sums, maphash.Bytes(sumSeed, b)) }); err != nil {
			return result, err
		}
	}
	if !result.Good {
		return result, nil
	}
	if err := a.write(); err != nil {
		return result, err
	}
	return result, a.queue.storage.Commit(a.piece)
}

// write stores the blocks that are in memory, a run at a time.
func (a *assembly) write() error {
	run := make([][]byte, 0, a.held)
	for i := 0; i <= len(a.blocks); i++ {
		if i < len(a.blocks) && a.blocks[i].data != nil {
			run = append(run, a.blocks[i].bytes())
		} else if len(run) > 0 {
			if err := a.queue.storage.WriteAt(run, a.offset(i-len(run))); err != nil {
				return err
			}
			run = run[:0]
		}
	}
	return nil
}
