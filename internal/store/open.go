package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"hither/internal/wire/metainfo"
)

// Options adjust Open. The zero value is valid.
type Options struct {
	// MoveAside lets Open go on when the torrent's names are held by files that
	// have nothing in common with it. Each is renamed when its successor is whole.
	MoveAside bool
	// Skip says, for each of the torrent's Files, that it is not wanted. Nil skips
	// none. Whatever holds a skipped file's name is left alone.
	Skip []bool
	// Record, from an earlier run, spares the hashing of what has not changed. If a wanted
	// file that it has whole is gone or has changed, Open fails with a *LossError, unless
	// Repair covers that file.
	Record *Record
	Repair Repair
	// Rivals, if set, returns the other torrents that have a file at the path of this one's
	// file. What is theirs is never moved aside or deleted. Concurrent Commits may call it.
	Rivals func(file int, path string) []Rival
	// Notify is told what the user should know, such as that a file was moved
	// aside. Concurrent Commits may call it at once. Messages hold names from
	// the torrent.
	Notify func(msg string)
	// Checking is told, one call at a time, how many bytes Open has checked. It
	// is not called if dir holds nothing to check.
	Checking func(done, total int64)
}

// Open prepares dir for the torrent, and checks on all cores what dir already
// holds of it. If that is everything, Open writes nothing.
func Open(ctx context.Context, dir string, info *metainfo.Info, opt Options) (*Files, error) {
	if err := info.Flaw(); err != nil {
		return nil, err
	}
	if !info.Verifiable() {
		return nil, errors.New("this v2 torrent lacks its piece layers, so its content cannot be checked")
	}
	sv, err := lookAt(dir, info, opt)
	if err != nil {
		return nil, err
	}
	if err = sv.assess(ctx, opt); err == nil {
		err = sv.resume(ctx)
	}
	if err = cmp.Or(err, sv.Rest()); err != nil {
		return nil, cmp.Or(err, sv.Close())
	}
	return sv.Files, nil
}

// OpenComplete opens, for reading only and with no check, the content that
// Create has just made info from. Like Create it follows symbolic links.
func OpenComplete(path string, info *metainfo.Info) (*Files, error) {
	s := &Files{content: content{length: info.Length, pieceLength: info.PieceLength}, info: info, handles: newHandles(openForReading)}
	for _, f := range info.Files {
		if f.Pad || f.Size == 0 {
			continue
		}
		below := filepath.Join(f.Path[1:]...)
		if below != "" && !filepath.IsLocal(below) {
			return nil, fmt.Errorf("the torrent was not made from %s: %q is outside it", path, below)
		}
		whole := &file{offset: f.Offset, size: f.Size, final: filepath.Join(path, below), finished: true}
		found, err := os.Stat(whole.final)
		if err != nil {
			return nil, failure("read", whole.final, err)
		}
		whole.watch.trust(stampOf(found))
		s.files = append(s.files, whole)
	}
	s.committed = slices.Repeat([]bool{true}, s.pieces())
	return s, nil
}

// assess finds out what the folder holds, and fails if the download must not go on there.
// It changes no content.
func (sv *survey) assess(ctx context.Context, opt Options) error {
	if err := sv.findStaged(); err != nil {
		return err
	}
	if away := sv.missingDisk(); away != nil && opt.Repair < away.Needs {
		return away
	}
	if err := sv.refuseLosses(opt.Repair); err != nil {
		return err // This much is known without hashing.
	}
	if err := sv.refuseObstacles(); err != nil {
		return err
	}
	if err := sv.check(ctx, nil, opt.Checking); err != nil {
		return err
	}
	if err := sv.refuseLosses(opt.Repair); err != nil {
		return err
	}
	all := slices.Concat(sv.files, sv.empties)
	lost := map[*file]bool{}
	for _, f := range all { // This looks at the neighbours' states, which conclude changes.
		if sv.lost(f) {
			lost[f] = true
		}
	}
	for _, f := range all {
		sv.conclude(f, lost[f])
	}
	if err := sv.refuseConflicts(); err != nil {
		return err
	}
	if f := sv.foreign(); f != nil && !opt.MoveAside {
		return fmt.Errorf("%s already exists and is not this torrent's; move it, or pass --move-aside to have it renamed", sv.display(f.final))
	}
	return nil
}

// conclude takes in what the check has shown of f.
func (sv *survey) conclude(f *file, lost bool) {
	recorded := sv.record.file(f.index)
	f.missing, f.finished = sv.standing(f)
	stays := f.state.whole() && !lost && (sv.seen[f.node].exists || f.state.owned()) // A link that the user has deleted is not made again.
	f.finished = f.finished || stays
	switch {
	case stays && f.state.owned():
	case lost && f.skipped:
		f.lastWhole = recorded.Stamp
	case f.finished && (f.state == fetching || f.state == replacing):
		f.state = made
	case f.finished && f.skipped:
		f.state = borrowed
	case f.finished:
		f.state = takenOver
	case lost:
		f.state = replacing
	case f.state == fetching || f.state == replacing:
	case f.skipped:
		f.state = untouched
	default:
		f.state = fetching
	}
	if f.finished {
		f.watch.trust(sv.seen[f.node].stamp)
		if f.missing > 0 && !sv.unchanged(f) { // Its ends cannot be checked until its neighbours are back.
			f.watch.verified, f.watch.examined, f.watch.doubt = recorded.Stamp, f.watch.seen, new(doubt)
		}
		return
	}
	if f.state == present {
		f.watch.trust(recorded.Stamp)
	} else if staged := sv.copies[f]; staged.staged > 0 {
		f.watch.trust(staged.stamp)
		f.watch.reach = min(staged.staged, f.size)
		f.dirty.Store(true) // A killed run may not have flushed it.
		if sv.vouchedFor[f] && !recorded.Stamp.matches(staged.stamp) {
			// After a kill these were our own last writes. To hash the file now would delay the start.
			f.watch.verified, f.watch.doubt = recorded.Stamp, new(doubt)
		}
	}
}

// resume brings the files to the state that an unbroken download of the pieces in the
// folder would have reached.
func (sv *survey) resume(ctx context.Context) error {
	var toFetch []*file
	for _, f := range sv.files {
		if !f.finished {
			sv.notWhole++
		}
		if !f.finished && !f.skipped {
			toFetch = append(toFetch, f)
		}
	}
	sv.unfinished = len(toFetch)
	sv.toMake = slices.DeleteFunc(slices.Clone(sv.empties), func(f *file) bool { return f.finished || f.skipped })
	sv.committed = sv.have()
	sv.forgoSkipped()
	if err := sv.promiseRoom(toFetch, sv.namesToMake(toFetch)); err != nil {
		return err
	}
	if len(toFetch) == 0 && !sv.salvageable() {
		return sv.complete()
	}
	if err := cmp.Or(sv.makeFolder(), sv.staging.hold(sv.staging.name)); err != nil {
		return err
	}
	if err := sv.salvage(ctx); err != nil {
		return err
	}
	if len(toFetch) == 0 {
		return sv.complete()
	}
	return sv.finishWhole(ctx, slices.Values(toFetch))
}

// makeFolder makes the download folder if need be.
func (s *Files) makeFolder() error {
	if err := os.MkdirAll(s.root.path, 0o777); err != nil {
		return failure("create the folder", s.root.name, err)
	}
	return nil
}
