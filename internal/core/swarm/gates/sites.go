package gates

import (
	"hither/internal/core/place"
	"hither/internal/core/swarm/protocol"
)

// FewMates is the most cooperating peers that our site can have and still be sure that each of its
// hosts serves all the others at once. With more, a host on a slow uplink makes its mates take
// upload slots, so that being choked by a mate is no longer a sign of a fault.
const FewMates = 16

// A Site stands for the peers that we are linked to in one place.
type Site struct {
	links       int
	cooperating int
	gates       []protocol.Gate // These are the highest scores on those peers' rosters.
}

// Links returns how many open peers are in the site.
func (s *Site) Links() int { return s.links }

// Cooperating returns how many of them follow the import rule.
func (s *Site) Cooperating() int { return s.cooperating }

// Large reports whether the site's rosters name a full set of gates, which means that it is too
// large for every host to be linked to every other.
func (s *Site) Large() bool { return len(s.gates) == PerSite }

// sites groups the open peers by place. A far site exists only while we have a link to it.
type sites struct {
	home Site
	far  map[place.Place]*Site
}

// add counts a peer among the links of its site.
func (s *sites) add(self *protocol.Self, p *Peer) {
	switch at := p.At.Place; {
	case !self.IsFar(p.Peer) || at == self.Place:
		p.site = &s.home
	case s.far[at] != nil:
		p.site = s.far[at]
	default:
		if s.far == nil {
			s.far = map[place.Place]*Site{}
		}
		p.site = &Site{}
		s.far[at] = p.site
	}
	p.site.links++
	if p.Cooperates() {
		p.site.cooperating++
	}
}

// remove undoes add. The peer still points to the site that it has left.
func (s *sites) remove(p *Peer) {
	p.site.links--
	if p.Cooperates() {
		p.site.cooperating--
	}
	if p.site.links == 0 && p.site != &s.home {
		delete(s.far, p.At.Place)
	}
}

// collectGates works out the gates of every site from our own roster and those of our peers.
func (s *sites) collectGates(ours []protocol.Gate, peers []*Peer) {
	for _, site := range s.far {
		site.gates = site.gates[:0]
	}
	s.home.gates = append(s.home.gates[:0], ours...)
	for _, p := range peers {
		for _, gate := range p.roster {
			if !qualifies(p.site.gates, gate.Score) {
				break
			}
			p.site.gates = insert(p.site.gates, gate)
		}
	}
}
