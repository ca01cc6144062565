package index

import "slices"

// A stock client connects to every peer that it is given, and fetches from all of
// them. So the only way to keep its site from importing each byte many times is to
// give the site few far peers. This file decides who gets which.

const (
	// stalledAfter is the least time without progress that shows a stall, in seconds:
	// two rounds of a choker.
	stalledAfter = 20
	// One link in seedShare goes to a seed. Hosts that share a seed do not see what the
	// others have, so the more of them there are, the more pieces it must send twice.
	seedShare = 8
)

// farPeers returns the far peers of a limited asker, and records its link in e.
func (r linkRule) farPeers(p *picker, v *visit, listed bool, e *Entry, q *Query, a *Answer) []byte {
	site, border := r.siteOf(v.site), r.level(v.site)
	p.out = a.far[:0]
	if listed {
		e.Link = p.link(site, &v.contact)
	}
	if listed && !e.Seed && q.Want > 0 {
		stalled := v.record != nil && v.progress == v.was.progress && a.Age >= stalledAfter && !q.Paused && !q.Started
		if fresh, ok := r.newLink(p, site, e.Link, stalled); ok {
			e.Link, a.Changed = fresh, true
			p.addLink(site, &v.contact, fresh, r.perSite)
		}
	}
	var held []byte
	if target := contactOf(e.Link.To); e.Link.To.IsValid() && !e.Seed {
		held = target[:p.size]
	}

	// An asker that has no mate to talk to is its whole site for the time being, and gets all the site's
	// far peers.
	mates := p.sharing(border + 1).len()
	if listed && !e.Seed {
		mates--
	}
	if mates == 0 || !listed {
		p.nearest(r.perSite, 0, border)
	}
	for i := 0; i < len(p.out) && held != nil; i += p.size {
		if slices.Equal(p.out[i:i+p.size], held) {
			held = nil
		}
	}
	if held != nil {
		p.out = append(p.out[:min(len(p.out), (r.perSite-1)*p.size)], held...)
	}
	a.far = p.out
	return p.out
}

// newLink returns a link for a leecher that needs one, if its site may have another.
// A site's first link goes to a seed, so that the site can get every piece. Most others go to
// leechers, which spares the seeds' uplinks.
func (r linkRule) newLink(p *picker, site key, held Link, stalled bool) (Link, bool) {
	target := contactOf(held.To)
	if !stalled && held.To.IsValid() && p.byAddr.Find(target[:]) != nil {
		return Link{}, false
	}
	ranks, toSeeds := p.linksOf(site), 0
	if !stalled && !held.To.IsValid() && ranks.len() >= r.perSite {
		return Link{}, false
	}
	for rank := ranks.lo; rank < ranks.hi; rank++ {
		if p.decodeLink(p.links.bySite.At(rank)).Seed {
			toSeeds++
		}
	}
	seed := seedShare*toSeeds <= ranks.len()
	if stalled { // The nearest peers may be dead, so any peer will do.
		seed = p.rng.IntN(2) == 0
	}
	defer func(wanted roles) { p.roles, p.out = wanted, p.out[:0] }(p.roles)
	for _, seed := range [...]bool{seed, !seed} {
		p.roles = roles{!seed, seed}
		if border := r.level(p.asker.site); stalled {
			beyond := p.sharing(0).without(p.sharing(border + 1))
			p.take(&p.bySite, &beyond, 1, 0, nil)
		} else {
			p.nearest(1, 0, border)
		}
		if len(p.out) > 0 {
			return Link{To: addrOf(p.out), Since: p.asker.seen, Seed: seed}, true
		}
	}
	return Link{}, false
}
