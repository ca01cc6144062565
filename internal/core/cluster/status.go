package cluster

import (
	"fmt"
	"net/netip"
)

// A Neighbour is a peer in our table of distances.
type Neighbour struct {
	Addr netip.AddrPort
	Distance
}

// A Level is what we know of the other half of the tree at one level.
type Level struct {
	ID    string
	Peers []Neighbour // The delegate comes first, and then the backups.
}

// Status is a node's place in the clusters.
type Status struct {
	// ID names the node's bottom cluster, with a binary digit for each level.
	ID      string
	Bottom  []Neighbour
	Levels  []Level // They run from the bottom up. Levels with no peer are left out.
	Faraway []Neighbour
	Trends  []string // They are the words whose trend clusters the node has joined.
	Kept    int      // It counts the members that the node lists as a keeper.
}

func (p Path) id(levels int) string { return fmt.Sprintf("%032b", uint32(p))[:levels] }

// Status returns the node's current place.
func (n *Node) Status() Status {
	t := &n.routing.tables[Distances]
	s := Status{ID: t.self.id(t.depth), Kept: n.rosters.total}
	for i := range t.peers {
		p := &t.peers[i]
		level, known := t.level(p), Neighbour{p.addr, p.Distance}
		switch last := len(s.Levels) - 1; {
		case level == t.depth:
			s.Bottom = append(s.Bottom, known)
		case last >= 0 && len(s.Levels[last].ID) == level+1:
			s.Levels[last].Peers = append(s.Levels[last].Peers, known)
		default:
			s.Levels = append(s.Levels, Level{p.Paths[Distances].id(level + 1), []Neighbour{known}})
		}
	}
	for _, p := range n.routing.faraway {
		s.Faraway = append(s.Faraway, Neighbour{p.addr, p.Distance})
	}
	for _, m := range n.enroller.memberships {
		if list := n.library.byElement[m.element]; list != nil {
			s.Trends = append(s.Trends, list.key)
		}
	}
	return s
}

// Site returns the name of the cluster of the peers within SiteRTT, and those of them that the node knows.
func (n *Node) Site() (name string, mates []netip.Addr) {
	t, levels := &n.routing.tables[Distances], n.env.siteLevels()
	for i := range t.peers {
		if p := &t.peers[i]; t.level(p) >= levels && p.RTT <= SiteRTT {
			mates = append(mates, p.addr.Addr())
		}
	}
	return fmt.Sprintf("%06x", uint32(t.self>>(MaxDepth-levels))), mates
}

// Alone reports whether the node knows no other peer.
func (n *Node) Alone() bool { return n.routing.isAlone() }

// ShouldAdvertise reports whether the node should list itself where newcomers look for members. About
// a hundred members do, however many there are. Each full level in the table of trends means
// that there are twice as many peers, so each level beyond the first few halves the chance.
func (n *Node) ShouldAdvertise() bool {
	const allUpTo = 4 // With up to this many full levels, every member lists itself.
	t, full := &n.routing.tables[Trends], 0
	for full < t.depth && t.count(full) == levelSize {
		full++
	}
	return !n.env.ReadOnly && t.self.commonPrefix(0) >= full-allUpTo
}
