package store

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync/atomic"

	"hither/internal/store/folder"
	"hither/internal/store/handles"
	"hither/internal/store/localfs"
	"hither/internal/store/staging"
)

// A location is where the content is on the disk, with the descriptors and the lock that
// are held there. Content that is only read has no root and no staging, and the names of
// its files are paths.
type location struct {
	root      *folder.Folder
	staging   *staging.Area
	placement Placement
	handles   *handles.Cache
	active    atomic.Bool // Reads or writes are coming, so descriptors are kept between calls.
}

// readOnlyLocation returns the location of content whose files are only read.
func readOnlyLocation() *location { return &location{handles: handles.New(localfs.OpenForReading)} }

// openFile opens a staged file for writing where the disk allows that, and any other file
// for reading only. It creates a staged file that is not there.
func (at *location) openFile(name string) (*os.File, error) {
	if filepath.Base(filepath.Dir(name)) == filepath.Base(at.staging.Main()) {
		opened, err := at.root.OpenFile(name, os.O_RDWR|os.O_CREATE, 0o666)
		if !localfs.IsReadOnly(err) || at.root.Stamp(name).IsZero() {
			return opened, err
		}
	}
	return at.root.Open(name)
}

// failure returns a message for the user about the file or folder at name.
func (at *location) failure(verb, name string, err error) error {
	return localfs.Failure(verb, at.root.Display(name), err)
}

// regularFile describes the file at name, or returns nil if nothing is there.
func (at *location) regularFile(name string) (fs.FileInfo, error) {
	found, err := at.root.Stat(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, at.failure("read", name, err)
	case !found.Mode().IsRegular():
		return nil, localfs.InTheWay(at.root.Display(name), found.Mode(), "a file")
	}
	return found, nil
}

// makeRoot makes the download folder if need be.
func (at *location) makeRoot() error {
	if err := os.MkdirAll(at.root.Path, 0o777); err != nil {
		return localfs.Failure("create the folder", at.root.Name, err)
	}
	return nil
}

// holdStaging takes the staging lock, and makes the folder in which f is staged. It fails
// rather than make that folder on the mount point of a disk that has been unmounted.
func (at *location) holdStaging(f *file) error {
	dir := filepath.Dir(f.staged)
	if !at.staging.Has(dir) {
		if err := at.placement.checkMounts(); err != nil {
			return err
		}
	}
	return at.staging.Hold(dir)
}

// draftName returns where f is copied to, beside its final name, if a rename cannot get it there.
func (at *location) draftName(f *file) string {
	return filepath.Join(filepath.Dir(f.final), filepath.Base(at.staging.Main())+"-"+filepath.Base(f.staged))
}

// activate keeps descriptors open from one call to the next, until idle is called.
func (at *location) activate() {
	if at.active.Load() || at.active.Swap(true) {
		return
	}
	at.handles.KeepOpen()
	if at.root != nil {
		at.root.KeepOpen()
	}
}

// idle closes the descriptors that are kept only for speed.
func (at *location) idle() error {
	defer at.active.Store(false)
	if at.root == nil {
		return at.handles.CloseAll()
	}
	defer at.root.CloseAll()
	return cmp.Or(at.handles.CloseAll(), at.staging.Idle())
}

// idleLockUnlessActive lets the staging area give up its lock, unless reads or writes are coming.
// It is for the end of a call that may have taken that lock, and that no write need follow.
func (at *location) idleLockUnlessActive() error {
	if at.active.Load() {
		return nil
	}
	return at.staging.Idle()
}

// close releases all descriptors and the lock, and removes a staging folder that is empty.
func (at *location) close() error {
	err := at.handles.CloseAll()
	if at.root != nil {
		err = cmp.Or(err, at.staging.Close())
		at.root.CloseAll()
	}
	return err
}
