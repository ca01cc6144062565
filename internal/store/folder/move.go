package folder

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
)

// copyStep is how much is copied between two checks of whether the copy is cancelled.
const copyStep = 64 << 20

// NewMover returns a Mover for the names in d. The caller must close it.
func NewMover(d *Folder) *Mover { return &Mover{root: d} }

// renameByLink renames without replacing, where the system has no single call for that.
// On a file system without hard links, it can only check the name just before it renames.
func renameByLink(root *Folder, from, to string) error {
	// This lookup also fails if the new name lies behind a link that is not to be followed.
	if _, err := root.Lstat(to); err == nil {
		return fs.ErrExist
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	err := os.Link(root.Absolute(from), root.Absolute(to))
	if err == nil {
		return root.Remove(from)
	} else if errors.Is(err, fs.ErrExist) {
		return err
	}
	return os.Rename(root.Absolute(from), root.Absolute(to))
}

// CopyIn copies the file at the path source to name, with its permissions, and flushes the
// copy. It stands in for a rename between two file systems. If it fails, it may leave part of the copy.
func (d *Folder) CopyIn(ctx context.Context, source, name string) error {
	in, err := os.Open(source)
	if err != nil {
		return err
	}
	defer in.Close()
	found, err := in.Stat()
	if err != nil {
		return err
	}
	out, err := d.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, found.Mode().Perm())
	if err != nil {
		return err
	}
	for err == nil {
		err = ctx.Err()
		if err == nil {
			_, err = io.CopyN(out, in, copyStep)
		}
	}
	if errors.Is(err, io.EOF) {
		err = out.Sync()
	}
	return cmp.Or(err, out.Close())
}
