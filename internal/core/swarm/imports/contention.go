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

// FurthestMate looks at the members for which we would import from a source. It returns the most
// pieces that one of them holds, and how many of them there are.
func (r *Rule) FurthestMate(from *Peer) (pieces, mates int) {
	for _, p := range r.peers {
		if p.At.Cost < from.At.Cost && !p.Closed && p.reliable() && !p.holdings.IsSeed() {
			pieces, mates = max(pieces, p.holdings.Count()), mates+1
		}
	}
	return pieces, mates
}
