package requests

import (
	"fmt"

	"hither/internal/core/swarm/protocol"
)

// Audit recounts the blocks of every partial piece from the sources' queues, and returns an error
// if a running count differs. Tests call it after each step.
func (t *Table) Audit() error {
	outstanding := map[protocol.Block]int{}
	for _, s := range t.sources {
		for _, r := range s.Queue.Requests() {
			outstanding[r.Block]++
		}
	}
	layout := &t.inventory.Layout
	var pending int64
	for _, part := range t.partials {
		var free, requests, missing int
		var bytes int64
		for i, b := range part.blocks {
			if b.outstanding != outstanding[layout.BlockAt(part.Piece, i)] {
				return fmt.Errorf("block %d of piece %d is miscounted", i, part.Piece)
			}
			requests += b.outstanding
			if b.from == nil {
				missing++
				free += max(0, 1-b.outstanding)
			} else {
				bytes += layout.ContentIn(layout.BlockAt(part.Piece, i))
			}
		}
		if free != part.free || requests != part.outstanding || missing != part.missing || bytes != part.bytes {
			return fmt.Errorf("piece %d is miscounted: %+v", part.Piece, part)
		}
		if !t.inventory.Done().Has(part.Piece) {
			pending += bytes
		}
	}
	if got := t.Totals().Pending; got != pending {
		return fmt.Errorf("%d bytes are pending, but the total says %d", pending, got)
	}
	return nil
}
