package store

import (
	"slices"
	"sync"
)

// progress knows which pieces are committed and which files are wanted. Its lock also
// guards each file's skipped and missing. It does no I/O.
type progress struct {
	files *fileList

	mu         sync.Mutex
	committed  []bool
	notWhole   int     // This counts the files with data that lack their final names.
	unfinished int     // This counts those of them that are wanted.
	toMake     []*file // These are the wanted empty files and links that lack their final names.
}

// newProgress starts from the committed pieces, and from which files are finished or skipped now.
func newProgress(files *fileList, committed []bool) *progress {
	p := &progress{files: files, committed: committed}
	for _, f := range files.withData {
		for piece, end := files.piecesOf(f); piece < end; piece++ {
			if !committed[piece] {
				f.missing++
			}
		}
		if !f.finished {
			p.notWhole++
		}
		if !f.finished && !f.skipped {
			p.unfinished++
		}
	}
	for _, f := range files.empties {
		if !f.finished && !f.skipped {
			p.toMake = append(p.toMake, f)
		}
	}
	return p
}

func (p *progress) have() []bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.committed)
}

func (p *progress) has(piece int) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.committed[piece]
}

// remaining returns how many files with data lack their final names, and how many of those are wanted.
func (p *progress) remaining() (notWhole, wanted int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.notWhole, p.unfinished
}

func (p *progress) commit(piece int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.committed[piece] {
		p.committed[piece] = true
		for f := range p.files.filesIn(piece) {
			f.missing--
		}
	}
}

// uncommit takes back the pieces of a staged file, so that no record vouches for them.
func (p *progress) uncommit(f *file) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for piece, end := p.files.piecesOf(f); piece < end; piece++ {
		if p.committed[piece] {
			p.committed[piece] = false
			for sharer := range p.files.filesIn(piece) {
				sharer.missing++
			}
		}
	}
}

// isReadyToFinish reports whether f is wanted, has all its pieces, and lacks its final
// name. The caller holds f.finishing.
func (p *progress) isReadyToFinish(f *file) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return f.missing == 0 && !f.skipped && !f.finished
}

// noteFinished counts a wanted file with data that has taken its final name, and reports
// whether it was the last.
func (p *progress) noteFinished() (last bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.notWhole--
	p.unfinished--
	return p.unfinished == 0
}

// takeEmpties returns the empty files and links that are still to be made, and forgets them.
// It also reports whether every file with data is whole, the skipped ones included.
func (p *progress) takeEmpties() (toMake []*file, allWhole bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	toMake = slices.DeleteFunc(p.toMake, func(f *file) bool { return f.skipped })
	p.toMake = nil
	return toMake, p.notWhole == 0
}

func (p *progress) isSkipped(f *file) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return f.skipped
}

// setSkipped changes whether f is skipped. The new value must differ from the old one.
func (p *progress) setSkipped(f *file, skipped bool) {
	f.finishing.Lock()
	defer f.finishing.Unlock()
	if !skipped {
		f.naming.Lock()
		f.state = f.state.onceSelected()
		f.naming.Unlock()
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	f.skipped = skipped
	switch {
	case f.finished:
	case f.size == 0 && !skipped:
		p.toMake = append(p.toMake, f)
	case f.size == 0:
	case skipped:
		p.unfinished--
	default:
		p.unfinished++
	}
}

// filesWhere returns the files with these indexes that are skipped, or those that are not.
func (p *progress) filesWhere(indexes []int, skipped bool) (files []*file) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, i := range indexes {
		if f := p.files.byIndex[i]; f != nil && f.skipped == skipped {
			files = append(files, f)
		}
	}
	return files
}

// piecesWhere returns the pieces of these files that are unwanted, or those that are wanted.
func (p *progress) piecesWhere(files []*file, unwanted bool) (pieces []int) {
	for _, f := range files {
		for piece, end := p.files.piecesOf(f); f.size > 0 && piece < end; piece++ {
			pieces = append(pieces, piece)
		}
	}
	slices.Sort(pieces)
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.DeleteFunc(slices.Compact(pieces), func(piece int) bool { return isUnwanted(p.files, piece, p.committed[piece]) != unwanted })
}

// unwanted reports, for each piece, whether it is unwanted.
func (p *progress) unwanted() []bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	unwanted := make([]bool, len(p.committed))
	for piece, committed := range p.committed {
		unwanted[piece] = isUnwanted(p.files, piece, committed)
	}
	return unwanted
}

// isUnwanted reports whether a piece has bytes of skipped files alone, or is missing although
// the wanted files in it are all whole. The second case arises when a whole file shares a
// piece with a skipped file that has been lost.
//
// It reads file.finished without that field's locks, which is safe because it does so only
// for a missing piece, and no file becomes finished while it lacks a piece.
func isUnwanted(files *fileList, piece int, committed bool) (unwanted bool) {
	for f := range files.filesIn(piece) {
		if !f.skipped && (committed || !f.finished) {
			return false
		}
		unwanted = true
	}
	return unwanted
}
