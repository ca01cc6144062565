package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"

	"github.com/dustin/go-humanize/english"
)

// This file tells what has become of files that were whole, and of the disk that held them.

// A Loss is what has happened to content.
type Loss uint8

// The losses.
const (
	Changed Loss = iota // A file has other bytes, or something else has its name.
	Gone                // A file is not there.
	Away                // The disk that holds the content is not mounted.
)

// A Repair says which losses Open may make up for. It fetches such a file again, and
// moves a changed one aside once its successor is whole.
type Repair uint8

// The repairs.
const (
	RepairNothing Repair = iota
	RepairMade           // only files that the torrent made, on a disk that is there
	RepairAll            // also files that were the user's, and on whichever disk is there now
)

// A LossError says that content is not as it was last verified.
type LossError struct {
	Loss Loss
	// Needs is the least Repair that makes up for it.
	Needs Repair
	// Skipped says that the file is not selected, so that Open would do without it.
	Skipped bool
	// Size is that of one file that is lost, if one is known.
	Size int64

	what string // names the thing and the cause
	// The return of this mount, or of this link's target, mends it. Either may be empty.
	mount, link string

	// The witness is a file whose return mends it too.
	witness    string
	seen, last Stamp
}

// Cause is Error without the way out, which depends on who reads it.
func (e *LossError) Cause() string { return e.what }

func (e *LossError) Error() string {
	if e.Loss == Away {
		return e.what + "; mount it, and run again"
	}
	return e.what + "; run again when nothing else writes to it"
}

// MayBeMended reports whether the disk or the file seems to be back, so that it is worth
// another Open. A file must be the same at two calls, since it may still be being copied.
// One goroutine at a time may call it.
func (e *LossError) MayBeMended() bool {
	if e.mount != "" && isMountPoint(e.mount) {
		return true
	}
	if _, err := os.Stat(e.link); err == nil {
		return true
	}
	found, err := os.Stat(e.witness)
	if err != nil || found.Size() != e.Size {
		return false
	}
	before := e.last
	e.last = stampOf(found)
	return e.last != e.seen && e.last == before
}

// loss describes what has become of f, which was whole.
func (s *Files) loss(f *file) *LossError {
	e := &LossError{Needs: RepairAll, witness: f.final, Size: f.size}
	if s.root != nil {
		e.witness = s.root.absolute(f.final)
	}
	f.naming.Lock()
	if f.state == made {
		e.Needs = RepairMade
	}
	f.naming.Unlock()
	s.mu.Lock()
	e.Skipped = f.skipped
	s.mu.Unlock()
	if found, err := os.Stat(e.witness); err != nil {
		e.Loss, e.what = Gone, failure("read", s.display(f.final), err).Error()
	} else {
		e.seen, e.what = stampOf(found), s.display(f.final)+" has changed since it was verified"
	}
	return e
}

// lossInUse is loss for content that is open.
func (s *Files) lossInUse(f *file) error {
	e := s.loss(f)
	if e.Loss == Changed {
		e.what = fmt.Sprintf("cannot read %s: it changed while in use", s.display(f.final))
	}
	return s.unlessAway(e)
}

// readFailure words the error of a read.
func (s *Files) readFailure(c openCopy, err error) error {
	switch lost := errors.Is(err, fs.ErrNotExist) || errors.Is(err, io.EOF); {
	case lost && c.finished:
		return s.lossInUse(c.file)
	case lost:
		err = errUnmade
	}
	return s.unlessAway(failure("read", s.display(c.file.final), err))
}

// writeFailure replaces the error of a step that found the staged copy of f gone.
func (s *Files) writeFailure(f *file, err error) error {
	if errors.Is(err, fs.ErrNotExist) && s.root.stamp(f.staged).isZero() {
		err = failure("write", s.display(f.final), errUnmade)
	}
	return s.unlessAway(err)
}

// unlessAway returns err, which may be nil, unless a disk has gone since Open.
func (s *Files) unlessAway(err error) error { return s.placement.unlessAway(err) }

func (p *Placement) unlessAway(err error) error {
	for _, mount := range p.Mounts {
		if !isMountPoint(mount) {
			return notMounted(mount)
		}
	}
	return err
}

// brokenLink is the error for a link of the user's that leads to nothing, as one to a missing disk does.
func brokenLink(path, name string) *LossError {
	return &LossError{Loss: Away, Needs: RepairAll, link: path, what: fmt.Sprintf("cannot follow the link %s, whose disk may not be mounted", name)}
}

func notMounted(mount string) *LossError {
	return &LossError{Loss: Away, Needs: RepairAll, mount: mount, what: fmt.Sprintf("the disk at %s is not mounted", mount)}
}

// missingDisk returns the error for a disk that the record knows and that is not there, or nil.
// The same content may have been put on another disk since, so any of it shows that none is missing.
func (sv *survey) missingDisk() *LossError {
	r := sv.record
	if r == nil {
		return nil
	}
	for _, mount := range r.Mounts {
		if isMountPoint(mount) {
			continue
		}
		if lost, holdsAny := sv.evidence(mount); !holdsAny {
			return sv.withWitness(notMounted(mount), lost)
		}
	}
	if r.Pieces.Count() == 0 {
		return nil
	}
	lost, holdsAny := sv.evidence("")
	if len(r.Mounts) > 0 {
		if lost != nil || sv.seen[nil].exists {
			return nil
		}
		what := fmt.Sprintf("its folder %s is gone, with what had been fetched", sv.root.name)
		return sv.withWitness(&LossError{Loss: Gone, Needs: RepairMade, what: what}, nil)
	}
	if holdsAny { // The record was made before mounts were noted.
		return nil
	}
	what := fmt.Sprintf("none of its content is in %s, whose disk may not be mounted", sv.root.name)
	return sv.withWitness(&LossError{Loss: Away, Needs: RepairAll, what: what}, lost)
}

