package staging

import (
	"cmp"
	"os"
	"path/filepath"

	"hither/internal/store/folder"
	"hither/internal/store/handles"
	"hither/internal/store/localfs"
)

// MaxIdleLocks is how many downloads keep their lock while they have no peer. The others
// take it again before they write, so that thousands of stalled ones need no descriptors.
const MaxIdleLocks = 16

var idleLocks = &handles.Quota{Limit: MaxIdleLocks}

// A lock is the lock on a staging folder, which the system drops when the process ends.
// The zero lock is not held.
type lock struct {
	file *os.File // The file is nil while the lock is not held.
	idle bool     // The lock counts among idleLocks.
}

func (l *lock) held() bool { return l.file != nil }

// take locks the staging folder dir, or fails with localfs.ErrLocked.
func (l *lock) take(root *folder.Folder, dir string) error {
	name := filepath.Join(dir, lockFile)
	f, err := root.OpenFile(name, os.O_RDWR|os.O_CREATE, 0o666)
	if err != nil {
		return err
	}
	if err := localfs.TryLock(f); err != nil {
		return cmp.Or(err, f.Close())
	}
	// The last holder may have removed the file between our open and our lock.
	held, heldErr := f.Stat()
	current, currentErr := root.Lstat(name)
	if heldErr != nil || currentErr != nil || !os.SameFile(held, current) {
		return cmp.Or(localfs.ErrLocked, f.Close())
	}
	l.file = f
	return nil
}

func (l *lock) setIdle(idle bool) {
	if idle && !l.idle {
		idleLocks.Add(1)
	} else if !idle && l.idle {
		idleLocks.Add(-1)
	}
	l.idle = idle
}

// keepOrRelease counts a held lock as idle, or releases it if too many are.
func (l *lock) keepOrRelease() error {
	switch {
	case !l.held() || l.idle:
	case idleLocks.Spent():
		return l.release()
	default:
		l.setIdle(true)
	}
	return nil
}

func (l *lock) release() error {
	l.setIdle(false)
	if !l.held() {
		return nil
	}
	f := l.file
	l.file = nil
	return f.Close()
}
