package store

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"
)

// maxRoots is how many roots a folder keeps open: its own, and that of one linked folder.
const maxRoots = 2

// rootDescriptors is the most descriptors that an open root holds.
const rootDescriptors = 2

// A folder is the one that a torrent is fetched into. A name in it leads outside only
// through the symbolic links that it has been told to follow. It holds no descriptor
// between calls unless it is awake, so an idle torrent does not keep its disk mounted.
type folder struct {
	name string // as the user wrote it
	path string // absolute

	// These are filled before the folder is shared between goroutines.
	linkedFolders map[string]string // from the name of a link to the folder that it leads to
	linkedFiles   map[string]bool

	mu    sync.Mutex
	awake bool
	roots map[string]*sharedRoot // by path
}

// A sharedRoot is closed by its last user, and the folder counts as one while it keeps it.
type sharedRoot struct {
	*root
	users int
}

func newFolder(name string) (*folder, error) {
	path, err := filepath.Abs(name)
	if err != nil {
		return nil, failure("find the folder", name, err)
	}
	return &folder{name: name, path: path, linkedFolders: map[string]string{}, linkedFiles: map[string]bool{}, roots: map[string]*sharedRoot{}}, nil
}

// wake lets the folder keep its roots open, until rest.
func (d *folder) wake() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.awake = true
}

func (d *folder) rest() {
	d.mu.Lock()
	kept := d.roots
	d.awake, d.roots = false, map[string]*sharedRoot{}
	d.mu.Unlock()
	for _, r := range kept {
		processQuota.used.Add(-rootDescriptors)
		d.release(r)
	}
}

func (d *folder) acquire(path string) (*sharedRoot, error) {
	d.mu.Lock()
	shared := d.roots[path]
	if shared != nil {
		shared.users++
	}
	d.mu.Unlock()
	if shared != nil {
		return shared, nil
	}
	opened, err := openRoot(path)
	if err != nil {
		return nil, err
	}
	shared = &sharedRoot{root: opened, users: 1}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.awake && d.roots[path] == nil && len(d.roots) < maxRoots && !processQuota.spent() {
		processQuota.used.Add(rootDescriptors)
		d.roots[path] = shared
		shared.users++
	}
	return shared, nil
}

func (d *folder) release(r *sharedRoot) {
	d.mu.Lock()
	r.users--
	last := r.users == 0
	d.mu.Unlock()
	if last {
		r.Close() // Nothing is written through a folder's descriptor, so nothing can be lost.
	}
}

// linkAbove returns the innermost linked folder at or above name, or "" if there is none.
func (d *folder) linkAbove(name string) string {
	for ; len(d.linkedFolders) > 0 && name != "."; name = filepath.Dir(name) {
		if d.linkedFolders[name] != "" {
			return name
		}
	}
	return ""
}

// within calls do with the root that holds name, and with the name relative to that root.
func within[T any](d *folder, name string, do func(r *root, name string) (T, error)) (result T, err error) {
	path := d.path
	if link := d.linkAbove(name); link != "" {
		path, name = d.linkedFolders[link], "."+name[len(link):]
	}
	r, err := d.acquire(path)
	if err != nil {
		return result, err
	}
	defer d.release(r)
	return do(r.root, name)
}

// change is within for a call that returns only an error.
func (d *folder) change(name string, do func(r *root, name string) error) error {
	_, err := within(d, name, func(r *root, name string) (struct{}, error) { return struct{}{}, do(r, name) })
	return err
}

func (d *folder) absolute(name string) string { return filepath.Join(d.path, name) }

// display returns name as the user would write it.
func (d *folder) display(name string) string { return filepath.Join(d.name, name) }

// Open opens a file for reading. It does not wait if a pipe has taken the file's place.
func (d *folder) Open(name string) (*os.File, error) {
	if d.linkedFiles[name] {
		return openForReading(d.absolute(name))
	}
	return d.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
}

func openForReading(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
}

func (d *folder) OpenFile(name string, flag int, mode fs.FileMode) (*os.File, error) {
	return within(d, name, func(r *root, name string) (*os.File, error) { return r.OpenFile(name, flag, mode) })
}

func (d *folder) Lstat(name string) (fs.FileInfo, error) { return within(d, name, (*root).Lstat) }

// Stat is Lstat, except that it follows a link that the folder has been told to follow.
func (d *folder) Stat(name string) (fs.FileInfo, error) {
	if d.linkedFiles[name] {
		return os.Stat(d.absolute(name))
	}
	return d.Lstat(name)
}

// stamp returns the zero Stamp if nothing is at name.
func (d *folder) stamp(name string) Stamp {
	found, err := d.Stat(name)
	if err != nil {
		return Stamp{}
	}
	return stampOf(found)
}

// Mkdir makes a folder unless it is there.
func (d *folder) Mkdir(name string) error {
	err := d.change(name, func(r *root, name string) error { return r.Mkdir(name, 0o777) })
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	return err
}

func (d *folder) MkdirAll(name string) error {
	return d.change(name, func(r *root, name string) error { return r.MkdirAll(name, 0o777) })
}

func (d *folder) Remove(name string) error { return d.change(name, (*root).Remove) }

func (d *folder) RemoveAll(name string) error { return d.change(name, (*root).RemoveAll) }
