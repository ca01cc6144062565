//go:build !linux

package store

import "os"

// writeBlocks writes blocks one after another from off.
func writeBlocks(f *os.File, blocks [][]byte, off int64) error {
	for _, b := range blocks {
		if _, err := f.WriteAt(b, off); err != nil {
			return err
		}
		off += int64(len(b))
	}
	return nil
}
