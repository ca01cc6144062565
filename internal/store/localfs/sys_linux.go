package localfs

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

// maxVectors is the most buffers that one pwritev takes (IOV_MAX).
const maxVectors = 1024

// WriteBlocks writes blocks one after another from off. It changes the list, but not the bytes.
func WriteBlocks(f *os.File, blocks [][]byte, off int64) error {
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

// IsMountPoint reports whether something is mounted at path. Kernels before 5.8 do not say,
// so there a bind mount within one device goes unnoticed.
func IsMountPoint(path string) bool {
	var found unix.Statx_t
	err := unix.Statx(unix.AT_FDCWD, path, 0, unix.STATX_BASIC_STATS, &found) // Asking for these shows if a file server has gone.
	if err == nil && found.Attributes_mask&unix.STATX_ATTR_MOUNT_ROOT != 0 {
		return found.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0 || path == filepath.Dir(path)
	}
	return isOnOtherDevice(path) || path == filepath.Dir(path)
}

func changeTime(found fs.FileInfo) int64 { return found.Sys().(*syscall.Stat_t).Ctim.Nano() }

// fragmentSize returns the unit in which a disk counts its room.
func fragmentSize(disk *unix.Statfs_t) int64 { return int64(max(disk.Frsize, 1)) } //nolint:unconvert // Its type depends on the processor.
