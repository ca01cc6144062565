package store

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"

	"hither/internal/wire/metainfo"
)

// The staging folder is flat. Beside these two it holds each unfinished file
// under its index in the torrent, so no name from the torrent appears in it.
const (
	versionFile = "version"
	lockFile    = "lock"

	// stagingVersion changes whenever an older Hither would misread the folder.
	stagingVersion = "1"
	versionMark    = stagingVersion + "\n"
)

// maxIdleLocks is how many downloads keep their lock while they have no peer. The others
// take it again before they write, so that thousands of stalled ones need no descriptors.
const maxIdleLocks = 16

var idleLocks = &quota{limit: maxIdleLocks}

// errLocked says that another open file holds a lock.
var errLocked = errors.New("locked")

// stagingPattern matches a staging folder, and the draft of a file that is copied out of one.
var stagingPattern = regexp.MustCompile(`(?i)^\.hither-[0-9a-f]{40}(-[0-9]+)?$`)

func stagingName(hash metainfo.Hash) string { return ".hither-" + hash.String() }

// isStagingName reports whether name is that of some torrent's staging folder.
func isStagingName(name string) bool {
	return strings.HasPrefix(name, ".") && stagingPattern.MatchString(name)
}

// staging is a torrent's staging folder and its lock, which the system drops when the process
// ends. A folder of the torrent that is on another disk has an annex of the same name, so that
// its files need only be renamed.
type staging struct {
	root    *folder
	name    string
	annexes []string

	// inUse is shared by writes, so that the folder is not removed under one.
	inUse sync.RWMutex

	mu     sync.Mutex
	exists map[string]bool // the folders that have been found or made
	lock   *os.File        // nil while it is not held
	idle   bool            // The lock counts among idleLocks.
}

// newStaging finds the folders that an earlier run has left.
func newStaging(root *folder, name string, annexes []string) (*staging, error) {
	st := &staging{root: root, name: name, annexes: annexes, exists: map[string]bool{}}
	for _, folder := range st.folders() {
		found, err := root.Lstat(folder)
		switch {
		case errors.Is(err, fs.ErrNotExist):
		case err != nil:
			return nil, failure("read", root.display(folder), err)
		case !found.IsDir():
			return nil, inTheWay(root.display(folder), found.Mode(), "a folder")
		default:
			st.exists[folder] = true
		}
	}
	return st, nil
}

// folders lists the main one last, so that its lock outlasts the others.
func (st *staging) folders() []string { return append(slices.Clone(st.annexes), st.name) }

func (st *staging) has(folder string) bool {
	st.mu.Lock()
	defer st.mu.Unlock()
	return st.exists[folder]
}

func (st *staging) isUsed() bool {
	st.mu.Lock()
	defer st.mu.Unlock()
	return len(st.exists) > 0
}

func (st *staging) versionName() string { return filepath.Join(st.name, versionFile) }

// madeAt returns a time that tells this staging folder from a later one, or zero if there is none.
func (st *staging) madeAt() int64 { return st.root.stamp(st.versionName()).Modified }

// hold takes the lock. It makes the staging folder and the one named, unless they have been there.
func (st *staging) hold(folder string) error {
	st.mu.Lock()
	defer st.mu.Unlock()
	st.setIdle(false)
	if st.lock == nil {
		if err := st.open(); err != nil {
			return err
		}
	}
	return st.make(folder)
}

func (st *staging) make(folder string) error {
	if st.exists[folder] {
		return nil
	}
	if err := st.root.Mkdir(folder); err != nil {
		return failure("write in", st.root.display(filepath.Dir(folder)), err)
	}
	hide(st.root.absolute(folder))
	st.exists[folder] = true
	return nil
}

func (st *staging) open() error {
	if err := st.make(st.name); err != nil {
		return err
	}
	marked, err := st.checkVersion()
	if err != nil {
		return err
	}
	if err := st.takeLock(); errors.Is(err, errLocked) {
		return fmt.Errorf("another hither is fetching this torrent into %s; wait for it, stop it, or choose another --dir", st.root.name)
	} else if err != nil {
		return failure("lock", st.display(), err)
	}
	if marked {
		return nil
	}
	err = st.root.change(st.versionName(), func(r *root, name string) error { return r.WriteFile(name, []byte(versionMark), 0o666) })
	if err != nil {
		return failure("write in", st.root.name, err)
	}
	return nil
}

