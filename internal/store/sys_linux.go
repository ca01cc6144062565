package store

import (
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// maxVectors is the most buffers that one pwritev takes (IOV_MAX).
const maxVectors = 1024

// writeBlocks writes blocks one after another from off. It uses up the list.
func writeBlocks(f *os.File, blocks [][]byte, off int64) error {
	for len(blocks) > 0 {
		n, err := unix.Pwritev(int(f.Fd()), blocks[:min(len(blocks), maxVectors)], off)
		switch {
		case errors.Is(err, unix.EINTR):
			continue
		case err != nil:
			return err
		case n == 0:
			return io.ErrShortWrite
		}
		off += int64(n)
		for len(blocks) > 0 && n >= len(blocks[0]) {
			n, blocks = n-len(blocks[0]), blocks[1:]
		}
		if n > 0 {
			blocks[0] = blocks[0][n:]
		}
	}
	return nil
}
