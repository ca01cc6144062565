package store

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"unicode/utf8"

	"hither/internal/wire/metainfo"
)

// An original is a file that a torrent may be made from. It can also be a folder that was
// not entered, which then has a fault or a reason to be left out.
type original struct {
	path     string      // where it is
	elements []string    // its path in the torrent
	stat     fs.FileInfo // nil if it cannot be read
	// fault is why a torrent cannot hold it. That is an error only if it is not left out.
	fault error
	// omission is the file itself, or the first folder above it, that is left out by default.
	// It is nil if there is none.
	omission *Omission
}

// A walker lists the files of some content, sorted by name in each folder. It follows
// symbolic links.
type walker struct {
	screen *screen
	// enterHidden is set if a file in a hidden folder may be wanted, or named by a pattern.
	enterHidden bool
	found       []original
}

// walk adds o, or the files below it. Above lists the folders that lead to it.
func (w *walker) walk(ctx context.Context, o original, isLink bool, above []fs.FileInfo) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	o.stat, o.fault = o.examine(above)
	if len(above) > 0 { // what the user has named is never left out
		o.omission = w.screen.check(o, isLink)
	}
	mayEnter := o.omission == nil || w.enterHidden && o.omission.Reason.IsHidden()
	if o.fault != nil || !mayEnter || !o.stat.IsDir() {
		w.found = append(w.found, o)
		return nil
	}
	entries, err := os.ReadDir(o.path)
	if err != nil {
		o.fault = failure("read", o.path, err)
		w.found = append(w.found, o)
		return nil
	}
	above = append(above, o.stat)
	for _, e := range entries {
		child := original{path: filepath.Join(o.path, e.Name()), elements: append(slices.Clip(o.elements), e.Name()), omission: o.omission}
		if err := w.walk(ctx, child, e.Type()&(fs.ModeSymlink|fs.ModeIrregular) != 0, above); err != nil {
			return err
		}
	}
	return nil
}

// examine returns what is at o's path, and why a torrent cannot hold it, if so.
func (o original) examine(above []fs.FileInfo) (fs.FileInfo, error) {
	stat, err := os.Stat(o.path)
	switch {
	case err != nil:
		if target, linkErr := os.Readlink(o.path); linkErr == nil {
			return nil, fmt.Errorf("cannot follow the link %s to %s: %w; mend or remove it", o.path, target, cause(err))
		}
		return nil, failure("read", o.path, err)
	case !utf8.ValidString(o.elements[len(o.elements)-1]):
		return stat, fmt.Errorf("the name of %q is not UTF-8, which torrents require; rename it", o.path)
	case len(o.elements) > metainfo.MaxPathDepth:
		return stat, fmt.Errorf("%s is more than %d levels deep; move it up", o.path, metainfo.MaxPathDepth)
	case stat.Mode().IsRegular():
		return stat, nil
	case !stat.IsDir():
		return stat, fmt.Errorf("%s is a device, pipe or socket, which a torrent cannot hold; move it away", o.path)
	case isAmong(stat, above):
		return stat, fmt.Errorf("%s links back to a folder that holds it; remove the link", o.path)
	}
	return stat, nil
}

// isAmong reports whether stat describes one of files, by whatever path.
func isAmong(stat fs.FileInfo, files []fs.FileInfo) bool {
	return stat != nil && slices.ContainsFunc(files, func(f fs.FileInfo) bool { return os.SameFile(f, stat) })
}

// checkUnchanged fails if o is no longer the file that the walk saw.
func (o original) checkUnchanged() error {
	now, err := os.Stat(o.path)
	if err != nil || now.Size() != o.stat.Size() || !now.ModTime().Equal(o.stat.ModTime()) {
		return fmt.Errorf("%s changed while it was being hashed; run again when nothing writes to it", o.path)
	}
	return nil
}