// evidence reports whether any recorded content is still there, of that which was under a mount
// point, or under any if that is "". If none is, it returns one of the whole files, if there was one.
func (sv *survey) evidence(mount string) (lost *file, holdsAny bool) {
	under := func(path string) bool { return mount == "" || isBelow(path, mount) }
	for _, f := range sv.files {
		if !under(sv.record.pathOf(f.node)) {
			continue
		}
		if f.state.expected() && sv.seen[f.node].exists || sv.copies[f].staged > 0 {
			return nil, true
		}
		if lost == nil && f.state.expected() {
			lost = f
		}
	}
	return lost, false
}

func (sv *survey) withWitness(e *LossError, lost *file) *LossError {
	if lost != nil {
		e.witness, e.Size = sv.root.absolute(lost.final), lost.size
	} else {
		e.witness, e.Size = sv.root.absolute(sv.staging.versionName()), int64(len(versionMark))
	}
	return e
}

// unchanged reports whether f stands under its name just as the record has it.
func (sv *survey) unchanged(f *file) bool {
	seen := sv.seen[f.node]
	return seen.exists && seen.size == f.size && (f.size == 0 || sv.record.file(f.index).Stamp.matches(seen.stamp))
}

// hasItsOldTime reports whether f seems not to have been written to, whatever else has happened to it.
func (sv *survey) hasItsOldTime(f *file) bool {
	return sv.seen[f.node].stamp.Modified == sv.record.file(f.index).Stamp.Modified
}

// lost reports whether a file that should stand under its name is gone or has changed.
// Until the pieces are checked, it finds only those that are gone or have another size.
func (sv *survey) lost(f *file) bool {
	seen := sv.seen[f.node]
	switch {
	case !f.state.expected() || f.link != nil || f.state == borrowed && !seen.exists:
		return false
	case !seen.exists || seen.size != f.size:
		return true
	case !sv.checked || f.size == 0:
		return false
	case f.state == present:
		_, inPlace := sv.standing(f)
		return !inPlace && !sv.unchanged(f)
	}
	return !sv.seemsWhole(f)
}

// seemsWhole reports whether each piece of a file that was whole is good, or fails through a neighbour.
func (sv *survey) seemsWhole(f *file) bool {
	for piece, end := sv.piecesOf(f); piece < end; piece++ {
		fromFinal := sv.sources[piece] == preferFinal || sv.sources[piece] == preferStaged && sv.copies[f].staged == 0
		if !fromFinal && !sv.neighbourIsAtFault(f, piece) {
			return false
		}
	}
	return true
}

// neighbourIsAtFault reports whether another file explains why a piece of f does not verify.
// If f has a new stamp itself, then a neighbour that only has one too is no explanation.
func (sv *survey) neighbourIsAtFault(f *file, piece int) bool {
	for sp := range sv.spans(sv.piece(piece)) {
		other := sp.file
		if other == f || other.state.whole() && sv.unchanged(other) {
			continue
		}
		resized := other.state.whole() && sv.seen[other.node].size != other.size
		if sv.unchanged(f) || resized || sv.pick(sp, preferFinal) == "" || other.skipped && other.state.whole() {
			return true
		}
	}
	return false
}

// findLosses returns the wanted files that are lost and may not be repaired, and the error that tells of them.
func (sv *survey) findLosses(repair Repair) ([]*file, *LossError) {
	lost := slices.DeleteFunc(slices.Concat(sv.files, sv.empties), func(f *file) bool {
		return f.skipped || repair == RepairAll || repair == RepairMade && f.state == made || !sv.lost(f)
	})
	if len(lost) == 0 {
		return nil, nil
	}
	// A file that has only new attributes may fail through a piece that it shares with the true culprit.
	written := slices.IndexFunc(lost, func(f *file) bool { return !sv.hasItsOldTime(f) })
	e := sv.loss(lost[max(written, 0)])
	if slices.ContainsFunc(lost, func(f *file) bool { return f.state != made }) {
		e.Needs = RepairAll
	}
	if len(lost) > 1 {
		e.what += fmt.Sprintf(" (and %s)", english.Plural(len(lost)-1, "other file is changed or gone", "other files are changed or gone"))
	}
	return lost, e
}

// refuseLosses fails if a wanted file is lost and may not be repaired. While other files are
// still to be fetched, it only skips the lost ones, so that those others and their streams go on.
func (sv *survey) refuseLosses(repair Repair) error {
	lost, loss := sv.findLosses(repair)
	if loss == nil {
		return nil
	}
	othersGoOn := sv.seen[nil].exists && slices.ContainsFunc(sv.files, func(f *file) bool {
		if f.skipped || f.state != fetching && f.state != replacing {
			return false
		}
		_, inPlace := sv.standing(f)
		return !inPlace
	})
	if !othersGoOn {
		return loss
	}
	if sv.checked {
		for _, f := range lost {
			f.skipped = true
		}
		sv.putOff = loss
	}
	return nil
}

// PutOff returns the loss for which Open has skipped some wanted files, or nil. Once the rest
// is complete, the next Open fails with it.
func (s *Files) PutOff() *LossError { return s.putOff }
