package store

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"hither/internal/content"
	"hither/internal/store/localfs"
	"hither/internal/store/names"
)

// OpenComplete opens the file or folder at path, which has just been hashed to make c. It
// opens it for reading only, and checks no piece. It follows symbolic links, as the hashing did.
func OpenComplete(path string, c *content.Content) (*Files, error) {
	files := &fileList{Content: c, byIndex: make([]*file, len(c.Files))}
	for i, entry := range c.Files {
		if entry.Pad || entry.Size == 0 {
			continue
		}
		below := filepath.Join(entry.Path[1:]...)
		if below != "" && !filepath.IsLocal(below) {
			return nil, fmt.Errorf("the torrent was not made from %s: %q is outside it", path, below)
		}
		f := &file{index: i, offset: entry.Offset, size: entry.Size, final: filepath.Join(path, below), finished: true}
		found, err := os.Stat(f.final)
		if err != nil {
			return nil, localfs.Failure("read", f.final, err)
		}
		f.watch.trust(localfs.StampOf(found))
		files.add(f)
	}
	return newFiles(files, readOnlyLocation(), slices.Repeat([]bool{true}, c.Pieces()), Options{}), nil
}

// FromRecord returns the content as a record describes it, for a torrent that is not running. The
// result is only for calling OpenWhole. It does not look at the disk and holds no descriptor,
// so it need not be closed.
func FromRecord(c *content.Content, r *Record) *Files {
	files := recordedFiles(c, r)
	committed := make([]bool, c.Pieces())
	for piece := range committed {
		committed[piece] = r.Has(piece)
	}
	at := readOnlyLocation()
	_ = at.handles.CloseAll() // Nothing is open yet. This only stops files from being kept open.
	return newFiles(files, at, committed, Options{})
}

// recordedFiles returns the files as a record has them, with absolute paths for names.
func recordedFiles(c *content.Content, r *Record) *fileList {
	files := newFileList(c, r.rules(), nil, r)
	staging := filepath.Join(r.Dir, names.Staging(c.ID))
	for _, f := range files.withData {
		f.final, f.staged = r.pathOf(f.node), filepath.Join(staging, strconv.Itoa(f.index))
		var stamp Stamp
		stamp, f.finished = r.Verified(f.index)
		f.watch.trust(stamp)
	}
	return files
}
