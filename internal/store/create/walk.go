package create

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"unicode/utf8"

	"hither/internal/store/localfs"
	"hither/internal/wire/metainfo"
)

// A sourceFile is a file that a torrent may be made from. It can also be a folder that was
// not entered, which then has a fault or a reason to be left out.
type sourceFile struct {
	path     string      // path is where it is on the disk.
	elements []string    // elements is its path in the torrent.
	stat     fs.FileInfo // stat is nil if it cannot be read.
	// fault is why a torrent cannot hold it. The fault becomes an error only if the file is not left out.
	fault error
	// omission is the file itself, or the first folder above it, that is left out by default.
	// It is nil if there is none.
	omission *Omission
}

// A walker lists the files of some content, sorted by name in each folder. It follows
// symbolic links.
type walker struct {
	defaults *defaults
	// enterHidden is set if a file in a hidden folder may be wanted, or named by a pattern.
	enterHidden bool
	found       []sourceFile
}

// walk adds f, or the files below it. The slice above lists the folders that lead to it.
func (w *walker) walk(ctx context.Context, f sourceFile, isLink bool, above []fs.FileInfo) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	f.stat, f.fault = f.examine(above)
	if len(above) > 0 { // The file or folder that the user has named is never left out.
		f.omission = w.defaults.check(f, isLink)
	}
	mayEnter := f.omission == nil || w.enterHidden && f.omission.Reason.IsHidden()
	if f.fault != nil || !mayEnter || !f.stat.IsDir() {
		w.found = append(w.found, f)
		return nil
	}
	entries, err := os.ReadDir(f.path)
	if err != nil {
		f.fault = localfs.Failure("read", f.path, err)
		w.found = append(w.found, f)
		return nil
	}
	above = append(above, f.stat)
	for _, e := range entries {
		child := sourceFile{path: filepath.Join(f.path, e.Name()), elements: append(slices.Clip(f.elements), e.Name()), omission: f.omission}
		if err := w.walk(ctx, child, e.Type()&(fs.ModeSymlink|fs.ModeIrregular) != 0, above); err != nil {
			return err
		}
	}
	return nil
}

// examine returns what is at f's path, and why a torrent cannot hold it, if so.
func (f sourceFile) examine(above []fs.FileInfo) (fs.FileInfo, error) {
	stat, err := os.Stat(f.path)
	switch {
	case err != nil:
		if target, linkErr := os.Readlink(f.path); linkErr == nil {
			return nil, fmt.Errorf("cannot follow the link %s to %s: %w; mend or remove it", f.path, target, localfs.Cause(err))
		}
		return nil, localfs.Failure("read", f.path, err)
	case !utf8.ValidString(f.elements[len(f.elements)-1]):
		return stat, fmt.Errorf("the name of %q is not UTF-8, which torrents require; rename it", f.path)
	case len(f.elements) > metainfo.MaxPathDepth:
		return stat, fmt.Errorf("%s is more than %d levels deep; move it up", f.path, metainfo.MaxPathDepth)
	case stat.Mode().IsRegular():
		return stat, nil
	case !stat.IsDir():
		return stat, fmt.Errorf("%s is a device, pipe or socket, which a torrent cannot hold; move it away", f.path)
	case isAmong(stat, above):
		return stat, fmt.Errorf("%s links back to a folder that holds it; remove the link", f.path)
	}
	return stat, nil
}

// isAmong reports whether stat describes one of files, by whatever path.
func isAmong(stat fs.FileInfo, files []fs.FileInfo) bool {
	return stat != nil && slices.ContainsFunc(files, func(other fs.FileInfo) bool { return os.SameFile(other, stat) })
}

// checkUnchanged fails if f is no longer the file that the walk saw.
func (f sourceFile) checkUnchanged() error {
	now, err := os.Stat(f.path)
	if err != nil || now.Size() != f.stat.Size() || !now.ModTime().Equal(f.stat.ModTime()) {
		return fmt.Errorf("%s changed while it was being hashed; run again when nothing writes to it", f.path)
	}
	return nil
}
