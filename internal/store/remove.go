package store

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"slices"

	"hither/internal/base/bitset"
	"hither/internal/content"
	"hither/internal/store/names"
)

// A Removal counts what became of the files that were under a torrent's names.
type Removal struct {
	Deleted    int
	Unfinished int // These were staged files, which are all deleted.
	// The rest were kept.
	Shared     int // Other torrents use them, and Users names those torrents.
	Changed    int // They are not what the torrent last verified.
	Unverified int // They may be unchanged, but share a piece with a file that is lost.
	Unowned    int // They were never the torrent's, or are reached through a link of the user's.
	Users      []string
}

// Remove deletes what is still the torrent's alone: the whole files that it made or took
// over, its staging folder, and the folders that this leaves empty. A file that the record
// cannot vouch for is hashed first. Of the options it uses Skip, Record and Rivals.
func Remove(ctx context.Context, dir string, c *content.Content, opt Options) (Removal, error) {
	sv, err := newSurvey(dir, c, opt)
	if err != nil {
		return Removal{}, err
	}
	pieces := newPieceCheck(sv)
	r := remover{survey: sv, pieces: pieces, losses: lossCheck{sv, pieces}, rivals: rivalFinder{sv.at.root, opt.Rivals}}
	err = cmp.Or(r.run(ctx), sv.at.close())
	return r.result, err
}

// A remover decides which files are the torrent's to delete, and deletes them.
type remover struct {
	survey *survey
	pieces *pieceCheck
	losses lossCheck
	rivals rivalFinder
	result Removal
}

// run goes on after a file that it cannot delete, and returns the first such error.
func (r *remover) run(ctx context.Context) (err error) {
	sv, at := r.survey, r.survey.at
	if err := sv.findCopies(); err != nil {
		return err
	}
	if missing := missingDisk(sv); missing != nil && missing.Loss == Unmounted {
		return missing
	}
	existing := slices.DeleteFunc(sv.files.all(), func(f *file) bool { return !sv.seen[f.node].exists })
	if err := r.hashUncertain(ctx, existing); err != nil {
		return err
	}
	if err := at.handles.CloseAll(); err != nil {
		return err
	}

	mayBeEmpty := map[*names.Node]bool{}
	for _, f := range existing {
		if r.countIfKept(f) {
			continue
		}
		if removeErr := at.root.Remove(f.final); removeErr != nil && !errors.Is(removeErr, fs.ErrNotExist) {
			err = cmp.Or(err, at.failure("remove", f.final, removeErr))
			continue
		}
		r.result.Deleted++
		mayBeEmpty[f.node.Parent] = true
	}
	for f, c := range sv.copies {
		if c.stagedSize > 0 {
			_ = at.root.Remove(at.draftName(f)) // There is a draft only if a copy to another disk was cut off.
		}
		if c.stagedSize > 0 && !f.skipped {
			r.result.Unfinished++
		}
	}
	err = cmp.Or(err, at.staging.Remove())
	// Going backwards takes each folder before its parent. Remove refuses one that is not empty.
	for _, n := range slices.Backward(sv.files.tree.Nodes()) {
		if mayBeEmpty[n] && !at.root.IsLinked(n.Path()) && at.root.Remove(n.Path()) == nil {
			mayBeEmpty[n.Parent] = true
		}
	}
	return err
}

// hashUncertain hashes the pieces of those files that may be the torrent's, but whose stamps do not prove it.
func (r *remover) hashUncertain(ctx context.Context, files []*file) error {
	sv := r.survey
	uncertain := bitset.New(sv.files.Pieces())
	for _, f := range files {
		if f.size == 0 || !r.mayOwn(f) || sv.seen[f.node].size != f.size || r.stampProvesOurs(f) {
			continue
		}
		for piece, end := sv.files.piecesOf(f); piece < end; piece++ {
			uncertain.Add(piece)
		}
	}
	if uncertain.Count() == 0 || sv.files.Verifier.Err() != nil {
		return nil
	}
	return r.pieces.hash(ctx, uncertain, nil)
}

// countIfKept reports whether the file under f's name must be kept, and if so counts it under its reason.
func (r *remover) countIfKept(f *file) bool {
	sv, rivals := r.survey, r.rivals.of(f)
	switch {
	case len(rivals) > 0:
		r.result.Shared++
		for _, rival := range rivals {
			if !slices.Contains(r.result.Users, rival.Name) {
				r.result.Users = append(r.result.Users, rival.Name)
			}
		}
	case !r.mayOwn(f):
		r.result.Unowned++
	case r.isOurs(f) && r.isStillAsSurveyed(f):
		return false
	case f.state.expected() && f.size > 0 && !r.pieces.differs(f) && (r.losses.seemsWhole(f) || sv.hasRecordedTime(f)):
		r.result.Unverified++
	case f.state.owned() || f.state == replacing || f.state == present && !sv.isUnchanged(f):
		r.result.Changed++
	default:
		r.result.Unowned++
	}
	return true
}

// mayOwn reports whether the file under f's name is the torrent's, provided that it verifies.
// Like rm, a removal does not follow the user's links to content that was there before.
func (r *remover) mayOwn(f *file) bool {
	madeByUs := f.state == made || f.state.toBeMade()
	if r.survey.seen[f.node].linked {
		return madeByUs && !r.survey.at.root.IsLinked(f.final)
	}
	return madeByUs || f.state == takenOver || f.state == present
}

// stampProvesOurs reports whether the record alone shows that f is the torrent's and unchanged.
func (r *remover) stampProvesOurs(f *file) bool {
	return f.state.owned() && f.link == nil && r.survey.isUnchanged(f) && !r.survey.record.file(f.index).Stamp.IsWeak()
}

// isOurs reports whether what is under f's name is verified as the torrent's. Any empty file
// verifies, so an empty file that was merely there when the torrent was added counts only if
// the content beside it is the torrent's.
func (r *remover) isOurs(f *file) bool {
	if r.pieces.isInPlace(f) {
		return f.size > 0 || f.state != present || len(r.survey.files.withData) == 0 || r.pieces.anyGoodInFinals()
	}
	return r.stampProvesOurs(f) || f.state.owned() && f.size > 0 && r.survey.isUnchanged(f) && r.losses.seemsWhole(f)
}

// isStillAsSurveyed reports whether nobody has written to f since the survey. The hashing may have taken long.
func (r *remover) isStillAsSurveyed(f *file) bool {
	return f.link != nil || r.survey.at.root.Stamp(f.final).Modified == r.survey.seen[f.node].stamp.Modified
}
