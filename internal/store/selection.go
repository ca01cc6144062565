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

// Skip reports, for each piece, whether it holds bytes of skipped files alone.
func (s *Files) Skip() []bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.skippedPieces()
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
	for _, f := range toFetch {
		if _, err := s.root.Lstat(f.final); !errors.Is(err, fs.ErrNotExist) || f.record().State.owned() {
			return nil, ErrReopen
		}
	}
	toFetch = slices.DeleteFunc(toFetch, func(f *file) bool { return f.size == 0 })
	if err := s.unlessAway(nil); err != nil {
		return nil, err
	}
	if err := s.promiseRoom(toFetch); err != nil {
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
