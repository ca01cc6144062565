package store

import (
	"cmp"
	"context"
	"io/fs"
	"iter"
	"os"
	"sync"

	"hither/internal/store/folder"
)

// syncSize is the size from which a file is flushed before it takes its final name. For a
// smaller file the wait for the disk would outweigh the download, and the next Open
// repairs whatever a power cut has damaged.
const syncSize = 8 << 20

// A finisher decides when a file is ready for its final name, and ends the download
// after the last one.
type finisher struct {
	files     *fileList
	at        *location
	progress  *progress
	reader    *checkedReader
	installer *installer

	completing sync.Mutex // This lock is held during the last steps of a download.
}

// finishReady gives their final names to those of files that are wanted and lack no piece.
// After the last wanted file, it completes the download.
func (fi *finisher) finishReady(ctx context.Context, files iter.Seq[*file]) error {
	m := folder.NewMover(fi.at.root)
	defer m.Close()
	for f := range files {
		last, err := fi.finishIfReady(f, m)
		if err != nil {
			return fi.reader.access.writeFailure(f, err)
		}
		if last {
			err = fi.complete()
		}
		err = cmp.Or(err, ctx.Err())
		if err != nil {
			return err
		}
	}
	return nil
}

func (fi *finisher) finishIfReady(f *file, m *folder.Mover) (last bool, err error) {
	f.finishing.Lock()
	defer f.finishing.Unlock()
	if !fi.progress.isReadyToFinish(f) {
		return false, nil
	}
	if err := fi.at.holdStaging(f); err != nil {
		return false, err
	}
	if err := fi.reader.access.with(f, fi.prepare); err != nil {
		return false, err
	}
	if err := fi.installer.installStaged(f, m); err != nil {
		return false, err
	}
	f.room.release()
	return fi.progress.noteFinished(), nil
}

// prepare checks that no other program has spoiled a staged copy, and finalizes it.
func (fi *finisher) prepare(c openCopy) error {
	found, changed, err := fi.reader.access.observe(c)
	if err == nil && changed != nil {
		err = fi.reader.confirm(c, 0, c.file.size, nil)
		if err == nil {
			found, _, err = fi.reader.access.observe(c) // The hashing may have taken long.
		}
	}
	if err != nil {
		return err
	}
	if err := finalize(c.file, c.handle.File, found); err != nil {
		return fi.at.failure("write", c.file.final, err)
	}
	return nil
}

// finalize gives the staged copy of f, which found describes, its final size and mode, and
// flushes it if it is large.
func finalize(f *file, staged *os.File, found fs.FileInfo) error {
	if found.Size() < f.size {
		return errStagedLost
	}
	if found.Size() > f.size {
		if err := staged.Truncate(f.size); err != nil {
			return err
		}
	}
	if f.executable {
		// File systems that have no modes refuse this, and the file is good without it.
		_ = staged.Chmod(withExecute(found.Mode()))
	}
	if f.size >= syncSize {
		return staged.Sync()
	}
	return nil
}

// withExecute lets whoever may read a file also run it.
func withExecute(mode fs.FileMode) fs.FileMode { return mode | mode&0o444>>2 }

func (fi *finisher) completeIfDone() error {
	if _, wanted := fi.progress.remaining(); wanted > 0 {
		return nil
	}
	return fi.complete()
}

// complete makes the empty files and links, and removes the staging folder unless skipped
// files have bytes in it.
func (fi *finisher) complete() error {
	fi.completing.Lock()
	defer fi.completing.Unlock()
	toMake, allWhole := fi.progress.takeEmpties()
	if err := fi.installer.installEmpties(toMake); err != nil {
		return err
	}
	if !allWhole {
		return fi.at.staging.RemoveIfEmpty()
	}
	if !fi.at.staging.Exists() {
		return nil
	}
	for _, f := range fi.files.withData {
		if err := fi.at.handles.Forget(f.staged); err != nil {
			return err
		}
	}
	return fi.at.staging.Remove()
}
