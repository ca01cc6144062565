package blobs

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"hither/internal/content"
	"hither/internal/store/handles"
	"hither/internal/store/localfs"
)

const (
	// markerName is the file that holds the format's version, and the lock.
	markerName   = "hither-store"
	markerFormat = "hither blob store %d\n"
	// blobSuffix follows a blob's ID in the name of its file. The store touches no other file.
	blobSuffix = ".hither-blob"

	// usualBlock is the least unit in which the room of a file is counted.
	usualBlock = 4 << 10
	// maxBlock bounds that unit. Network file systems report the size of a transfer as their block.
	maxBlock = 64 << 10
	// folderGrowth is how many blocks one more name can add to a folder, when its index splits.
	folderGrowth = 3
	// A file that is written out of order needs a map of its extents, which counts as its room. On
	// ext4 the inode holds inlineExtents of them, and the rest take under one part in extentShare.
	inlineExtents = 4
	extentShare   = 512
)

// A folder is the store's files. Its methods that name one blob are safe for concurrent use.
type folder struct {
	dir     string
	files   *handles.Cache
	marker  *os.File // It is nil until the folder is claimed.
	block   int64
	measure func(dir string) (localfs.Space, error)
}

func newFolder(dir string) *folder {
	open := func(path string) (*os.File, error) { return os.OpenFile(path, os.O_RDWR, 0) }
	return &folder{dir: dir, files: handles.New(open), block: usualBlock, measure: localfs.MeasureDisk}
}

func (f *folder) markerPath() string { return filepath.Join(f.dir, markerName) }

func (f *folder) path(id content.ID) string { return filepath.Join(f.dir, id.String()+blobSuffix) }

// exists reports whether a store has been made in the folder.
func (f *folder) exists() (bool, error) {
	_, err := os.Lstat(f.markerPath())
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	if err != nil {
		return false, localfs.Failure("open the store in", f.dir, err)
	}
	return true, nil
}

// claimed reports whether this process has the lock. It has not if someone has emptied the folder.
func (f *folder) claimed() bool {
	if f.marker == nil {
		return false
	}
	ours, err := f.marker.Stat()
	if err != nil {
		return false
	}
	found, err := os.Stat(f.markerPath())
	return err == nil && os.SameFile(ours, found)
}

// claim makes the folder if need be, locks it, and checks its version.
func (f *folder) claim() error {
	_ = f.unlock() // A lock that is still held is on a file that has been deleted.
	if err := os.MkdirAll(f.dir, 0o700); err != nil {
		return localfs.Failure("create", f.dir, err)
	}
	marker, err := os.OpenFile(f.markerPath(), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return localfs.Failure("open the store in", f.dir, err)
	}
	f.marker = marker
	if errors.Is(localfs.TryLock(marker), localfs.ErrLocked) {
		return errors.Join(fmt.Errorf("another process is using the store in %s; stop it, or choose another folder", f.dir), f.unlock())
	}
	if err := f.checkVersion(); err != nil {
		return errors.Join(err, f.unlock())
	}
	if space, err := f.measure(f.dir); err == nil {
		f.block = min(max(space.Block, usualBlock), maxBlock)
	}
	return nil
}

// checkVersion refuses a newer format. It writes the version if the marker is new or damaged.
func (f *folder) checkVersion() error {
	var version int
	_, err := fmt.Fscanf(io.NewSectionReader(f.marker, 0, usualBlock), markerFormat, &version)
	if version > formatVersion {
		return fmt.Errorf("the store in %s has format %d, and this Hither reads format %d; upgrade Hither, or choose another folder", f.dir, version, formatVersion)
	}
	if err == nil && version == formatVersion {
		return nil
	}
	text := fmt.Appendf(nil, markerFormat, formatVersion)
	_, err = f.marker.WriteAt(text, 0)
	if err == nil {
		err = f.marker.Truncate(int64(len(text)))
	}
	if err != nil {
		return localfs.Failure("write", f.markerPath(), err)
	}
	return nil
}

func (f *folder) unlock() error {
	if f.marker == nil {
		return nil
	}
	marker := f.marker
	f.marker = nil
	return marker.Close()
}

func (f *folder) close() error { return errors.Join(f.files.CloseAll(), f.unlock()) }

// list returns the blobs, with the least recently used first. It opens none of them.
func (f *folder) list() ([]*item, error) {
	names, err := os.ReadDir(f.dir)
	if err != nil {
		return nil, localfs.Failure("list", f.dir, err)
	}
	items := make([]*item, 0, len(names))
	for _, name := range names {
		id, ok := parseName(name.Name())
		if !ok || !name.Type().IsRegular() {
			continue
		}
		found, err := name.Info()
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err != nil {
			return nil, localfs.Failure("examine", f.path(id), err)
		}
		items = append(items, &item{id: id, charge: f.charge(found.Size()), onDisk: localfs.Allocated(found), usedAt: found.ModTime()})
	}
	slices.SortFunc(items, func(a, b *item) int { return a.usedAt.Compare(b.usedAt) })
	return items, nil
}

func parseName(name string) (id content.ID, ok bool) {
	digits, ok := strings.CutSuffix(name, blobSuffix)
	if !ok || len(digits) != hex.EncodedLen(len(id)) || digits != strings.ToLower(digits) {
		return id, false
	}
	_, err := hex.Decode(id[:], []byte(digits))
	return id, err == nil
}

// charge returns the most room that a file of this size can take.
func (f *folder) charge(size int64) int64 {
	if size > inlineExtents*f.block {
		size += f.block + size/extentShare
	}
	return roundUp(max(size, 1), f.block)
}

// overhead returns the room that the marker and the list of names will take with one more blob.
// It is measured, because many file systems never shrink a folder.
func (f *folder) overhead() int64 {
	var names int64
	if found, err := os.Stat(f.dir); err == nil {
		names = roundUp(max(found.Size(), localfs.Allocated(found)), f.block)
	}
	return names + (1+folderGrowth)*f.block
}

// free returns the room on the disk. A disk that does not say is taken to have enough.
func (f *folder) free() int64 {
	space, err := f.measure(f.dir)
	switch {
	case err != nil:
		return math.MaxInt64
	case space.FreeFiles == 0:
		return 0
	}
	return space.FreeBytes
}

// onDisk returns the room that deleting a blob would free.
func (f *folder) onDisk(id content.ID) int64 {
	found, err := os.Lstat(f.path(id))
	if err != nil {
		return 0
	}
	return localfs.Allocated(found)
}

// touch records a use. If that fails, the blob is only evicted too soon after a restart.
func (f *folder) touch(id content.ID, at time.Time) { _ = os.Chtimes(f.path(id), time.Time{}, at) }

// create makes the file of a blob with no pieces. A kill may leave a file of the wrong size,
// which is deleted when it is next opened.
func (f *folder) create(h header) error {
	path := f.path(h.blob.ID)
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return localfs.Failure("create", path, err)
	}
	_, err = file.Write(h.encode())
	if err == nil {
		err = file.Truncate(fileSize(h.blob))
	}
	err = errors.Join(err, file.Close())
	if err != nil {
		return errors.Join(localfs.Failure("write", path, err), f.remove(h.blob.ID))
	}
	return nil
}

func (f *folder) remove(id content.ID) error {
	path := f.path(id)
	_ = f.files.Forget(path) // What was written to it no longer matters.
	err := os.Remove(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return localfs.Failure("delete", path, err)
	}
	return nil
}

func roundUp(n, unit int64) int64 { return (n + unit - 1) / unit * unit }
