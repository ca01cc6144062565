package disk

import (
	"slices"

	"hither/internal/base/sha1x8"
)

// A hasher hashes several pieces side by side, which costs less than one after another.
type hasher struct {
	group      sha1x8.Group
	candidates []*assembly // The slice is kept between calls only to save an allocation.
}

// hashDue hashes the pieces that are due, as far as their blocks are in memory. It fills
// the lanes that they leave idle with blocks of the other pieces, which cost nothing extra.
func (h *hasher) hashDue(due []*assembly, others map[pieceKey]*assembly) {
	if len(due) == 0 {
		return
	}
	candidates := h.candidates
	candidates = append(candidates, due...)
	for _, a := range others {
		if a.canHashMore() && !slices.Contains(due, a) {
			candidates = append(candidates, a)
		}
	}
	for slices.ContainsFunc(due, (*assembly).canHashMore) {
		candidates = slices.DeleteFunc(candidates, func(a *assembly) bool { return !a.canHashMore() })
		for _, a := range candidates[:min(len(candidates), sha1x8.Lanes)] {
			a.check.Add(&h.group, a.blocks[a.hashed].bytes())
			a.hashed++
		}
		h.group.Flush()
	}
	clear(candidates)
	h.candidates = candidates[:0]
}
