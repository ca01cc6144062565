// Package flow shares links among flows max-min fairly, as TCP roughly does.
package flow

// MaxHops is the largest number of links in a Path.
const MaxHops = 6

// A Link is an index into the capacities given to Share.
type Link int32

// A Path lists the links of limited capacity that a flow crosses.
type Path struct {
	links [MaxHops]Link
	n     int32
}

// Through returns the path with more links added.
func (p Path) Through(links ...Link) Path {
	for _, l := range links {
		p.links[p.n] = l
		p.n++
	}
	return p
}

// A Flow wants to move Demand over Path. Share sets Got.
type Flow struct {
	Path   Path
	Demand float64
	Got    float64
}

type link struct {
	left  float64 // This much of its capacity is not given out yet.
	flows int32   // This many of its flows have no final rate yet.
	round uint32  // The field share was computed in this round.
	share float64 // It offers this much to each of those flows.
	slack bool    // One of its flows is held lower elsewhere, so its share will rise.
}

// A Sharer holds scratch space for Share. The zero value is ready.
type Sharer struct {
	links []link
	open  []int32 // These are the indexes of the flows that have no final rate yet.
	round uint32
}

// Share gives each flow as much as it wants, except that no flow can have more
// without taking from one that has no more than itself.
//
// In each round every link offers an equal share of what it has left. A flow's rate is
// final if it wants no more than its lowest offer, or if that offer comes from
// a link that is the lowest for all of its flows.
func (s *Sharer) Share(capacity []float64, flows []Flow) {
	s.count(capacity, flows)
	for len(s.open) > 0 {
		s.offerAll(flows)
		stillOpen := s.open[:0]
		for _, i := range s.open {
			if !s.finalise(&flows[i]) {
				stillOpen = append(stillOpen, i)
			}
		}
		s.open = stillOpen
	}
}

// count resets the links that the flows cross, and counts the flows on each.
func (s *Sharer) count(capacity []float64, flows []Flow) {
	if len(s.links) < len(capacity) {
		s.links = make([]link, 2*len(capacity))
	}
	s.round++
	s.open = s.open[:0]
	for i := range flows {
		f := &flows[i]
		s.open = append(s.open, int32(i))
		for _, id := range f.Path.links[:f.Path.n] {
			l := &s.links[id]
			if l.round != s.round {
				*l = link{left: capacity[id], round: s.round}
			}
			l.flows++
		}
	}
}

func (s *Sharer) offerAll(flows []Flow) {
	s.round++
	for _, i := range s.open {
		s.offer(&flows[i])
	}
}

// offer sets f.Got to the lowest offer on its path, or to its demand if that is lower.
func (s *Sharer) offer(f *Flow) {
	path := f.Path.links[:f.Path.n]
	lowest := f.Demand
	for _, id := range path {
		l := &s.links[id]
		if l.round != s.round {
			l.round, l.share, l.slack = s.round, l.left/float64(l.flows), false
		}
		if l.share < lowest {
			lowest = l.share
		}
	}
	for _, id := range path {
		if l := &s.links[id]; lowest < l.share {
			l.slack = true
		}
	}
	f.Got = lowest
}

// finalise reports whether the rate of f is final. If so, it takes that rate from the links.
func (s *Sharer) finalise(f *Flow) bool {
	path := f.Path.links[:f.Path.n]
	final := f.Got == f.Demand
	for _, id := range path {
		final = final || s.links[id].share == f.Got && !s.links[id].slack
	}
	if final {
		for _, id := range path {
			s.links[id].left -= f.Got
			s.links[id].flows--
		}
	}
	return final
}
