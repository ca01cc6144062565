package imports

import (
	"fmt"
	"slices"
)

// Audit works out the levels and the honoured claims again by naive means, and returns an error if
// what the rule has kept up differs. Tests call it after each step.
func (r *Rule) Audit() error {
	outstanding := map[*level]int{}
	for _, p := range r.peers {
		outstanding[p.level] += p.source.Queue.Len()
	}
	for _, lv := range r.Levels.levels {
		if lv.capacity.Outstanding() != outstanding[lv] {
			return fmt.Errorf("level %x has %d requests, not %d", lv.cost, outstanding[lv], lv.capacity.Outstanding())
		}
	}
	for piece := range r.Inventory.Pieces() {
		if r.Inventory.Done().Has(piece) {
			continue
		}
		for _, lv := range r.Levels.levels {
			heldNearer := slices.ContainsFunc(r.peers, func(p *Peer) bool { return p.At.Cost < lv.cost && !p.lagging && p.holdings.Has(piece) })
			if r.Enabled && lv.heldNearer.Has(piece) != heldNearer {
				return fmt.Errorf("level %x is wrong about piece %d", lv.cost, piece)
			}
		}
		if slices.ContainsFunc(r.Claims.honoured[piece], func(p *Peer) bool { return p.Closed || p.holdings.Has(piece) }) {
			return fmt.Errorf("a claim on piece %d is honoured after its end", piece)
		}
	}
	return nil
}
