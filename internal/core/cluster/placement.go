package cluster

import (
	"cmp"
	"math"
)

// These two keep jitter from moving a peer back and forth.
const (
	// levelSlack is how many levels too few we may share with a peer outside our site.
	levelSlack = 1
	// worthMoving is the factor by which another peer must be nearer before we move beside it.
	worthMoving = 1.25
)

// A placement decides which path we should have in the tree of distances. It changes nothing.
type placement struct {
	policy *Policy
	self   Sender
	// placed says that we have chosen a path before, and so would be moving.
	placed bool
}

func (r *routing) placement() placement { return placement{&r.env.Policy, r.self(), r.isPlaced()} }

// fits reports whether we share as many levels with a peer as its distance calls for.
func (pl *placement) fits(p *peer) bool {
	want := pl.policy.levels(p.Distance)
	if want < pl.policy.siteLevels() {
		want -= levelSlack
	}
	return pl.self.Paths[Distances].commonPrefix(p.Paths[Distances]) >= want
}

// splitsSite reports whether a peer is near enough to be in our site, but has the path of another.
func (pl *placement) splitsSite(p *peer) bool {
	return pl.policy.inSiteWidths(p.Distance) <= 1 && !pl.fits(p)
}

// isRemoteSite reports whether most of the peers in the site of a path are far away. A nearby
// peer with such a path has either travelled or is lying.
func (pl *placement) isRemoteSite(path Path, peers []peer) bool {
	const clearlyFar = 4 // It is a multiple of the largest distance inside a site.
	farMinusNear := 0
	for i := range peers {
		switch p := &peers[i]; {
		case p.Paths[Distances].commonPrefix(path) < pl.policy.siteLevels():
		case pl.policy.inSiteWidths(p.Distance) > clearlyFar:
			farMinusNear++
		default:
			farMinusNear--
		}
	}
	return farMinusNear > 0
}

func (s *Sender) foundedBefore(other *Sender) bool {
	return cmp.Or(cmp.Compare(s.Founded, other.Founded), cmp.Compare(s.Paths[Distances], other.Paths[Distances])) < 0
}

// anchor returns the peer beside which we should move, or nil if we should stay. A newcomer
// picks the nearest peer. Once we are placed, we move only to an older site or an older peer,
// so that no two peers chase each other.
func (pl *placement) anchor(peers []peer) *peer {
	var nearest, nearestFitting, inOldestSite *peer
	oldest := pl.self
	if pl.isRemoteSite(oldest.Paths[Distances], peers) { // We have travelled, so any site here will do.
		oldest.Founded = math.MaxUint64
	}
	for i := range peers {
		p := &peers[i]
		if pl.placed && pl.splitsSite(p) {
			if p.foundedBefore(&oldest) && !pl.isRemoteSite(p.Paths[Distances], peers) {
				inOldestSite, oldest = p, p.Sender
			}
			continue
		}
		if pl.placed && p.Rank > pl.self.Rank {
			continue
		}
		if nearest == nil || p.Compare(nearest.Distance) < 0 {
			nearest = p
		}
		if pl.placed && (nearestFitting == nil || p.Compare(nearestFitting.Distance) < 0) && pl.fits(p) {
			nearestFitting = p
		}
	}
	if inOldestSite != nil || nearestFitting == nil {
		return cmp.Or(inOldestSite, nearest)
	}
	to, from := pl.policy.inSiteWidths(nearest.Distance), pl.policy.inSiteWidths(nearestFitting.Distance)
	if from > 1 && (to <= 1 || to*worthMoving < from) {
		return nearest
	}
	return nil
}

// callsForMove reports whether a peer that has just answered shows that we should move. The
// peers are those of our table of distances.
func (pl *placement) callsForMove(p *peer, peers []peer) bool {
	if !pl.placed || pl.fits(p) || p.Rank > pl.self.Rank && !pl.splitsSite(p) {
		return false
	}
	anchor := pl.anchor(peers)
	return anchor != nil && (anchor.addr == p.addr || pl.splitsSite(anchor))
}
