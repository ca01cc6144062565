package store

import (
	"cmp"
	"errors"
	"io/fs"
	"runtime"

	"hither/internal/store/localfs"
)

// A stagedWriter writes to the staged copies of unfinished files, and to nothing else.
type stagedWriter struct {
	files    *fileList
	at       *location
	progress *progress
	access   fileAccess
}

// writeAt writes blocks, which hold size bytes in all, one after another from an offset in the content.
func (w *stagedWriter) writeAt(blocks [][]byte, offset, size int64) error {
	for span := range w.files.Spans(offset, size) {
		f := w.files.byIndex[span.File]
		if err := w.write(f, sliceBlocks(blocks, span.InRange, span.Size), span.InFile, span.Size); err != nil {
			return w.access.writeFailure(f, w.at.failure("write", f.final, err))
		}
	}
	return nil
}

// write is like writeAt, for an offset in one file. It changes the list of blocks.
func (w *stagedWriter) write(f *file, blocks [][]byte, inFile, size int64) error {
	if f.isFinished() {
		if w.progress.has(int((f.offset + inFile) / w.files.PieceLength)) {
			return errors.New("it is already whole")
		}
		return nil // The piece is being fetched for another file that shares it.
	}
	w.at.staging.BeginWrite()
	defer w.at.staging.EndWrite()
	if err := w.at.holdStaging(f); err != nil {
		return err
	}
	c, err := w.access.acquire(f)
	if err != nil {
		return err
	}
	staged := c.handle.File
	err = f.watch.write(staged, inFile+size, func() error { return localfs.WriteBlocks(staged, blocks, inFile) })
	f.dirty.Store(true)
	f.room.use(size)
	return cmp.Or(err, w.at.handles.Release(c.handle))
}

// flush makes sure that what has been written to f is on the disk.
func (w *stagedWriter) flush(f *file) (err error) {
	if !f.dirty.Swap(false) {
		return nil
	}
	c, err := w.access.acquire(f)
	if errors.Is(err, fs.ErrNotExist) {
		return nil // Someone has taken the file away, which its next use will find.
	}
	if err == nil {
		if !c.finished || runtime.GOOS != "windows" { // Windows flushes only what is open for writing.
			err = c.handle.Sync()
		}
		err = cmp.Or(err, w.at.handles.Release(c.handle))
	}
	if err != nil {
		f.dirty.Store(true)
		return w.at.failure("write", f.final, err)
	}
	return nil
}

// sliceBlocks returns, in a new list, the size bytes of blocks that follow the first skip bytes.
func sliceBlocks(blocks [][]byte, skip, size int64) [][]byte {
	part := make([][]byte, 0, len(blocks))
	for _, b := range blocks {
		length := int64(len(b))
		if from, to := max(skip, 0), min(skip+size, length); from < to {
			part = append(part, b[from:to])
		}
		skip -= length
	}
	return part
}
