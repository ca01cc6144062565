package store

import (
	"context"
	"fmt"
	"os"
	"slices"

	"hither/internal/store/scan"
)

// A salvage saves the good pieces of damaged or partial files that are under their final
// names. An unfinished file is read only from its staged copy, so it copies them there.
type salvage struct {
	survey *survey
	pieces *pieceCheck
}

// misplaced returns the extents of a piece that are good, but are under the final name of an unfinished file.
func (s salvage) misplaced(piece int) []scan.Extent {
	return slices.DeleteFunc(s.pieces.goodInFinals(piece), func(e scan.Extent) bool { return s.survey.files.byIndex[e.File].finished })
}

// dropUnwanted treats the misplaced pieces that are not wanted as missing, which spares
// copying them. They stay where they are, for a run that wants them.
func (s salvage) dropUnwanted() {
	for piece := range s.pieces.sources {
		if len(s.misplaced(piece)) > 0 && isUnwanted(s.survey.files, piece, true) {
			s.pieces.sources[piece] = nowhere
		}
	}
}

// isNeeded reports whether any piece is misplaced.
func (s salvage) isNeeded() bool {
	for piece := range s.pieces.sources {
		if len(s.misplaced(piece)) > 0 {
			return true
		}
	}
	return false
}

// run tells the user of a damaged copy, and copies the misplaced pieces into staging.
func (s salvage) run(ctx context.Context, w *stagedWriter, notify func(string)) error {
	files, at := s.survey.files, s.survey.at
	damaged := slices.IndexFunc(files.withData, func(f *file) bool { return !f.finished && !f.skipped && s.survey.copies[f].finalSize > 0 })
	if damaged >= 0 && s.pieces.anyGoodInFinals() {
		notify(fmt.Sprintf("%s holds a damaged or partial copy, starting at %s; keeping its good pieces", at.root.Name, files.withData[damaged].final))
	}
	if !s.isNeeded() {
		return nil
	}
	return s.pieces.scanSource().EachRun(ctx, nil, func(r *scan.Reader, first, end int) error {
		for piece := first; piece < end && ctx.Err() == nil; piece++ {
			for _, e := range s.misplaced(piece) {
				err := at.handles.Use(e.Name, func(final *os.File) error {
					return readChunks(final, e.InFile, e.Size, r.Buffer(), func(chunk []byte, inFile int64) error {
						return w.write(files.byIndex[e.File], [][]byte{chunk}, inFile, int64(len(chunk)))
					})
				})
				if err != nil {
					return at.failure("copy the good pieces of", e.Name, err)
				}
			}
		}
		return nil
	})
}
