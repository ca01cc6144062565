package disk

import (
	"slices"

	"hither/internal/base/sha1x8"
)

// A hasher hashes several pieces side by side, which costs less than one after another.
type hasher struct {
	group sha1x8.Group
	line  []*assembly
}

// catchUp hashes the pieces that are due, as far as their blocks are in memory.
// Others fill the lanes that those leave idle.
func (h *hasher) catchUp(due []*assembly, others map[pieceKey]*assembly) {
	if len(due) == 0 {
		return
	}
	line := h.line
	line = append(line, due...)
	for _, a := range others {
		if a.lags() && !slices.Contains(due, a) {
			line = append(line, a)
		}
	}
	for slices.ContainsFunc(due, (*assembly).lags) {
		line = slices.DeleteFunc(line, func(a *assembly) bool { return !a.lags() })
		for _, a := range line[:min(len(line), sha1x8.Lanes)] {
			a.hash.AddIn(&h.group, a.blocks[a.hashed].bytes())
			a.hashed++
		}
		h.group.Flush()
	}
	clear(line)
	h.line = line[:0]
}
