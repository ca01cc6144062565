// Package folder confines file operations to a download folder, so that no name from a
// torrent and no symbolic link that appears later can lead a write outside it.
package folder

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"hither/internal/store/localfs"
)

// A Folder is the folder that a torrent is fetched into. Its methods take names that are
// relative to it, and work as their namesakes in package os do. A name leads outside only
// through the symbolic links that the Folder has been told to follow.
//
// A Folder holds no descriptor between calls unless KeepOpen has been called, so that an
// idle torrent does not keep its disk from being unmounted.
type Folder struct {
	Name string // Name is the path as the user wrote it.
	Path string // Path is absolute.

	// These are filled before the Folder is shared between goroutines.
	linkedFolders map[string]string // The keys are names of links, and the values are their targets.
	linkedFiles   map[string]bool

	roots rootCache
}

// New returns the folder at a path. The folder need not exist yet.
func New(name string) (*Folder, error) {
	path, err := filepath.Abs(name)
	if err != nil {
		return nil, localfs.Failure("find the folder", name, err)
	}
	return &Folder{Name: name, Path: path, linkedFolders: map[string]string{}, linkedFiles: map[string]bool{}}, nil
}

// KeepOpen lets the folder keep a few descriptors between calls, until CloseAll.
func (d *Folder) KeepOpen() { d.roots.keepOpen() }

// CloseAll closes the descriptors that the folder keeps. The folder still works afterwards.
func (d *Folder) CloseAll() { d.roots.closeAll() }

// FollowLink lets names lead through the symbolic link at name, which resolves to target.
// It must not be called once the folder is shared between goroutines.
func (d *Folder) FollowLink(name, target string, toFolder bool) {
	if toFolder {
		d.linkedFolders[name] = target
	} else {
		d.linkedFiles[name] = true
	}
}

// IsLinked reports whether name is itself a link that the folder follows.
func (d *Folder) IsLinked(name string) bool {
	return d.linkedFiles[name] || d.linkedFolders[name] != ""
}

// LinkAbove returns the innermost linked folder at or above name, or "" if there is none.
func (d *Folder) LinkAbove(name string) string {
	for ; len(d.linkedFolders) > 0 && name != "."; name = filepath.Dir(name) {
		if d.linkedFolders[name] != "" {
			return name
		}
	}
	return ""
}

// Absolute returns the absolute path of name. A nil Folder returns name as it is.
func (d *Folder) Absolute(name string) string {
	if d == nil {
		return name
	}
	return filepath.Join(d.Path, name)
}

// Display returns the path of name as the user would write it. A nil Folder returns name as it is.
func (d *Folder) Display(name string) string {
	if d == nil {
		return name
	}
	return filepath.Join(d.Name, name)
}

// within calls do with the root that holds name, and with the name relative to that root.
func within[T any](d *Folder, name string, do func(r *root, name string) (T, error)) (result T, err error) {
	path := d.Path
	if link := d.LinkAbove(name); link != "" {
		path, name = d.linkedFolders[link], "."+name[len(link):]
	}
	r, err := d.roots.acquire(path)
	if err != nil {
		return result, err
	}
	defer d.roots.release(r)
	return do(r.root, name)
}

// change is within for a call that returns only an error.
func change(d *Folder, name string, do func(r *root, name string) error) error {
	_, err := within(d, name, func(r *root, name string) (struct{}, error) { return struct{}{}, do(r, name) })
	return err
}

// Open opens a file for reading. It does not wait if a pipe has taken the file's place.
func (d *Folder) Open(name string) (*os.File, error) {
	if d.linkedFiles[name] {
		return localfs.OpenForReading(d.Absolute(name))
	}
	return d.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
}

// OpenFile is like os.OpenFile.
func (d *Folder) OpenFile(name string, flag int, mode fs.FileMode) (*os.File, error) {
	return within(d, name, func(r *root, name string) (*os.File, error) { return r.OpenFile(name, flag, mode) })
}

// ReadFile is like os.ReadFile.
func (d *Folder) ReadFile(name string) ([]byte, error) { return within(d, name, (*root).ReadFile) }

// WriteFile is like os.WriteFile.
func (d *Folder) WriteFile(name string, data []byte) error {
	return change(d, name, func(r *root, name string) error { return r.WriteFile(name, data, 0o666) })
}

// Lstat is like os.Lstat.
func (d *Folder) Lstat(name string) (fs.FileInfo, error) { return within(d, name, (*root).Lstat) }

// Stat is Lstat, except that it follows a link that the folder has been told to follow.
func (d *Folder) Stat(name string) (fs.FileInfo, error) {
	if d.linkedFiles[name] {
		return os.Stat(d.Absolute(name))
	}
	return d.Lstat(name)
}

// Stamp returns the stamp of what is at name, or the zero Stamp if nothing is there.
func (d *Folder) Stamp(name string) localfs.Stamp {
	found, err := d.Stat(name)
	if err != nil {
		return localfs.Stamp{}
	}
	return localfs.StampOf(found)
}

// Readlink is like os.Readlink.
func (d *Folder) Readlink(name string) (string, error) { return within(d, name, (*root).Readlink) }

// Symlink is like os.Symlink.
func (d *Folder) Symlink(target, name string) error {
	return change(d, name, func(r *root, name string) error { return r.Symlink(target, name) })
}

// Mkdir makes a folder, unless its name is taken already.
func (d *Folder) Mkdir(name string) error {
	err := change(d, name, func(r *root, name string) error { return r.Mkdir(name, 0o777) })
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	return err
}

// MkdirAll is like os.MkdirAll.
func (d *Folder) MkdirAll(name string) error {
	return change(d, name, func(r *root, name string) error { return r.MkdirAll(name, 0o777) })
}

// Replace is like os.Rename, so it replaces a file that has the new name. Neither name may lie
// behind a link that the folder follows.
func (d *Folder) Replace(from, to string) error {
	return change(d, from, func(r *root, from string) error { return r.Rename(from, to) })
}

// Remove is like os.Remove.
func (d *Folder) Remove(name string) error { return change(d, name, (*root).Remove) }

// RemoveAll is like os.RemoveAll.
func (d *Folder) RemoveAll(name string) error { return change(d, name, (*root).RemoveAll) }
