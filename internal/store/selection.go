package store

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"slices"
)

// This file changes which files are wanted while the torrent is open. One goroutine at a time may do so.

// ErrReopen says that a file cannot be selected without a check of what stands under its name.
var ErrReopen = errors.New("the files must be opened again")

// Skip reports, for each piece, whether it is unwanted.
func (s *Files) Skip() []bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	skip := make([]bool, s.pieces())
	for i := range skip {
		skip[i] = s.skips(i)
	}
	return skip
}

// skips reports whether a piece holds bytes of skipped files alone, or is missing and would
// complete no wanted file. The second is so when a whole file's skipped neighbour is lost.
// No file becomes finished while it lacks a piece, so that may be read here.
func (s *Files) skips(piece int) (skip bool) {
	for sp := range s.spans(s.piece(piece)) {
		if !sp.file.skipped && (s.committed[piece] || !sp.file.finished) {
			return false
		}
		skip = true
	}
	return skip
}

// Deselect skips files, and returns the pieces that are then no longer wanted.
func (s *Files) Deselect(indexes []int) (pieces []int, err error) {
	if err := s.begin(0, 0); err != nil {
		return nil, err
	}
	defer s.using.RUnlock()
	files := s.among(indexes, false)
	for _, f := range files {
		s.setSkipped(f, true)
		f.releaseRoom()
	}
	return s.piecesWhere(files, true), cmp.Or(s.completeIfDone(), s.restIfIdle())
}

// Select has skipped files fetched after all, and returns their pieces. If it fails with
// ErrReopen or for want of room, it has changed nothing.
func (s *Files) Select(ctx context.Context, indexes []int) (pieces []int, err error) {
	if err := s.begin(0, 0); err != nil {
		return nil, err
	}
	defer s.using.RUnlock()
	files := s.among(indexes, true)
	toFetch := slices.DeleteFunc(slices.Clone(files), (*file).isFinished)
	if slices.ContainsFunc(files, s.needsCheck) {
		return nil, ErrReopen
	}
	toFetch = slices.DeleteFunc(toFetch, func(f *file) bool { return f.size == 0 })
	if err := s.unlessAway(nil); err != nil {
		return nil, err
	}
	if err := s.promiseRoom(toFetch, 0); err != nil {
		return nil, err
	}
	for _, f := range files {
		s.setSkipped(f, false)
	}
	if len(toFetch) > 0 {
		err = s.makeFolder()
	}
	err = cmp.Or(err, s.finishWhole(ctx, slices.Values(toFetch)), s.completeIfDone(), s.restIfIdle())
	return s.piecesWhere(files, false), err
}

// needsCheck reports whether what stands under the name of a skipped file is not as we have it.
func (s *Files) needsCheck(f *file) bool {
	found, err := s.root.Stat(f.final)
	if r := f.record(); f.isFinished() {
		return err != nil || f.link == nil && (found.Size() != f.size || f.size > 0 && !r.Stamp.matches(stampOf(found)))
	} else if r.State.whole() {
		return true
	}
	return !errors.Is(err, fs.ErrNotExist)
}

// among returns those of some files that are skipped, or those that are not.
func (s *Files) among(indexes []int, skipped bool) (files []*file) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, i := range indexes {
		if f := s.byIndex[i]; f != nil && f.skipped == skipped {
			files = append(files, f)
		}
	}
	return files
}

func (s *Files) setSkipped(f *file, skipped bool) {
	f.finishing.Lock()
	defer f.finishing.Unlock()
	f.naming.Lock()
	if !skipped && f.state == borrowed {
		f.state = takenOver
	} else if !skipped && f.state == untouched {
		f.state = fetching
	}
	f.naming.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	f.skipped = skipped
	switch {
	case f.finished:
	case f.size == 0 && !skipped:
		s.toMake = append(s.toMake, f)
	case f.size == 0:
	case skipped:
		s.unfinished--
	default:
		s.unfinished++
	}
}

// piecesWhere returns the pieces of files that are skipped, or those that are not.
func (s *Files) piecesWhere(files []*file, skipped bool) (pieces []int) {
	for _, f := range files {
		for piece, end := s.piecesOf(f); f.size > 0 && piece < end; piece++ {
			pieces = append(pieces, piece)
		}
	}
	slices.Sort(pieces)
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Compact(pieces), func(piece int) bool { return s.skips(piece) != skipped })
}
