package localfs

import (
	"io/fs"
	"syscall"

	"golang.org/x/sys/unix"
)

// IsMountPoint reports whether something is mounted at path.
func IsMountPoint(path string) bool { return path == Separator || isOnOtherDevice(path) }

func changeTime(found fs.FileInfo) int64 { return found.Sys().(*syscall.Stat_t).Ctimespec.Nano() }

// fragmentSize returns the unit in which a disk counts its room.
func fragmentSize(disk *unix.Statfs_t) int64 { return int64(max(disk.Bsize, 1)) }
