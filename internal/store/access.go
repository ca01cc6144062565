package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"hither/internal/store/handles"
)

var (
	errStagedLost    = errors.New("its unfinished copy was deleted or cut short; run again to fetch what was lost")
	errStagedChanged = errors.New("another program wrote to its unfinished copy; run again to fetch what was lost")
)

// An openCopy is a file together with the copy of it that is open: the staged one, or the whole one.
type openCopy struct {
	file     *file
	handle   *handles.Handle
	finished bool
}

// fileAccess opens each file under the name that it has at the moment, and explains the errors.
type fileAccess struct {
	at       *location
	progress *progress
}

// acquire opens f. If that succeeds, the caller must release the copy's handle.
func (a fileAccess) acquire(f *file) (openCopy, error) {
	f.naming.Lock()
	defer f.naming.Unlock()
	name := f.staged
	if f.finished {
		name = f.final
	}
	h, err := a.at.handles.Acquire(name)
	return openCopy{f, h, f.finished}, err
}

// with calls read with f open.
func (a fileAccess) with(f *file, read func(openCopy) error) error {
	c, err := a.acquire(f)
	if err != nil {
		return a.readFailure(c, err)
	}
	err = read(c)
	if closeErr := a.at.handles.Release(c.handle); err == nil && closeErr != nil {
		return a.readFailure(c, closeErr)
	}
	return err
}

// readUnchecked fills p from an offset in the file, whatever the bytes there are.
func (a fileAccess) readUnchecked(c openCopy, p []byte, inFile int64) error {
	if _, err := c.handle.ReadAt(p, inFile); err != nil {
		return a.readFailure(c, err)
	}
	return nil
}

// observe is watch.observe, with its error explained.
func (a fileAccess) observe(c openCopy) (fs.FileInfo, *change, error) {
	found, changed, err := c.file.watch.observe(c.handle.File)
	if err != nil {
		return nil, nil, a.readFailure(c, err)
	}
	return found, changed, nil
}

// readFailure explains the error of a read.
func (a fileAccess) readFailure(c openCopy, err error) error {
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, io.EOF) {
		if c.finished {
			return a.lossInUse(c.file)
		}
		err = errStagedLost
	}
	return a.at.placement.explainByMounts(a.at.failure("read", c.file.final, err))
}

// writeFailure replaces the error of a step on f if its staged copy or its disk has gone.
func (a fileAccess) writeFailure(f *file, err error) error {
	if errors.Is(err, fs.ErrNotExist) && a.at.root.Stamp(f.staged).IsZero() {
		err = a.at.failure("write", f.final, errStagedLost)
	}
	return a.at.placement.explainByMounts(err)
}

// loss describes what has become of f, which was whole.
func (a fileAccess) loss(f *file) *LossError { return lossOf(a.at, f, a.progress.isSkipped(f)) }

// lossInUse is like loss, for a file that was found to be lost as it was being read.
func (a fileAccess) lossInUse(f *file) error {
	e := a.loss(f)
	if e.Loss == Changed {
		e.what = fmt.Sprintf("cannot read %s: it changed while in use", a.at.root.Display(f.final))
	}
	return a.at.placement.explainByMounts(e)
}

// readChunks reads the size bytes of f at offset through buf, and hands each chunk to
// use along with its offset.
func readChunks(f *os.File, offset, size int64, buf []byte, use func(chunk []byte, offset int64) error) error {
	for end := offset + size; offset < end; offset += int64(len(buf)) {
		chunk := buf[:min(end-offset, int64(len(buf)))]
		if _, err := f.ReadAt(chunk, offset); err != nil {
			return err
		}
		if err := use(chunk, offset); err != nil {
			return err
		}
	}
	return nil
}
