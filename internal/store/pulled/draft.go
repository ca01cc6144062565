package pulled

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"hither/internal/store/folder"
	"hither/internal/store/localfs"
)

// A Draft is a file that is not yet whole. It is written in order, so its length is all that a
// later run needs to go on with it. One goroutine uses it.
type Draft struct {
	folder *Folder
	index  int
	name   string
	file   *os.File
	sums   *digests
}

// Draft opens a file's draft, and hashes what an earlier run has left of the same version. Prepare
// must have been called. The caller must close the draft.
func (f *Folder) Draft(ctx context.Context, file int) (*Draft, error) {
	want := f.cfg.Files[file]
	d := &Draft{folder: f, index: file, name: f.draftName(file), sums: newDigests(want)}
	flags := os.O_RDWR | os.O_CREATE
	if want.Version == "" || f.Drafted(file) > want.Size {
		flags |= os.O_TRUNC
	}
	var err error
	d.file, err = f.root.OpenFile(d.name, flags, 0o666)
	if err != nil {
		return nil, d.failure(err)
	}
	if err := d.sums.readFrom(ctx, d.file); err != nil {
		d.file.Close()
		return nil, d.failure(err)
	}
	return d, nil
}

// failure names the file as the user knows it. It returns nil for nil.
func (d *Draft) failure(err error) error {
	if err == nil {
		return nil
	}
	return localfs.Failure("write", d.folder.root.Display(d.folder.nodes[d.index].Path()), err)
}

// Size returns how many bytes the draft has.
func (d *Draft) Size() int64 { return d.sums.size }

// Write appends to the draft.
func (d *Draft) Write(p []byte) (int, error) {
	n, err := d.file.Write(p)
	_, _ = d.sums.Write(p[:n]) // A hash does not fail.
	return n, d.failure(err)
}

// Reset empties the draft.
func (d *Draft) Reset() error {
	d.sums = newDigests(d.folder.cfg.Files[d.index])
	if _, err := d.file.Seek(0, io.SeekStart); err != nil {
		return d.failure(err)
	}
	return d.failure(d.file.Truncate(0))
}

// Verify fails unless the draft has the size and the checksum that the source gives, if it gives them.
func (d *Draft) Verify() error {
	if want := d.folder.cfg.Files[d.index].Size; want >= 0 && d.Size() != want {
		return fmt.Errorf("it has %d bytes, and should have %d", d.Size(), want)
	}
	return d.sums.verify()
}

// Commit gives a draft that has been verified its final name. If an unrelated file is in the way,
// the draft is kept, so that the next run has nothing to fetch.
func (d *Draft) Commit(ctx context.Context) error {
	if err := d.file.Sync(); err != nil {
		return d.failure(err)
	}
	if err := d.file.Close(); err != nil { // Windows renames no open file.
		return d.failure(err)
	}
	f := d.folder
	made := entry{Name: f.Name(d.index), Version: f.cfg.Files[d.index].Version, Size: d.Size(), SHA256: d.sums.sha256()}
	found, err := f.examine(ctx, d.index, func(size int64) bool { return size == made.Size })
	switch {
	case err != nil:
		return err
	case found.exists && found.entry.SHA256 == made.SHA256:
		f.record.settle(made.stamped(found.entry.stamp()))
		return d.failure(f.root.Remove(d.name))
	case found.exists && !found.made && !found.edited && !f.cfg.MoveAside:
		return f.inTheWay(d.index)
	}
	// The record comes first, so that a kill after the rename leaves no file of ours that we do not know.
	f.record.expect(made)
	if err := d.rename(found); err != nil {
		return d.failure(err)
	}
	f.record.settle(made.stamped(f.root.Stamp(f.nodes[d.index].Path())))
	return nil
}

func (d *Draft) rename(found finding) error {
	root, final := d.folder.root, d.folder.nodes[d.index].Path()
	if found.made {
		return root.Replace(d.name, final)
	}
	if err := root.MkdirAll(filepath.Dir(final)); err != nil {
		return err
	}
	mover := folder.NewMover(root)
	defer mover.Close()
	if found.exists {
		if err := d.folder.moveAside(mover, d.index); err != nil {
			return err
		}
	}
	return mover.Rename(d.name, final)
}

// Close keeps an unfinished draft for the next run, if that could use it.
func (d *Draft) Close() {
	d.file.Close()
	if d.Size() == 0 || d.folder.cfg.Files[d.index].Version == "" {
		_ = d.folder.root.Remove(d.name) // It has gone already if it was committed.
	}
}
