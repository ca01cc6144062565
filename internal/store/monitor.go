package store

import (
	"cmp"
	"context"
	"os"
	"time"

	"hither/internal/store/localfs"
)

// A monitor notices changes to whole files that nobody is reading. Its three steps, which are
// suspects, waitUntilQuiet and recheck, are separate so that a caller can limit how many torrents
// hash at once.
type monitor struct {
	files  *fileList
	at     *location
	reader *checkedReader
	next   int // next is the index of the file at which suspects goes on.
}

func (m *monitor) suspects(n int) (looked int, suspects []int) {
	for looked < min(n, len(m.files.byIndex)) {
		f := m.files.byIndex[m.next]
		looked, m.next = looked+1, (m.next+1)%len(m.files.byIndex)
		if f == nil || f.link != nil || !f.isFinished() {
			continue
		}
		found, err := os.Stat(m.at.root.Absolute(f.final))
		if err != nil || found.Size() != f.size || f.size > 0 && !f.watch.knows(localfs.StampOf(found)) {
			suspects = append(suspects, f.index)
		}
	}
	return looked, suspects
}

func (m *monitor) waitUntilQuiet(ctx context.Context, suspects []int) error {
	for _, index := range suspects {
		if err := m.reopen(m.files.byIndex[index]); err != nil {
			return err
		}
	}
	select {
	case <-time.After(quietTime):
	case <-ctx.Done():
	}
	return ctx.Err()
}

// reopen opens whatever file has f's final name now, and gives its stamp to f's watch. It fails if
// the file is gone or has another size.
func (m *monitor) reopen(f *file) error {
	access := m.reader.access
	// This goes by the path, because the download folder may have been moved while it is open.
	if _, err := os.Stat(m.at.root.Absolute(f.final)); err != nil {
		return access.lossInUse(f)
	}
	if err := m.at.handles.Forget(f.final); err != nil { // Another file may have taken the name.
		return err
	}
	return access.with(f, func(c openCopy) error {
		found, _, err := access.observe(c)
		if err == nil && found.Size() != f.size {
			return access.lossInUse(f)
		}
		return err
	})
}

func (m *monitor) recheck(ctx context.Context, suspects []int) error {
	step := m.files.PieceLength
	for _, index := range suspects {
		f := m.files.byIndex[index]
		err := m.reader.access.with(f, func(c openCopy) error {
			_, changed, err := f.watch.observe(c.handle.File)
			for inFile := int64(0); inFile < f.size && err == nil; inFile += step {
				err = cmp.Or(ctx.Err(), m.reader.confirm(c, inFile, min(step, f.size-inFile), nil))
			}
			if err == nil && changed != nil {
				f.watch.noteExamined(changed)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}
