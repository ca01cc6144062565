package agent

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"slices"
	"strings"

	"hither/internal/engine"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// ErrSkipped is what opening a file gives if it is neither fetched nor there.
var ErrSkipped = errors.New("the file is not selected")

// A reader reads a file through the torrent while it arrives, and from the disk once it is whole.
type reader struct {
	ctx          context.Context
	cancel       context.CancelCauseFunc
	d            *Download
	index        int
	offset, size int64
	at           int64
	cursor       *engine.Cursor // It is nil if the file was whole from the start.
	whole        *store.Reader  // It is nil until the file is whole.

	buffer [16 << 10]byte // With it, a small read need not call the torrent's loop.
	ahead  []byte         // It is the part of buffer that has not been read yet.
}

// Find returns the index of the first file with that path, or -1 if there is none.
func (d *Download) Find(info *metainfo.Info, path string) int {
	d.indexing.Do(func() {
		d.byPath = map[string]int{}
		for i, f := range slices.Backward(info.Files) {
			if !f.Pad {
				d.byPath[strings.Join(f.Path, "/")] = i
			}
		}
	})
	if index, ok := d.byPath[path]; ok {
		return index
	}
	return -1
}

// Open returns a file of the torrent, by its index. A read waits for the piece that it
// needs, which is fetched first, or until ctx ends.
func (d *Download) Open(ctx context.Context, index int) (io.ReadSeekCloser, error) {
	info, err := d.Info(ctx)
	if err != nil {
		return nil, err
	}
	r := &reader{d: d, index: index, offset: info.Files[index].Offset, size: info.Files[index].Size}
	r.ctx, r.cancel = context.WithCancelCause(ctx)
	if r.size > 0 {
		err = r.openIfWhole()
	}
	if err == nil && r.whole == nil && d.skips(index) {
		err = ErrSkipped
	}
	if err != nil {
		r.cancel(err)
		return nil, err
	}
	if r.whole == nil {
		r.cursor = d.torrent.NewCursor()
	}
	return r, nil
}

func (d *Download) skips(file int) bool {
	d.choosing.Lock()
	defer d.choosing.Unlock()
	return d.priorities.Of(file) == Skip
}

func (r *reader) openIfWhole() error {
	if r.whole != nil {
		return nil
	}
	whole, err := r.d.files.OpenWhole(r.index)
	if errors.Is(err, store.ErrNotWhole) {
		return nil
	} else if err != nil {
		return err
	}
	r.whole = whole
	context.AfterFunc(r.ctx, func() { whole.Close() })
	return nil
}

func (r *reader) Read(p []byte) (n int, err error) {
	switch {
	case r.ctx.Err() != nil:
		return 0, context.Cause(r.ctx)
	case r.at >= r.size:
		return 0, io.EOF
	case len(r.ahead) == 0 && len(p) >= len(r.buffer):
		n, err = r.readAt(p)
	case len(r.ahead) == 0:
		if n, err = r.readAt(r.buffer[:]); err != nil {
			return 0, err
		}
		r.ahead = r.buffer[:n]
		fallthrough
	default:
		n = copy(p, r.ahead)
		r.ahead = r.ahead[n:]
	}
	r.at += int64(n)
	return n, err
}

func (r *reader) readAt(p []byte) (int, error) {
	p = p[:min(int64(len(p)), r.size-r.at)]
	if err := r.openIfWhole(); err != nil {
		return 0, err
	}
	if r.whole == nil {
		n, err := r.cursor.ReadAt(r.ctx, p, r.offset+r.at, r.offset+r.size)
		if !errors.Is(err, engine.ErrStopped) {
			return n, err
		}
		<-r.d.torrent.Done() // The file may become whole as the torrent stops.
		if openErr := r.openIfWhole(); r.whole == nil {
			return 0, cmp.Or(openErr, r.d.torrent.Err(), err)
		}
	}
	return r.whole.ReadAt(p, r.at)
}

func (r *reader) Seek(offset int64, whence int) (int64, error) {
	switch whence {
	case io.SeekCurrent:
		offset += r.at
	case io.SeekEnd:
		offset += r.size
	}
	if offset < 0 || whence < io.SeekStart || whence > io.SeekEnd {
		return 0, fs.ErrInvalid
	}
	r.at, r.ahead = offset, nil
	return offset, nil
}

// Close also ends a read that waits.
func (r *reader) Close() error {
	r.cancel(fs.ErrClosed)
	if r.cursor != nil {
		r.cursor.Close()
	}
	return nil
}
