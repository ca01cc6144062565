//go:build unix

package filelimit

import (
	"syscall"

	"hither/internal/base/descriptors"
)

// Get returns this process's limit on open files. The Go runtime has already raised it as far as it may.
func Get() descriptors.Limit {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return descriptors.None
	}
	return descriptors.Limit(min(limit.Cur, descriptors.None))
}
