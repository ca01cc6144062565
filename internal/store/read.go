package store

import (
	"time"

	"hither/internal/store/scan"
)

// A checkedReader reads the content, and never returns what another program has written
// over a committed piece. It hashes a piece only if the file's stamp has changed.
type checkedReader struct {
	files    *fileList
	progress *progress
	access   fileAccess
}

// readAt fills p from an offset in the content.
func (r *checkedReader) readAt(p []byte, offset int64) error {
	return r.eachSpan(p, offset, func(p []byte, f *file, inFile int64) error {
		return r.access.with(f, func(c openCopy) error {
			if err := r.access.readUnchecked(c, p, inFile); err != nil {
				return err
			}
			return r.confirm(c, inFile, int64(len(p)), p)
		})
	})
}

// eachSpan calls read to fill the parts of p that lie in files, and clears the parts that lie in pads.
func (r *checkedReader) eachSpan(p []byte, offset int64, read func(p []byte, f *file, inFile int64) error) error {
	var filled int64
	for span := range r.files.Spans(offset, int64(len(p))) {
		clear(p[filled:span.InRange])
		filled = span.InRange + span.Size
		if err := read(p[span.InRange:filled], r.files.byIndex[span.File], span.InFile); err != nil {
			return err
		}
	}
	clear(p[filled:])
	return nil
}

// confirm fails if another program has changed a committed piece among the size bytes at an
// offset in the file. A caller that has just read those bytes passes them as read. They are
// then what is hashed, so that a write between the read and the check cannot slip through.
func (r *checkedReader) confirm(c openCopy, inFile, size int64, read []byte) error {
	_, changed, err := r.access.observe(c)
	if err != nil || changed == nil {
		return err
	}
	f, pieceLength := c.file, r.files.PieceLength
	quiet := !c.finished || time.Since(changed.since) >= quietTime
	first, end := r.files.piecesOf(f)
	offset := f.offset + inFile
	for piece := int(offset / pieceLength); int64(piece)*pieceLength < offset+size; piece++ {
		if f.watch.isGood(changed, piece-first) || !r.progress.has(piece) {
			continue
		}
		good, err := r.isIntact(piece, c, offset, read)
		switch {
		case err != nil:
			return err
		case !good && c.finished:
			return r.access.lossInUse(f)
		case !good:
			r.progress.uncommit(f)
			return r.access.at.failure("read", f.final, errStagedChanged)
		case quiet:
			f.watch.noteGood(changed, piece-first, end-first)
		}
	}
	return nil
}

// isIntact hashes a piece. It takes the bytes at readOffset from read, the rest of c's file
// from c, and the bytes of other files from those files.
func (r *checkedReader) isIntact(piece int, c openCopy, readOffset int64, read []byte) (bool, error) {
	check := r.files.Verifier.Start(piece)
	offset, size := r.files.Piece(piece)
	buf := make([]byte, min(size, scan.ChunkSize))
	for end := offset + size; offset < end; offset += int64(len(buf)) {
		buf = buf[:min(end-offset, int64(len(buf)))]
		err := r.eachSpan(buf, offset, func(p []byte, f *file, inFile int64) error {
			if f == c.file {
				return r.access.readUnchecked(c, p, inFile)
			}
			return r.access.with(f, func(neighbour openCopy) error { return r.access.readUnchecked(neighbour, p, inFile) })
		})
		if err != nil {
			return false, err
		}
		if from, to := max(offset, readOffset), min(offset+int64(len(buf)), readOffset+int64(len(read))); from < to {
			copy(buf[from-offset:to-offset], read[from-readOffset:])
		}
		check.Add(nil, buf)
	}
	return check.Finish()
}

// neighbourHasChanged reports whether a file other than f that has bytes in a piece is gone or has a new stamp.
func (r *checkedReader) neighbourHasChanged(f *file, piece int) bool {
	for other := range r.files.filesIn(piece) {
		if other == f {
			continue
		}
		var changed *change
		err := r.access.with(other, func(c openCopy) (err error) {
			_, changed, err = r.access.observe(c)
			return err
		})
		if err != nil || changed != nil {
			return true
		}
	}
	return false
}
