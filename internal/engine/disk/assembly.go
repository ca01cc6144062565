package disk

import (
	"hash/maphash"

	"hither/internal/content"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
)

// sumSeed is secret, so a peer cannot forge a bad block with a good one's sum.
var sumSeed = maphash.MakeSeed()

// An assembly is a piece whose blocks are being collected.
type assembly struct {
	pieceKey
	blocks   []Buffer // A block that has a size and no data has been spilled to the storage.
	held     int      // held counts the blocks that are in memory.
	check    content.Check
	hashed   int   // hashed counts the blocks, from the first, that check has been given.
	wantSums bool  // The verdict is to have each block's checksum even if the piece is good.
	spillErr error // spillErr is set if a spill failed, so that the piece is incomplete.
}

func (a *assembly) add(i int, buf Buffer) {
	if short := i + 1 - len(a.blocks); short > 0 {
		a.blocks = append(a.blocks, make([]Buffer, short)...)
	}
	a.blocks[i] = buf
	a.held++
}

// canHashMore reports whether the next block to hash is in memory.
func (a *assembly) canHashMore() bool {
	return a.hashed < len(a.blocks) && a.blocks[a.hashed].data != nil
}

func (a *assembly) offset(block int) int64 {
	return int64(a.piece)*a.queue.content.PieceLength + int64(block)*protocol.BlockSize
}

// eachBlock calls use with the blocks from first on, reading back those that were spilled.
func (a *assembly) eachBlock(first int, use func([]byte)) error {
	var scratch []byte
	for i, buf := range a.blocks[first:] {
		if buf.data != nil {
			use(buf.bytes())
			continue
		}
		if scratch == nil {
			scratch = make([]byte, protocol.BlockSize)
		}
		if err := a.queue.storage.ReadAt(scratch[:buf.size], a.offset(first+i)); err != nil {
			return err
		}
		use(scratch[:buf.size])
	}
	return nil
}

// finish verifies the piece, and stores and commits it if it is good.
func (a *assembly) finish() (swarm.Checked, error) {
	result := swarm.Checked{Piece: a.piece}
	if a.spillErr != nil {
		return result, a.spillErr
	}
	if err := a.eachBlock(a.hashed, func(b []byte) { a.check.Add(nil, b) }); err != nil {
		return result, err
	}
	good, err := a.check.Finish()
	if err != nil {
		return result, err
	}
	result.Good = good

	if a.wantSums || !result.Good {
		if err := a.eachBlock(0, func(b []byte) { result.Sums = append(result.Sums, maphash.Bytes(sumSeed, b)) }); err != nil {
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

// write stores the blocks that are in memory, with one call for each run of adjacent ones.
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
