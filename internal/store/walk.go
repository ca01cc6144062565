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

// An original is a file that a torrent is being made from.
type original struct {
	path     string   // where it is
	elements []string // its path in the torrent
	stat     fs.FileInfo
}

// walk appends the files at or below path to found, sorted by name in each
// folder. It follows symbolic links; above lists the folders that lead to path.
func walk(ctx context.Context, found []original, path string, elements []string, above []fs.FileInfo) ([]original, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	stat, err := os.Stat(path)
	switch {
	case err != nil:
		if target, linkErr := os.Readlink(path); linkErr == nil {
			return nil, fmt.Errorf("cannot follow the link %s to %s: %w; mend or remove it", path, target, cause(err))
		}
		return nil, failure("read", path, err)
	case !utf8.ValidString(elements[len(elements)-1]):
		return nil, fmt.Errorf("the name of %q is not UTF-8, which torrents require; rename it", path)
	case len(elements) > metainfo.MaxPathDepth:
		return nil, fmt.Errorf("%s is more than %d levels deep; move it up", path, metainfo.MaxPathDepth)
	case stat.Mode().IsRegular():
		return append(found, original{path, elements, stat}), nil
	case !stat.IsDir():
		return nil, fmt.Errorf("%s is a device, pipe or socket, which a torrent cannot hold; move it away", path)
	case slices.ContainsFunc(above, func(folder fs.FileInfo) bool { return os.SameFile(folder, stat) }):
		return nil, fmt.Errorf("%s links back to a folder that holds it; remove the link", path)
	}
	entries, err := os.ReadDir(path)
	if err != nil {
		return nil, failure("read", path, err)
	}
	above = append(above, stat)
	for _, e := range entries {
		if isStagingName(e.Name()) {
			continue
		}
		found, err = walk(ctx, found, filepath.Join(path, e.Name()), append(slices.Clip(elements), e.Name()), above)
		if err != nil {
			return nil, err
		}
	}
	return found, nil
}

// checkUnchanged fails if o is no longer the file that walk saw.
func (o original) checkUnchanged() error {
	now, err := os.Stat(o.path)
	if err != nil || now.Size() != o.stat.Size() || !now.ModTime().Equal(o.stat.ModTime()) {
		return fmt.Errorf("%s changed while it was being hashed; run again when nothing writes to it", o.path)
	}
	return nil
}
