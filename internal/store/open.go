package store

import (
	"cmp"
	"context"
	"slices"

	"hither/internal/content"
)

// Options adjust Open. The zero value is valid.
type Options struct {
	// MoveAside lets Open go on when the content's names are taken by files that have nothing
	// in common with it. Each such file is renamed when its replacement is whole.
	MoveAside bool
	// Skip says, for each of the layout's Files, that it is not wanted. Nil skips
	// none. Whatever has a skipped file's name is left alone.
	Skip []bool
	// Record is from an earlier run, and spares the hashing of what has not changed. If a
	// wanted file that it has as whole is gone or has changed, Open fails with a *LossError,
	// unless Repair covers that file.
	Record *Record
	Repair Repair
	// Rivals, if set, returns the other torrents that have a file at the path of one of ours.
	// What is theirs is never moved aside or deleted. Concurrent Commits may call it.
	Rivals func(file int, path string) []Rival
	// Notify, if set, is told what the user should know, such as that a file was moved aside.
	// Concurrent Commits may call it at once. Messages hold names from the torrent, so they
	// may not be safe to print as they are.
	Notify func(message string)
	// Checking, if set, is told how many bytes Open has checked, by one goroutine at a time.
	// It is not called if the folder holds nothing to check.
	Checking func(done, total int64)
}

// notifier returns a function to call in place of Notify, which may be nil.
func (opt Options) notifier() func(message string) {
	if opt.Notify == nil {
		return func(string) {}
	}
	return opt.Notify
}

// Open prepares dir for the content, and checks on all cores what dir already holds of it.
// If that is everything, it writes nothing.
func Open(ctx context.Context, dir string, c *content.Content, opt Options) (*Files, error) {
	if err := c.Verifier.Err(); err != nil {
		return nil, err
	}
	sv, err := newSurvey(dir, c, opt)
	if err != nil {
		return nil, err
	}
	pieces := newPieceCheck(sv)
	a := assessment{survey: sv, pieces: pieces, losses: lossCheck{sv, pieces}, rivals: rivalFinder{sv.at.root, opt.Rivals}}
	if err := a.run(ctx, opt); err != nil {
		return nil, cmp.Or(err, sv.at.close())
	}

	rescue := salvage{survey: sv, pieces: pieces}
	rescue.dropUnwanted()
	committed := make([]bool, c.Pieces())
	for piece, src := range pieces.sources {
		committed[piece] = src != nowhere
	}
	s := newFiles(sv.files, sv.at, committed, opt)
	s.deferredLoss = a.deferredLoss
	if err := cmp.Or(resume(ctx, s, rescue, opt.notifier()), s.CloseIdle()); err != nil {
		return nil, cmp.Or(err, s.Close())
	}
	return s, nil
}

// resume brings the files to the state that an uninterrupted download of the same pieces
// would have reached. It also reserves room for the rest.
func resume(ctx context.Context, s *Files, rescue salvage, notify func(string)) error {
	toFetch := slices.DeleteFunc(slices.Clone(s.files.withData), func(f *file) bool { return f.finished || f.skipped })
	if err := reserveRoom(s.at.root, toFetch, countOtherNames(rescue.survey, toFetch, s.progress.toMake)); err != nil {
		return err
	}
	if len(toFetch) > 0 || rescue.isNeeded() {
		if err := cmp.Or(s.at.makeRoot(), s.at.staging.Hold(s.at.staging.Main())); err != nil {
			return err
		}
		if err := rescue.run(ctx, s.writer, notify); err != nil {
			return err
		}
	}
	if len(toFetch) == 0 {
		return s.finisher.complete()
	}
	return s.finisher.finishReady(ctx, slices.Values(toFetch))
}
