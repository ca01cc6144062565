package imports

// farAhead is by how many pieces one member must lead another. Members that pull together differ by less.
const farAhead = 8

// Contended reports whether a member of a cold pull is far ahead of us, and also of a member that is
// no further from us than it is. It held the blob already, or began earlier, or reads it from an origin that
// ignores ranges. Its uplink then limits all who follow, so they should ask it for different pieces.
func (r *Rule) Contended(from *Peer) bool {
	lead := r.Inventory.Pieces() - r.Inventory.Missing() + farAhead
	if !from.Member || from.holdings.Count() < lead {
		return false
	}
	for _, p := range r.peers {
		if p.At.Cost <= from.At.Cost && p.holdings.Count() < lead && !p.Closed && p.reliable() {
			return true
		}
	}
	return false
}
