package daemon

import (
	"slices"

	"hither/internal/agent"
	"hither/internal/daemon/database"
	"hither/internal/wire/metainfo"
)

// A selection says which of a torrent's files the user wants.
type selection struct {
	priorities agent.Priorities
	files      int   // This many files are not skipped.
	size       int64 // This is their total size.
}

func newSelection(info *metainfo.Info, ps agent.Priorities) selection {
	selected := ps.Selection(info)
	return selection{priorities: ps, files: selected.Files, size: selected.Size}
}

func (s *selection) has(file int) bool { return s.priorities.Of(file) != agent.Skip }

// toggledBy returns those of the files that a new priority selects or deselects.
func (s *selection) toggledBy(files []int, to agent.Priority) []int {
	return slices.DeleteFunc(slices.Clone(files), func(file int) bool { return s.has(file) == (to != agent.Skip) })
}

// differences returns the files to select and to skip, so that the same files are selected as in
// ps. It returns none if ps is nil.
func (s *selection) differences(ps agent.Priorities) (toSelect, toSkip []int) {
	for file, p := range ps {
		switch wanted := p != agent.Skip; {
		case wanted && !s.has(file):
			toSelect = append(toSelect, file)
		case !wanted && s.has(file):
			toSkip = append(toSkip, file)
		}
	}
	return toSelect, toSkip
}

// set gives some files a priority. It takes the growth that this causes, so that it need not
// count all files again.
func (s *selection) set(info *metainfo.Info, files []int, to agent.Priority, g growth) {
	s.priorities = s.priorities.With(info, files, to)
	s.files += g.files
	s.size += g.size
}

// A growth is how much a selection grows with a change. It is negative if files are skipped.
type growth struct {
	files         int
	size, missing int64
}

// growthOf returns the growth if the toggled files get a priority.
func growthOf(info *metainfo.Info, verified verifier, toggled []int, to agent.Priority) (g growth) {
	for _, i := range toggled {
		if f := info.Files[i]; !f.Pad {
			g.files++
			g.size += f.Size
			g.missing += f.Size - verifiedBytes(info, f, verified)
		}
	}
	if to == agent.Skip {
		return growth{-g.files, -g.size, -g.missing}
	}
	return g
}

// applyTo updates the entry of a job whose selection had oldSize. It clears any conflict, because
// the file in dispute may now be skipped, and the next run checks again. It estimates the progress,
// unless runFollows says that a run has taken the new priorities and will report the progress itself.
func (g growth) applyTo(e *database.Entry, oldSize int64, runFollows bool) {
	if g.files == 0 {
		return
	}
	e.Conflict = ""
	if !runFollows {
		e.Wanted = oldSize + g.size
		e.Missing = min(max(e.Missing+g.missing, 0), e.Wanted)
		e.Complete = e.Complete && g.files < 0
	}
}

// verifiedBytes returns how many bytes of a file are in verified pieces.
func verifiedBytes(info *metainfo.Info, f metainfo.File, verified verifier) (n int64) {
	for at, end := f.Offset, f.Offset+f.Size; at < end; {
		piece := at / info.PieceLength
		next := min((piece+1)*info.PieceLength, end)
		if verified.Has(int(piece)) {
			n += next - at
		}
		at = next
	}
	return n
}
