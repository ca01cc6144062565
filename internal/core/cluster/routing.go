package cluster

import (
	"net/netip"
	"slices"
)

// maxFaraway is how many of the farthest peers we remember.
const maxFaraway = 8

// A joinStage is how far a node has come with joining for the first time.
type joinStage uint8

const (
	unplaced    joinStage = iota // No peer has answered a join, so the node's path is only a random draw.
	placed                       // The node has chosen its path in the tree of distances.
	established                  // The node has also filled its tables.
)

// routing holds our place in both trees, and the peers that we know there. It sends nothing.
type routing struct {
	env    *env
	tables [trees]table
	// faraway are the farthest peers that we have met, the farthest first. A rejoin that starts
	// from one of them sees the tree as no neighbour does, and they survive the loss of our site.
	faraway []peer
	founded uint64 // It is what we send as Sender.Founded.
	stage   joinStage
}

// newRouting draws a random path in each tree.
func newRouting(e *env) routing {
	r := routing{env: e, founded: e.Rank}
	for tree, depth := range [trees]int{Distances: e.Depth, Trends: MaxDepth} {
		r.tables[tree] = table{tree: Tree(tree), depth: depth, self: Path(e.rng.Uint32()).upTo(depth)}
	}
	return r
}

func (r *routing) isPlaced() bool { return r.stage >= placed }

// isMember reports whether other peers may put us in their tables and rosters.
func (r *routing) isMember() bool { return r.isPlaced() && !r.env.ReadOnly }

func (r *routing) isAlone() bool { return len(r.tables[Distances].peers) == 0 }

// self returns what our messages say of us.
func (r *routing) self() Sender {
	distances := &r.tables[Distances]
	return Sender{
		Rank: r.env.Rank, Founded: r.founded, Paths: [trees]Path{distances.self, r.tables[Trends].self},
		Mates: uint8(distances.count(distances.depth)), Member: r.isMember(),
	}
}

// add records a peer that has answered, and reports whether it has a new place in the table of
// trends. A round trip may have been spent in a queue, so add limits the distance in p to four
// times the last round trip, and to one more hop.
func (r *routing) add(p *peer) (newInTrends bool) {
	distances := &r.tables[Distances]
	if i := distances.find(p.addr); i >= 0 {
		last := distances.peers[i].Distance
		p.RTT, p.Hops = min(p.RTT, 4*last.RTT), min(p.Hops, last.Hops+1)
	}
	distances.put(p)

	r.faraway = slices.DeleteFunc(r.faraway, func(old peer) bool { return old.host == p.host })
	at, _ := slices.BinarySearchFunc(r.faraway, p, func(old peer, p *peer) int { return p.Compare(old.Distance) })
	if at < maxFaraway && r.env.inSiteWidths(p.Distance) > 1 {
		r.faraway = slices.Insert(r.faraway[:min(len(r.faraway), maxFaraway-1)], at, *p)
	}
	return r.tables[Trends].put(p)
}

// remove drops a peer that does not answer, so that a backup takes its place. It reports
// whether some level had no backup left.
func (r *routing) remove(addr netip.AddrPort) (emptiedLevel bool) {
	for tree := range r.tables {
		if r.tables[tree].remove(addr) {
			emptiedLevel = true
		}
	}
	r.faraway = slices.DeleteFunc(r.faraway, func(p peer) bool { return p.addr == addr })
	return emptiedLevel
}

// wouldChange reports whether the sender of a request has moved, or would fill a gap in a table.
func (r *routing) wouldChange(from netip.AddrPort, sender *Sender) bool {
	for tree := range r.tables {
		t := &r.tables[tree]
		if i := t.find(from); i >= 0 && t.peers[i].Paths != sender.Paths || i < 0 && t.hasRoom(sender.Paths[tree]) && !t.hasHost(hostOf(from)) {
			return true
		}
	}
	return false
}
