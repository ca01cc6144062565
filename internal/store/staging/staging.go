// Package staging keeps the hidden folder in which a torrent's unfinished files lie, and
// the lock that stops two processes from fetching into it at once.
//
// The folder is flat. It holds a version file, a lock file, and each unfinished file under
// its index in the torrent, so no name from the torrent appears in it.
package staging

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"hither/internal/store/folder"
	"hither/internal/store/localfs"
)

const (
	versionFile = "version"
	lockFile    = "lock"

	// version changes whenever an older Hither would misread the folder.
	version     = "1"
	versionMark = version + "\n"
)

// An Area is all the staging folders of one torrent. There is a main one, which has the
// lock and the version. Each of the torrent's folders that is on another disk has an extra
// one, so that finishing a file takes only a rename. An Area is safe for concurrent use.
type Area struct {
	root   *folder.Folder
	main   string
	extras []string

	// Writes share this lock, so that the folders are not removed during one.
	writing sync.RWMutex

	mu     sync.Mutex
	exists map[string]bool // This has the folders that have been found or made.
	lock   lock
}

// Find returns the area that has these folders in root. It notes which of them an earlier
// run has left, and makes none.
func Find(root *folder.Folder, main string, extras []string) (*Area, error) {
	a := &Area{root: root, main: main, extras: extras, exists: map[string]bool{}}
	for _, name := range a.folders() {
		found, err := root.Lstat(name)
		switch {
		case errors.Is(err, fs.ErrNotExist):
		case err != nil:
			return nil, localfs.Failure("read", root.Display(name), err)
		case !found.IsDir():
			return nil, localfs.InTheWay(root.Display(name), found.Mode(), "a folder")
		default:
			a.exists[name] = true
		}
	}
	return a, nil
}

// Main returns the name of the main folder.
func (a *Area) Main() string { return a.main }

// folders lists the main folder last, so that its lock is removed after all the others are.
func (a *Area) folders() []string { return append(slices.Clone(a.extras), a.main) }

// Has reports whether one of the area's folders has been found or made.
func (a *Area) Has(name string) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.exists[name]
}

// Exists reports whether any of the area's folders has been found or made.
func (a *Area) Exists() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return len(a.exists) > 0
}

// VersionFile returns the name and the size of the file that marks the main folder's format.
func (a *Area) VersionFile() (name string, size int64) {
	return filepath.Join(a.main, versionFile), int64(len(versionMark))
}

// MadeAt returns a time that tells this staging folder from a later one, or zero if there is none.
func (a *Area) MadeAt() int64 { return a.root.Stamp(filepath.Join(a.main, versionFile)).Modified }

// BeginWrite keeps the folders from being removed until EndWrite.
func (a *Area) BeginWrite() { a.writing.RLock() }

// EndWrite ends what BeginWrite began.
func (a *Area) EndWrite() { a.writing.RUnlock() }

// Hold takes the lock if need be. It makes the main folder and the named one, unless it
// has seen them before.
func (a *Area) Hold(name string) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.lock.setIdle(false)
	if !a.lock.held() {
		if err := a.open(); err != nil {
			return err
		}
	}
	return a.make(name)
}

func (a *Area) make(name string) error {
	if a.exists[name] {
		return nil
	}
	if err := a.root.Mkdir(name); err != nil {
		return localfs.Failure("write in", a.root.Display(filepath.Dir(name)), err)
	}
	localfs.Hide(a.root.Absolute(name))
	a.exists[name] = true
	return nil
}

// open makes and locks the main folder, and marks it with our version.
func (a *Area) open() error {
	if err := a.make(a.main); err != nil {
		return err
	}
	marked, err := a.checkVersion()
	if err != nil {
		return err
	}
	if err := a.lock.take(a.root, a.main); errors.Is(err, localfs.ErrLocked) {
		return fmt.Errorf("another hither is fetching this content into %s; wait for it, stop it, or choose another --dir", a.root.Name)
	} else if err != nil {
		return localfs.Failure("lock", a.root.Display(a.main), err)
	}
	if marked {
		return nil
	}
	if err := a.root.WriteFile(filepath.Join(a.main, versionFile), []byte(versionMark)); err != nil {
		return localfs.Failure("write in", a.root.Name, err)
	}
	return nil
}

// checkVersion reports whether the folder is marked as being in our format, and
// fails if it is marked otherwise. A crash can leave it with no mark at all.
func (a *Area) checkVersion() (marked bool, err error) {
	data, err := a.root.ReadFile(filepath.Join(a.main, versionFile))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return false, localfs.Failure("read", a.root.Display(a.main), err)
	}
	mark := strings.Trim(string(data), "\x00\r\n")
	if mark != "" && mark != version {
		return false, fmt.Errorf("%s is in format %.20q, and this hither reads format %s; use a newer hither, or delete the folder to start again",
			a.root.Display(a.main), mark, version)
	}
	return mark != "", nil
}

// Idle says that no write is expected soon. The area keeps its lock only if it is one of
// the first MaxIdleLocks to be idle. Otherwise the next Hold takes the lock again.
func (a *Area) Idle() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.lock.keepOrRelease()
}

// Close gives up the lock, and removes the folders if nothing is staged in them.
func (a *Area) Close() error {
	err := a.RemoveIfEmpty()
	a.mu.Lock()
	defer a.mu.Unlock()
	return cmp.Or(err, a.lock.release())
}

// RemoveIfEmpty is Remove, but does nothing if a file is staged.
func (a *Area) RemoveIfEmpty() error { return a.removeIf(a.isEmpty) }

// Remove deletes the folders and gives up the lock. It does nothing if another process has the lock.
func (a *Area) Remove() error { return a.removeIf(func() bool { return true }) }

func (a *Area) removeIf(condition func() bool) error {
	a.writing.Lock()
	defer a.writing.Unlock()
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.exists) == 0 || !condition() || !a.lock.held() && a.lock.take(a.root, a.main) != nil {
		return nil
	}
	removeAll := func() (err error) {
		for _, name := range a.folders() {
			if a.exists[name] {
				err = cmp.Or(err, a.root.RemoveAll(name))
			}
		}
		return err
	}
	// Some file systems keep a deleted file while it is open, and so cannot remove its
	// folder. A failure is therefore final only after the lock file is closed.
	err := removeAll()
	releaseErr := a.lock.release()
	if err != nil {
		err = removeAll()
	}
	err = cmp.Or(err, releaseErr)
	if err != nil {
		return localfs.Failure("remove", a.root.Display(a.main), err)
	}
	clear(a.exists)
	return nil
}

// isEmpty reports whether it is certain that the folder is in our format, and that no file is staged.
func (a *Area) isEmpty() bool {
	if _, err := a.checkVersion(); err != nil {
		return false
	}
	for name := range a.exists {
		opened, err := a.root.Open(name)
		if err != nil {
			return false
		}
		const enough = 3 // At most two names are not staged files.
		names, err := opened.Readdirnames(enough)
		opened.Close()
		isStaged := func(name string) bool { return name != versionFile && name != lockFile }
		if err != nil && !errors.Is(err, io.EOF) || slices.ContainsFunc(names, isStaged) {
			return false
		}
	}
	return true
}
