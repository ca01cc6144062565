package swarm

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/swarm/pick"
)

// audit recounts from scratch everything that the swarm keeps up as it goes.
func (s *Swarm) audit() error {
	if !s.loaded {
		return nil
	}
	for at, site := range s.sites {
		links := 0
		for _, p := range s.peers {
			if p.site == site {
				links++
			}
		}
		if links != site.links {
			return fmt.Errorf("site %s has %d links, not %d", at, links, site.links)
		}
	}
	recount := pick.New(s.pieces)
	asked := map[Block]int{}
	asking := map[*level]int{}
	for _, p := range s.peers {
		missing := slices.Collect(p.has.Without(s.done))
		if p.closed || p.wanted != len(missing) || p.held != p.has.Count() || p.seed != (p.held == s.pieces) {
			return fmt.Errorf("peer %d is miscounted: %+v", p.conn, p)
		}
		if p.wanted > 0 && !p.interested && (s.gates.importing || !s.outside(p)) {
			return fmt.Errorf("peer %d was not told of our interest", p.conn)
		}
		for _, piece := range missing {
			if !p.seed {
				recount.Count(piece, s.near(p), +1)
			}
		}
		for _, r := range p.requests {
			asked[r.Block]++
			asking[p.level]++
		}
	}
	for piece := range s.pieces {
		if s.done.Has(piece) {
			continue
		}
		if s.picker.IsOpen(piece) == (s.partialOf(piece) != nil) || s.picker.Rarity(piece) != recount.Rarity(piece) {
			return fmt.Errorf("the picker is wrong about piece %d", piece)
		}
		for _, l := range s.imports.levels {
			cheaper := slices.ContainsFunc(s.peers, func(p *peer) bool { return p.at.Cost < l.cost && !p.lagging && p.has.Has(piece) })
			if s.cfg.Imports && l.hidden.Has(piece) != cheaper || l.gauge.asking != asking[l] {
				return fmt.Errorf("level %x is wrong about piece %d", l.cost, piece)
			}
		}
		if slices.ContainsFunc(s.imports.claimers[piece], func(p *peer) bool { return p.closed || p.has.Has(piece) }) {
			return fmt.Errorf("a claim on piece %d outlived its end", piece)
		}
	}
	for _, part := range s.partials {
		var free, requests, missing int
		for i, b := range part.blocks {
			if b.asked != asked[s.layout.block(part.piece, i)] {
				return fmt.Errorf("block %d of piece %d is miscounted", i, part.piece)
			}
			requests += b.asked
			if b.from == nil {
				missing++
				free += max(0, 1-b.asked)
			}
		}
		if free != part.free || requests != part.asked || missing != part.missing {
			return fmt.Errorf("piece %d is miscounted: %+v", part.piece, part)
		}
	}
	return s.auditTotals()
}

func (s *Swarm) auditTotals() error {
	var verified, skipped, pending, wanted int64
	missing := 0
	for piece := range s.pieces {
		size, part := int64(s.layout.filled(piece)), s.partialOf(piece)
		if !s.selection.skipped.Has(piece) {
			wanted += size
		}
		switch {
		case s.done.Has(piece) != (s.Has(piece) || s.Skips(piece)) || s.done.Has(piece) && s.picker.IsOpen(piece):
			return fmt.Errorf("piece %d is both done and wanted, or neither", piece)
		case s.Has(piece):
			verified += size
		case s.Skips(piece):
			skipped += size
		default:
			missing++
			for i := 0; part != nil && i < len(part.blocks); i++ {
				if part.blocks[i].from != nil {
					pending += s.layout.content(s.layout.block(piece, i))
				}
			}
		}
	}
	if t := s.totals; t.Verified != verified || t.Skipped != skipped || t.Pending != pending || s.Wanted() != wanted || s.missing != missing {
		return fmt.Errorf("the totals are %+v, with %d pieces missing and %d bytes wanted", t, s.missing, s.Wanted())
	}
	return nil
}

// mayhem has peers say anything at any time, then lets one honest far seed in.
func mayhem(t *testing.T, seed uint64) *story {
	const pieces = 24
	rng := rand.New(rand.NewPCG(seed, 0))
	sites := []string{"aws/eu/a", "aws/eu/a", "aws/eu/b", "aws/us/a", "gcp"}
	policy := Defaults()
	policy.MaxPeers = 10
	st := tell(t, sites[0], 0, 0, policy)
	for i := range 600 {
		if i == int(seed%50) {
			st.load(pieces, 3, 0)
		}
		if len(st.cast) == 0 || rng.IntN(25) == 0 {
			st.meet(sites[rng.IntN(len(sites))], rng.IntN(4) > 0).corrupt = rng.IntN(6) == 0
		}
		a := st.cast[len(st.cast)-1-rng.IntN(min(8, len(st.cast)))]
		switch op := rng.IntN(60); {
		case op == 0:
			st.step(Disconnected{a.conn})
		case op == 1:
			home := placeOf(sites[rng.IntN(3)])
			if rng.IntN(4) == 0 {
				home = placeOf("aws")
			}
			st.step(Relocated{Self: home, Links: []Link{{a.conn, home.Locate(placeOf(sites[rng.IntN(len(sites))]))}}})
		case op < 6:
			st.wait(time.Duration(rng.IntN(1000)) * time.Millisecond)
		case op < 9 && seed%2 == 1 && st.s.loaded:
			order := rng.Perm(pieces)
			st.step(Selected{Want: order[:rng.IntN(2)*rng.IntN(pieces)], Skip: order[rng.IntN(2)*rng.IntN(pieces):]})
		case op < 11 && seed%2 == 1:
			st.step(Received{a.conn, Message{Kind: Skips + Kind(rng.IntN(2)), On: rng.IntN(2) == 0, Pieces: bitset.Set{rng.Uint64()}}})
		case op < 20 && len(a.owes) > 0:
			a.serve(1)
		default:
			a.say([]Kind{Have, Have, Claim, Unchoke, Kind(rng.IntN(int(Referral) + 1))}[rng.IntN(5)], rng.IntN(pieces))
		}
	}
	st.step(Selected{Want: upTo(pieces)})
	st.wait(unusedAfter)
	st.stock("elsewhere", upTo(pieces)...).serving(time.Millisecond)
	st.finishWithin(3 * time.Minute)
	return st
}

func TestNothingThatPeersSayKeepsUsFromFinishing(t *testing.T) {
	for seed := range uint64(150) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { mayhem(t, seed) })
	}
}

func TestTheSameEventsGiveTheSameActions(t *testing.T) {
	first, second := mayhem(t, 7), mayhem(t, 7)
	for i, a := range first.cast {
		if !reflect.DeepEqual(a.heard, second.cast[i].heard) {
			t.Fatalf("peer %d heard different things", i)
		}
	}
}
