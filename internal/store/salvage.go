package store

import (
	"context"
	"fmt"
	"os"
	"slices"
)

// An unfinished file is read from staging alone. This file deals with the good
// pieces that a survey found under the final name of one.

// stranded returns the extents of piece i that are good, but not where ReadAt looks.
func (sv *survey) stranded(i int) []extent {
	return slices.DeleteFunc(sv.verifiedFromFinals(i), func(e extent) bool { return e.file.finished })
}

// forgoSkipped gives up the stranded pieces that are not wanted, which spares a
// copy of them. They stay where they are for a run that wants them.
func (sv *survey) forgoSkipped() {
	for i := range sv.sources {
		if len(sv.stranded(i)) > 0 && sv.skips(i) {
			sv.sources[i], sv.committed[i] = nowhere, false
		}
	}
}

// salvageable reports whether any piece is stranded.
func (sv *survey) salvageable() bool {
	for i := range sv.sources {
		if len(sv.stranded(i)) > 0 {
			return true
		}
	}
	return false
}

// salvage copies the stranded pieces into staging.
func (sv *survey) salvage(ctx context.Context) error {
	first := slices.IndexFunc(sv.files, func(f *file) bool { return !f.finished && !f.skipped && sv.copies[f].final > 0 })
	if first >= 0 && sv.holdsGoodPiece() {
		sv.notify(fmt.Sprintf("%s holds a damaged or partial copy, starting at %s; keeping its good pieces",
			sv.root.name, sv.files[first].final))
	}
	if !sv.salvageable() {
		return nil
	}
	return sv.eachRun(ctx, nil, func(h *hasher, first, end int) error {
		for i := first; i < end && ctx.Err() == nil; i++ {
			for _, e := range sv.stranded(i) {
				if err := sv.stage(e.span, h.lanes[0].buffer(sv.pieceLength)); err != nil {
					return failure("copy the good pieces of", sv.display(e.name), err)
				}
			}
		}
		return nil
	})
}

// stage copies sp from its file's final name to the staged one, through buf.
func (s *Files) stage(sp span, buf []byte) error {
	return s.handles.use(sp.file.final, func(from *os.File) error {
		return readChunks(from, sp.at, sp.size, buf, func(chunk []byte, at int64) error {
			return s.write(span{file: sp.file, at: at, size: int64(len(chunk))}, [][]byte{chunk})
		})
	})
}
