package store

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"

	"hither/internal/base/bitset"
	"hither/internal/wire/metainfo"
)

// A Removal says what became of the files that stood under a torrent's names.
type Removal struct {
	Deleted    int
	Unfinished int // staged files, which are all deleted
	// The rest were kept.
	Shared     int // Other torrents use them, and Users names those.
	Changed    int // They are not what the torrent last verified.
	Unverified int // They may be, but share a piece with a file that is lost.
	Unowned    int // They were never the torrent's, or are reached through a link of the user's.
	Users      []string
}

// Remove deletes what is still the torrent's alone: the whole files that it made or took
// over, its staging folder, and the folders that this leaves empty. A file that the record
// cannot vouch for is hashed first. Of the options it takes Skip, Record and Rivals.
func Remove(ctx context.Context, dir string, info *metainfo.Info, opt Options) (done Removal, err error) {
	sv, err := lookAt(dir, info, opt)
	if err != nil {
		return done, err
	}
	defer func() { err = cmp.Or(err, sv.Close()) }()
	if err := sv.findStaged(); err != nil {
		return done, err
	}
	if away := sv.missingDisk(); away != nil && away.Loss == Away {
		return done, away
	}
	files := slices.DeleteFunc(slices.Concat(sv.files, sv.empties), func(f *file) bool { return !sv.seen[f.node].exists })
	if err := sv.checkUnvouched(ctx, files); err != nil {
		return done, err
	}
	if err := sv.handles.close(); err != nil {
		return done, err
	}
	emptied := map[*node]bool{}
	for _, f := range files {
		if deleted, deleteErr := sv.removeIfOurs(f, &done); deleted {
			emptied[f.node.parent] = true
		} else {
			err = cmp.Or(err, deleteErr)
		}
	}
	for f, c := range sv.copies {
		if c.staged > 0 {
			_ = sv.root.Remove(sv.draftName(f)) // There is one only if a copy to another disk was cut off.
		}
		if c.staged > 0 && !f.skipped {
			done.Unfinished++
		}
	}
	err = cmp.Or(err, sv.staging.remove())
	for _, n := range slices.Backward(sv.tree.nodes) {
		if emptied[n] && sv.root.linkedFolders[n.path()] == "" && sv.root.Remove(n.path()) == nil {
			emptied[n.parent] = true
		}
	}
	return done, err
}

// mayOwn reports whether the file under f's name is the torrent's, provided that it verifies.
// Like rm, removal does not follow the user's links to content that was there before.
func (sv *survey) mayOwn(f *file) bool {
	ours := f.state == made || f.state == fetching || f.state == replacing
	if sv.seen[f.node].linked {
		return ours && !sv.root.linkedFiles[f.final]
	}
	return ours || f.state == takenOver || f.state == present
}

func (sv *survey) isVouchedFor(f *file) bool {
	return f.state.owned() && f.link == nil && sv.unchanged(f) && !sv.record.file(f.index).Stamp.isWeak()
}

// isOurs reports whether what stands under f's name is verified as the torrent's. Any empty
// file verifies, so one that was only seen counts if the content beside it is the torrent's.
func (sv *survey) isOurs(f *file) bool {
	if _, inPlace := sv.standing(f); inPlace {
		return f.size > 0 || f.state != present || len(sv.files) == 0 || sv.holdsGoodPiece()
	}
	return sv.isVouchedFor(f) || f.state.owned() && f.size > 0 && sv.unchanged(f) && sv.seemsWhole(f)
}

// checkUnvouched hashes the pieces of those files whose stamps do not show that they are the torrent's.
func (sv *survey) checkUnvouched(ctx context.Context, files []*file) error {
	pieces := bitset.New(sv.pieces())
	for _, f := range files {
		if f.size == 0 || !sv.mayOwn(f) || sv.seen[f.node].size != f.size || sv.isVouchedFor(f) {
			continue
		}
		for piece, end := sv.piecesOf(f); piece < end; piece++ {
			pieces.Add(piece)
		}
	}
	if !sv.info.Verifiable() || pieces.Count() == 0 {
		return nil
	}
	return sv.check(ctx, pieces, nil)
}

func (sv *survey) removeIfOurs(f *file, done *Removal) (deleted bool, err error) {
	rivals := sv.rivalsOf(f)
	switch {
	case len(rivals) > 0:
		done.Shared++
		for _, r := range rivals {
			if !slices.Contains(done.Users, r.Name) {
				done.Users = append(done.Users, r.Name)
			}
		}
		return false, nil
	case !sv.mayOwn(f):
		done.Unowned++
		return false, nil
	case sv.isOurs(f) && sv.isStillAsSeen(f):
	case f.state.expected() && f.size > 0 && !sv.differs(f) && (sv.seemsWhole(f) || sv.hasItsOldTime(f)):
		done.Unverified++
		return false, nil
	case f.state.owned() || f.state == replacing || f.state == present && !sv.unchanged(f):
		done.Changed++
		return false, nil
	default:
		done.Unowned++
		return false, nil
	}
	if err := sv.root.Remove(f.final); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return false, failure("remove", sv.display(f.final), err)
	}
	done.Deleted++
	return true, nil
}

// isStillAsSeen reports whether nobody has written to f since the survey, which may have taken long.
func (sv *survey) isStillAsSeen(f *file) bool {
	return f.link != nil || sv.root.stamp(f.final).Modified == sv.seen[f.node].stamp.Modified
}

// draftName is where f is copied to if it cannot be renamed from staging.
func (s *Files) draftName(f *file) string {
	return filepath.Join(filepath.Dir(f.final), stagingName(s.info.ID())+"-"+filepath.Base(f.staged))
}
