package store

import (
	"context"
	"slices"

	"hither/internal/base/bitset"
	"hither/internal/content"
	"hither/internal/store/scan"
)

// A pieceCheck finds out which pieces a surveyed folder holds, and in which copies of the files.
type pieceCheck struct {
	survey  *survey
	done    bool     // The pieces have been checked. Until then, every source is nowhere.
	sources []source // This has, for each piece, the choice of copies in which it is good.
	// unhashed has the staged files of which some piece was accepted from the record, without hashing.
	unhashed map[*file]bool
}

func newPieceCheck(sv *survey) *pieceCheck {
	return &pieceCheck{survey: sv, sources: make([]source, sv.files.Pieces()), unhashed: map[*file]bool{}}
}

// checkAll finds a source for every piece that has one. It hashes only what the record cannot vouch for.
func (pc *pieceCheck) checkAll(ctx context.Context, progress func(done, total int64)) error {
	if len(pc.survey.copies) == 0 {
		progress = nil // Only pieces that are all padding can be good, and that takes no time.
	}
	pc.acceptRecord()
	return pc.hash(ctx, nil, progress)
}

// acceptRecord accepts each piece that the record has, provided that its whole files have not
// changed and that its other files are still in the same staging folder.
func (pc *pieceCheck) acceptRecord() {
	sv, r := pc.survey, pc.survey.record
	if r == nil || len(r.Files) != len(sv.files.byIndex) {
		return
	}
	sameStaging := r.Staging == sv.at.staging.MadeAt()
	needsHashing := func(e scan.Extent) bool {
		f, wasWhole := sv.files.byIndex[e.File], r.Files[e.File].State.whole()
		if e.Name == f.staged {
			return wasWhole || !sameStaging
		}
		return !wasWhole || !sv.isUnchanged(f)
	}
	for piece := range pc.sources {
		if !r.Has(piece) {
			continue
		}
		extents, ok := pc.extents(piece, preferStaged)
		if !ok || slices.ContainsFunc(extents, needsHashing) {
			continue
		}
		pc.sources[piece] = preferStaged
		for _, e := range extents {
			if f := sv.files.byIndex[e.File]; e.Name == f.staged {
				pc.unhashed[f] = true
			}
		}
	}
}

// hash hashes the pieces that have no source yet. If only is not nil, it passes over the pieces
// outside that set. It tries the final copies first, and then the staged ones.
func (pc *pieceCheck) hash(ctx context.Context, only bitset.Set, progress func(done, total int64)) error {
	pc.done = true
	return pc.scanSource().EachRun(ctx, progress, func(r *scan.Reader, first, end int) error {
		for _, src := range []source{preferFinal, preferStaged} {
			var (
				tasks  []scan.Task
				checks [scan.MaxRun]content.Check
			)
			for piece := first; piece < end; piece++ {
				if only != nil && !only.Has(piece) {
					continue
				}
				if extents, ok := pc.untriedExtents(piece, src); ok {
					checks[piece-first] = pc.survey.files.Verifier.Start(piece)
					tasks = append(tasks, scan.Task{Extents: extents, Digest: checks[piece-first]})
				}
			}
			if err := r.Read(ctx, tasks); err != nil {
				return err
			}
			for i, check := range checks {
				if check == nil {
					continue
				}
				if good, err := check.Finish(); err != nil {
					return err
				} else if good {
					pc.sources[first+i] = src
				}
			}
		}
		return nil
	})
}

func (pc *pieceCheck) scanSource() scan.Source {
	return scan.Source{Layout: &pc.survey.files.Layout, Files: pc.survey.at.handles, Display: pc.survey.at.root.Display}
}

// untriedExtents is like extents, but also returns false if the piece has a source already,
// or if src would read the same bytes as preferFinal has.
func (pc *pieceCheck) untriedExtents(piece int, src source) (extents []scan.Extent, ok bool) {
	if pc.sources[piece] != nowhere {
		return nil, false
	}
	extents, ok = pc.extents(piece, src)
	if ok && src == preferStaged {
		tried, _ := pc.extents(piece, preferFinal)
		ok = !slices.Equal(extents, tried)
	}
	return extents, ok
}

// extents returns where src reads a piece from. It returns false if no copy has some part of the piece.
func (pc *pieceCheck) extents(piece int, src source) (extents []scan.Extent, ok bool) {
	files := pc.survey.files
	for span := range files.Spans(files.Piece(piece)) {
		name := pc.survey.copyToRead(span, src)
		if name == "" {
			return nil, false
		}
		extents = append(extents, scan.Extent{Span: span, Name: name})
	}
	return extents, true
}

// goodInFinals returns the extents of a piece that were found good under final names.
func (pc *pieceCheck) goodInFinals(piece int) []scan.Extent {
	if pc.sources[piece] == nowhere {
		return nil
	}
	extents, _ := pc.extents(piece, pc.sources[piece])
	return slices.DeleteFunc(extents, func(e scan.Extent) bool { return e.Name != pc.survey.files.byIndex[e.File].final })
}

// anyGoodInFinals reports whether any piece was found good under final names, which shows
// that the files there are a copy of this content.
func (pc *pieceCheck) anyGoodInFinals() bool {
	for piece := range pc.sources {
		if len(pc.goodInFinals(piece)) > 0 {
			return true
		}
	}
	return false
}

// lacksAny reports whether some piece of f has no source.
func (pc *pieceCheck) lacksAny(f *file) bool {
	first, end := pc.survey.files.piecesOf(f)
	return f.size > 0 && slices.Contains(pc.sources[first:end], nowhere)
}

// isInPlace reports whether what is under f's final name has been found to be f, in full.
func (pc *pieceCheck) isInPlace(f *file) bool {
	sv := pc.survey
	if f.size == 0 {
		seen := sv.seen[f.node]
		return seen.exists && seen.size == 0 && (f.link == nil || hasRightLink(sv.at.root, sv.files.tree, f))
	}
	c := sv.copies[f]
	first, end := sv.files.piecesOf(f)
	notInFinal := func(src source) bool { return src == nowhere || src == preferStaged && c.stagedSize > 0 }
	return c.finalSize == f.size && !slices.ContainsFunc(pc.sources[first:end], notInFinal)
}

// differs reports whether something is under f's final name that is certainly not f: it has
// another size, or a bad piece that no other file shares.
func (pc *pieceCheck) differs(f *file) bool {
	seen := pc.survey.seen[f.node]
	if !seen.exists || f.link != nil {
		return false
	}
	if seen.size != f.size {
		return true
	}
	for piece, end := pc.survey.files.piecesOf(f); f.size > 0 && piece < end; piece++ {
		if pc.sources[piece] == nowhere && !pc.survey.files.hasMoreFilesThan(1, piece) {
			return true
		}
	}
	return false
}
