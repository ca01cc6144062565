package content

import (
	"fmt"
	"math/bits"

	"hither/internal/wire/metainfo"
)

const (
	// MinPieceLength is one block, the unit in which peers ask for data.
	MinPieceLength = 16 << 10
	// maxChosenPieceLength is the largest piece that every common client takes.
	maxChosenPieceLength = 16 << 20
	// targetPieces is enough pieces for a large site to share out its imports,
	// and few enough to keep the torrent file near 40 KiB.
	targetPieces = 2048
)

// CheckPieceLength fails unless new content can have pieces of n bytes.
func CheckPieceLength(n int64) error {
	if n < MinPieceLength || n > metainfo.MaxPieceLength || bits.OnesCount64(uint64(n)) != 1 {
		return fmt.Errorf("a piece cannot be %d bytes long; use a power of two from %dKiB to %dMiB",
			n, MinPieceLength>>10, metainfo.MaxPieceLength>>20)
	}
	return nil
}

// ChoosePieceLength returns the piece length for new content of this size, if the user names none.
func ChoosePieceLength(size int64) int64 {
	length := int64(MinPieceLength)
	for length < maxChosenPieceLength && size > length*targetPieces {
		length *= 2
	}
	return length
}