// checkVersion reports whether the folder is marked as being in our format, and
// fails if it is marked otherwise. A crash can leave it with no mark at all.
func (st *staging) checkVersion() (marked bool, err error) {
	data, err := within(st.root, st.versionName(), (*root).ReadFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return false, failure("read", st.display(), err)
	}
	mark := strings.Trim(string(data), "\x00\r\n")
	if mark != "" && mark != stagingVersion {
		return false, fmt.Errorf("%s is in format %.20q, and this hither reads format %s; use a newer hither, or delete the folder to start again",
			st.display(), mark, stagingVersion)
	}
	return mark != "", nil
}

func (st *staging) takeLock() error {
	name := filepath.Join(st.name, lockFile)
	f, err := st.root.OpenFile(name, os.O_RDWR|os.O_CREATE, 0o666)
	if err != nil {
		return err
	}
	if err := tryLock(f); err != nil {
		return cmp.Or(err, f.Close())
	}
	// The last holder may have removed the file between our open and our lock.
	held, heldErr := f.Stat()
	current, currentErr := st.root.Lstat(name)
	if heldErr != nil || currentErr != nil || !os.SameFile(held, current) {
		return cmp.Or(errLocked, f.Close())
	}
	st.lock = f
	return nil
}

func (st *staging) setIdle(idle bool) {
	if idle && !st.idle {
		idleLocks.used.Add(1)
	} else if !idle && st.idle {
		idleLocks.used.Add(-1)
	}
	st.idle = idle
}

func (st *staging) unlock() error {
	lock := st.lock
	st.setIdle(false)
	if st.lock = nil; lock == nil {
		return nil
	}
	return lock.Close()
}

// rest gives up the lock, unless few other idle downloads hold theirs.
func (st *staging) rest() error {
	st.mu.Lock()
	defer st.mu.Unlock()
	if st.lock == nil || st.idle {
		return nil
	} else if idleLocks.spent() {
		return st.unlock()
	}
	st.setIdle(true)
	return nil
}

// close gives up the lock, and removes the folder if nothing is staged in it.
func (st *staging) close() error {
	err := st.removeIfEmpty()
	st.mu.Lock()
	defer st.mu.Unlock()
	return cmp.Or(err, st.unlock())
}

func (st *staging) removeIfEmpty() error { return st.removeIf(st.isEmpty) }

// remove deletes the folders and gives up the lock.
func (st *staging) remove() error { return st.removeIf(func() bool { return true }) }

// removeIf leaves alone what another process has locked.
func (st *staging) removeIf(condition func() bool) error {
	st.inUse.Lock()
	defer st.inUse.Unlock()
	st.mu.Lock()
	defer st.mu.Unlock()
	if len(st.exists) == 0 || !condition() || st.lock == nil && st.takeLock() != nil {
		return nil
	}
	removeAll := func() (err error) {
		for _, folder := range st.folders() {
			if st.exists[folder] {
				err = cmp.Or(err, st.root.RemoveAll(folder))
			}
		}
		return err
	}
	// Some file systems keep a trace of an open file, and with it the folder,
	// so a failure is final only once the lock is closed.
	err := removeAll()
	unlockErr := st.unlock()
	if err != nil {
		err = removeAll()
	}
	if err = cmp.Or(err, unlockErr); err != nil {
		return failure("remove", st.display(), err)
	}
	clear(st.exists)
	return nil
}

// isEmpty reports whether it is certain that the folder is in our format, and that no file is staged.
func (st *staging) isEmpty() bool {
	if _, err := st.checkVersion(); err != nil {
		return false
	}
	for folder := range st.exists {
		opened, err := st.root.Open(folder)
		if err != nil {
			return false
		}
		const enough = 3 // Two names are not staged files.
		names, err := opened.Readdirnames(enough)
		opened.Close()
		isStaged := func(name string) bool { return name != versionFile && name != lockFile }
		if err != nil && !errors.Is(err, io.EOF) || slices.ContainsFunc(names, isStaged) {
			return false
		}
	}
	return true
}

func (st *staging) display() string { return st.root.display(st.name) }
