package agent

import (
	"context"
	"fmt"
	"slices"
	"sort"

	"hither/internal/base/bitset"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// A Priority is how soon a file is wanted.
type Priority string

// These are the priorities that a file can have.
const (
	Skip   Priority = "skip"
	Low    Priority = "low"
	Normal Priority = "normal"
	High   Priority = "high"
)

// Priorities has one for each of a torrent's files, pads included. If it is nil, all are Normal.
type Priorities []Priority

// Only returns the priorities that skip all files but those that match. With no pattern
// it skips none. If a pattern matches nothing, it skips all files and also returns an error.
func Only(info *metainfo.Info, patterns []string) (Priorities, error) {
	if len(patterns) == 0 {
		return nil, nil
	}
	sel, err := SelectFiles(info, patterns)
	ps := slices.Repeat(Priorities{Skip}, len(info.Files))
	for i, skip := range sel.Skip {
		if !skip {
			ps[i] = Normal
		}
	}
	return ps, err
}

// OnlyOfLink is Only for a link, whose own choice of files (BEP 53) counts if there is no pattern.
func OnlyOfLink(info *metainfo.Info, patterns []string, chosen metainfo.FileRanges) (Priorities, error) {
	if len(patterns) > 0 || chosen == nil {
		return Only(info, patterns)
	}
	ps := slices.Repeat(Priorities{Skip}, len(info.Files))
	for i, held := range chosen.Among(len(ps)) {
		if held && !info.Files[i].Pad {
			ps[i] = Normal
		}
	}
	if !slices.Contains(ps, Normal) {
		return ps, fmt.Errorf("so=%.200s in the link names no file in the torrent", chosen)
	}
	return ps, nil
}

// Of returns the priority of a file.
func (ps Priorities) Of(file int) Priority {
	if file >= len(ps) {
		return Normal
	}
	return ps[file]
}

// With gives some files another priority. Like append, it may change ps, and returns the result.
func (ps Priorities) With(info *metainfo.Info, files []int, to Priority) Priorities {
	if ps == nil {
		ps = slices.Repeat(Priorities{Normal}, len(info.Files))
	}
	for _, i := range files {
		ps[i] = to
	}
	return ps
}

// Selection returns the files that are not skipped.
func (ps Priorities) Selection(info *metainfo.Info) Selection {
	skip := make([]bool, len(info.Files))
	for i := range skip {
		skip[i] = ps.Of(i) == Skip
	}
	return selectionOf(info, skip)
}

// A ranking is the pieces that come before the others, and those that come after.
type ranking struct{ high, low bitset.Set }

func newRanking(info *metainfo.Info, ps Priorities) ranking {
	r := ranking{bitset.New(info.Pieces()), bitset.New(info.Pieces())}
	var unusual []int
	for i, p := range ps {
		if p == High || p == Low {
			unusual = append(unusual, i)
		}
	}
	r.update(info, ps, unusual)
	return r
}

// update ranks the pieces of the given files again. A piece gets the highest priority among the
// files that it overlaps. The indexes in files must be ascending.
func (r ranking) update(info *metainfo.Info, ps Priorities, files []int) {
	next := 0
	for _, i := range files {
		f := info.Files[i]
		for piece := max(next, int(f.Offset/info.PieceLength)); f.Size > 0 && int64(piece)*info.PieceLength < f.Offset+f.Size; piece++ {
			r.high.Remove(piece)
			r.low.Remove(piece)
			switch ps.ofPiece(info, piece) {
			case High:
				r.high.Add(piece)
			case Low:
				r.low.Add(piece)
			case Normal, Skip:
			}
			next = piece + 1
		}
	}
}

func (ps Priorities) ofPiece(info *metainfo.Info, piece int) Priority {
	start, highest := int64(piece)*info.PieceLength, 0
	i := sort.Search(len(info.Files), func(i int) bool { return info.Files[i].Offset+info.Files[i].Size > start })
	for ; i < len(info.Files) && info.Files[i].Offset < start+info.PieceLength; i++ {
		if f := info.Files[i]; !f.Pad && f.Size > 0 {
			highest = max(highest, slices.Index(ascending, ps.Of(i)))
		}
	}
	return ascending[highest]
}

var ascending = []Priority{Skip, Low, Normal, High}

// sets returns copies for the node, which takes nil for a set with no member.
func (r ranking) sets() (high, low bitset.Set) {
	if r.high.Count() > 0 {
		high = slices.Clone(r.high)
	}
	if r.low.Count() > 0 {
		low = slices.Clone(r.low)
	}
	return high, low
}

// Prioritize gives some files another priority while the download runs. Their indexes must be ascending.
// If it fails with store.ErrReopen, the download must be started again to follow the change.
// If it fails with a *store.RoomError, it has changed nothing.
func (d *Download) Prioritize(ctx context.Context, files []int, to Priority) error {
	d.choosing.Lock()
	defer d.choosing.Unlock()
	if d.info == nil {
		return store.ErrReopen
	}
	reselected := slices.DeleteFunc(slices.Clone(files), func(i int) bool { return (d.priorities.Of(i) == Skip) == (to == Skip) })
	var want, skip []int
	var err error
	switch {
	case len(reselected) == 0:
	case !d.isOpen():
		err = store.ErrReopen
	case to == Skip:
		skip, err = d.files.Deselect(reselected)
	default:
		want, err = d.files.Select(ctx, reselected)
	}
	if err != nil {
		return err
	}
	d.priorities = d.priorities.With(d.info, files, to)
	d.ranking.update(d.info, d.priorities, files)
	d.torrent.Prefer(d.ranking.sets())
	if len(reselected) > 0 {
		d.torrent.Select(want, skip)
	}
	return nil
}
