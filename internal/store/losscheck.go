package store

import (
	"fmt"
	"slices"

	"github.com/dustin/go-humanize/english"

	"hither/internal/store/localfs"
)

// A lossCheck works out which files that should be whole are gone or have changed. Before
// the pieces are hashed, it finds only those that are gone or have another size.
//
// A bad piece does not say which of its files is at fault, so the stamps decide.
type lossCheck struct {
	survey *survey
	pieces *pieceCheck
}

// isLost reports whether f should be under its final name, and is gone or has changed.
func (lc lossCheck) isLost(f *file) bool {
	seen := lc.survey.seen[f.node]
	switch {
	case !f.state.expected() || f.link != nil || f.state == borrowed && !seen.exists:
		return false
	case !seen.exists || seen.size != f.size:
		return true
	case !lc.pieces.done || f.size == 0:
		return false
	case f.state == present:
		return !lc.pieces.isInPlace(f) && !lc.survey.isUnchanged(f)
	}
	return !lc.seemsWhole(f)
}

// seemsWhole reports whether each piece of a file that was whole is either good, or bad
// because of another file in it.
func (lc lossCheck) seemsWhole(f *file) bool {
	hasStaged := lc.survey.copies[f].stagedSize > 0
	for piece, end := lc.survey.files.piecesOf(f); piece < end; piece++ {
		source := lc.pieces.sources[piece]
		goodInFinal := source == preferFinal || source == preferStaged && !hasStaged
		if !goodInFinal && !lc.neighbourIsAtFault(f, piece) {
			return false
		}
	}
	return true
}

// neighbourIsAtFault reports whether another file explains why a piece of f does not verify.
// If f is unchanged, any neighbour that is not both whole and unchanged does. If f has a new
// stamp itself, a new stamp on a neighbour is not enough: the neighbour must have another
// size, lack these bytes, or be a whole file that is skipped.
func (lc lossCheck) neighbourIsAtFault(f *file, piece int) bool {
	sv := lc.survey
	for span := range sv.files.Spans(sv.files.Piece(piece)) {
		other := sv.files.byIndex[span.File]
		if other == f || other.state.whole() && sv.isUnchanged(other) {
			continue
		}
		resized := other.state.whole() && sv.seen[other.node].size != other.size
		if sv.isUnchanged(f) || resized || sv.copyToRead(span, preferFinal) == "" || other.skipped && other.state.whole() {
			return true
		}
	}
	return false
}

// beyondRepair returns the wanted files that are lost and that repair does not cover, and
// the error that describes them. Both are nil if there are none.
func (lc lossCheck) beyondRepair(repair Repair) ([]*file, *LossError) {
	lost := slices.DeleteFunc(lc.survey.files.all(), func(f *file) bool {
		return f.skipped || repair == RepairAll || repair == RepairMade && f.state == made || !lc.isLost(f)
	})
	if len(lost) == 0 {
		return nil, nil
	}
	// The error names a file that was written to, if there is one. A file that has only new
	// attributes may be in the list because it shares a piece with that one.
	written := slices.IndexFunc(lost, func(f *file) bool { return !lc.survey.hasRecordedTime(f) })
	e := lossOf(lc.survey.at, lost[max(written, 0)], false)
	if slices.ContainsFunc(lost, func(f *file) bool { return f.state != made }) {
		e.Needs = RepairAll
	}
	if len(lost) > 1 {
		e.what += fmt.Sprintf(" (and %s)", english.Plural(len(lost)-1, "other file is changed or gone", "other files are changed or gone"))
	}
	return lost, e
}

// missingDisk returns the error for a disk or a download folder that the record knows and
// that is not there, or nil. The content may have been moved to another disk at the same
// path, so finding any of it shows that nothing is missing.
func missingDisk(sv *survey) *LossError {
	r := sv.record
	if r == nil {
		return nil
	}
	for _, mount := range r.Mounts {
		if localfs.IsMountPoint(mount) {
			continue
		}
		if lost, holdsAny := recordedContentUnder(sv, mount); !holdsAny {
			return awaitingFile(notMounted(mount), sv.at, lost)
		}
	}
	if r.Pieces.Count() == 0 {
		return nil
	}
	lost, holdsAny := recordedContentUnder(sv, "")
	if len(r.Mounts) > 0 {
		if lost != nil || sv.seen[nil].exists {
			return nil // Lost files are reported one by one, later.
		}
		what := fmt.Sprintf("its folder %s is gone, with what had been fetched", sv.at.root.Name)
		return awaitingFile(&LossError{Loss: Gone, Needs: RepairMade, what: what}, sv.at, nil)
	}
	// The record was made before mounts were noted, so only the content can show that the disk is there.
	if holdsAny {
		return nil
	}
	what := fmt.Sprintf("none of its content is in %s, whose disk may not be mounted", sv.at.root.Name)
	return awaitingFile(&LossError{Loss: Unmounted, Needs: RepairAll, what: what}, sv.at, lost)
}

// recordedContentUnder reports whether any of the content that the record has under a mount
// point is still there. An empty mount stands for all of them. If none of it is there, it also
// returns one of the files that were whole, if there was one.
func recordedContentUnder(sv *survey, mount string) (lost *file, holdsAny bool) {
	for _, f := range sv.files.withData {
		if mount != "" && !localfs.IsBelow(sv.record.pathOf(f.node), mount) {
			continue
		}
		if f.state.expected() && sv.seen[f.node].exists || sv.copies[f].stagedSize > 0 {
			return nil, true
		}
		if lost == nil && f.state.expected() {
			lost = f
		}
	}
	return lost, false
}

// awaitingFile sets the file that e.MayBeOver looks for, and returns e. That file is lost, or the
// staging folder's version file if lost is nil. Its return shows that the disk is back.
func awaitingFile(e *LossError, at *location, lost *file) *LossError {
	name, size := at.staging.VersionFile()
	if lost != nil {
		name, size = lost.final, lost.size
	}
	e.file, e.Size = at.root.Absolute(name), size
	return e
}
