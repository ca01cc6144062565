//go:build !linux

package localfs

import "os"

// WriteBlocks writes blocks one after another from off.
func WriteBlocks(f *os.File, blocks [][]byte, off int64) error {
	for _, b := range blocks {
		if _, err := f.WriteAt(b, off); err != nil {
			return err
		}
		off += int64(len(b))
	}
	return nil
}
