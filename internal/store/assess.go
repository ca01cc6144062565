package store

import (
	"context"
	"fmt"
	"slices"
)

// An assessment decides whether a download may go on in a surveyed folder, and sets the state
// in which each file starts. It changes no content.
type assessment struct {
	survey *survey
	pieces *pieceCheck
	losses lossCheck
	rivals rivalFinder

	// deferredLoss is set if wanted files are lost, and have been skipped so that others can be fetched.
	deferredLoss *LossError
}

// run fails if the download must not go on.
func (a *assessment) run(ctx context.Context, opt Options) error {
	if err := a.survey.findCopies(); err != nil {
		return err
	}
	if missing := missingDisk(a.survey); missing != nil && opt.Repair < missing.Needs {
		return missing
	}
	// Files that are gone or have another size are refused now, without waiting for the hashing.
	if err := a.refuseLosses(opt.Repair); err != nil {
		return err
	}
	all := a.survey.files.all()
	for _, f := range all {
		if obstacle := a.survey.seen[f.node].obstacle; obstacle != nil && !f.skipped {
			return obstacle
		}
	}
	if err := a.pieces.checkAll(ctx, opt.Checking); err != nil {
		return err
	}
	if err := a.refuseLosses(opt.Repair); err != nil {
		return err
	}
	// All losses are found before any state changes, because a file's loss depends on its neighbours' states.
	lost := map[*file]bool{}
	for _, f := range all {
		if a.losses.isLost(f) {
			lost[f] = true
		}
	}
	for _, f := range all {
		a.setState(f, lost[f])
		a.startWatch(f)
	}
	if err := a.refuseConflicts(all); err != nil {
		return err
	}
	if opt.MoveAside {
		return nil
	}
	return a.refuseUnrelatedFiles(all)
}

// refuseLosses fails if a wanted file is lost and may not be repaired. But while other files
// are still to be fetched, it only skips the lost ones, so that those others and their
// streams go on.
func (a *assessment) refuseLosses(repair Repair) error {
	lost, loss := a.losses.beyondRepair(repair)
	if loss == nil {
		return nil
	}
	othersGoOn := a.survey.seen[nil].exists && slices.ContainsFunc(a.survey.files.withData, func(f *file) bool {
		return !f.skipped && f.state.toBeMade() && !a.pieces.isInPlace(f)
	})
	if !othersGoOn {
		return loss
	}
	if a.pieces.done {
		for _, f := range lost {
			f.skipped = true
		}
		a.deferredLoss = loss
	}
	return nil
}

// setState moves f from the state that the record has to the one that the check has shown.
func (a *assessment) setState(f *file, lost bool) {
	// A file that was whole stays so unless it is lost, even if a piece that it shares is bad.
	// That includes a link of the torrent's that the user has deleted, which is not made again.
	stays := f.state.whole() && !lost && (a.survey.seen[f.node].exists || f.state.owned())
	f.finished = stays || a.pieces.isInPlace(f)
	switch {
	case stays && f.state.owned():
	case lost && f.skipped:
		f.lastWhole = a.survey.record.file(f.index).Stamp
	case f.finished && f.state.toBeMade():
		f.state = made
	case f.finished && f.skipped:
		f.state = borrowed
	case f.finished:
		f.state = takenOver
	case lost:
		f.state = replacing
	case f.state.toBeMade():
	case f.skipped:
		f.state = untouched
	default:
		f.state = fetching
	}
}

// startWatch tells f's watch with which stamp the copy in use is known to be good.
func (a *assessment) startWatch(f *file) {
	w, recorded, c := &f.watch, a.survey.record.file(f.index).Stamp, a.survey.copies[f]
	switch {
	case f.finished:
		w.trust(a.survey.seen[f.node].stamp)
		if a.pieces.lacksAny(f) && !a.survey.isUnchanged(f) {
			// The pieces that it shares with lost files cannot be checked until those are back.
			w.verified, w.examined, w.change = recorded, w.seen, new(change)
		}
	case f.state == present:
		w.trust(recorded)
	case c.stagedSize > 0:
		w.trust(c.stagedStamp)
		w.minSize = min(c.stagedSize, f.size)
		f.dirty.Store(true) // A run that was killed may not have flushed it.
		if a.pieces.unhashed[f] && !recorded.Matches(c.stagedStamp) {
			// After a kill, the new stamp comes from our own last writes. Hashing the file now
			// would delay the start, so each piece is hashed when it is first used.
			w.verified, w.change = recorded, new(change)
		}
	}
}

// refuseConflicts fails if a wanted file is known to differ from a rival's. If that depends
// on pieces that are yet to come, the installer finds it when the file is complete.
func (a *assessment) refuseConflicts(files []*file) error {
	for _, f := range files {
		if !f.skipped && !f.finished && a.pieces.differs(f) {
			if err := a.rivals.conflictOver(f); err != nil {
				return err
			}
		}
	}
	return nil
}

// refuseUnrelatedFiles fails if a wanted file's name is taken, and no good piece shows that the
// files in the folder are a copy of this content. It passes over a rival's file, which may yet
// prove equal, and is never moved.
func (a *assessment) refuseUnrelatedFiles(files []*file) error {
	if a.pieces.anyGoodInFinals() {
		return nil
	}
	for _, f := range files {
		if f.skipped || f.state != fetching || a.survey.seen[f.node].size == 0 {
			continue
		}
		if _, owned := a.rivals.owner(f); !owned {
			return fmt.Errorf("%s already exists and is not this torrent's; move it, or pass --move-aside to have it renamed", a.survey.at.root.Display(f.final))
		}
	}
	return nil
}
