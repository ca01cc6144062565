package swarm

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/swarm/links"
	"hither/internal/core/swarm/pick"
	"hither/internal/core/swarm/protocol"
)

// audit recounts from scratch everything that the swarm keeps up as it goes.
func (s *Swarm) audit() error {
	if !s.inventory.Loaded() {
		return nil
	}
	return errors.Join(s.gates.Audit(), s.imports.Audit(), s.requests.Audit(), s.auditHoldings(), s.auditTotals())
}

func (s *Swarm) auditHoldings() error {
	inv := &s.inventory
	recount := pick.New(inv.Pieces())
	for _, p := range s.peers {
		held, far := &p.holdings, s.self.IsFar(&p.Peer)
		missing := slices.Collect(held.Set().Without(inv.Done()))
		if p.Closed || held.Wanted() != len(missing) || held.Count() != held.Set().Count() || held.IsSeed() != (held.Count() == inv.Pieces()) {
			return fmt.Errorf("peer %d is miscounted: %+v", p.Conn, held)
		}
		if held.Wanted() > 0 && !p.download.Interested() && (s.imports.Duty.Importing() || !far) {
			return fmt.Errorf("peer %d was not told of our interest", p.Conn)
		}
		for _, piece := range missing {
			if !held.IsSeed() {
				recount.Count(piece, s.imports.Enabled && !far, +1)
			}
		}
	}
	for piece := range bitset.Full(inv.Pieces()).Without(inv.Done()) {
		if inv.Picker.IsOpen(piece) == (s.requests.Partial(piece) != nil) || inv.Picker.Rarity(piece) != recount.Rarity(piece) {
			return fmt.Errorf("the picker is wrong about piece %d", piece)
		}
	}
	return nil
}

func (s *Swarm) auditTotals() error {
	var verified, skipped, wanted int64
	missing := 0
	for piece := range s.inventory.Pieces() {
		size, done := int64(s.inventory.Layout.ContentSize(piece)), s.inventory.Done().Has(piece)
		if !s.inventory.Skipped().Has(piece) {
			wanted += size
		}
		switch {
		case done != (s.Has(piece) || s.Skips(piece)) || done && s.inventory.Picker.IsOpen(piece):
			return fmt.Errorf("piece %d is both done and wanted, or neither", piece)
		case s.Has(piece):
			verified += size
		case s.Skips(piece):
			skipped += size
		default:
			missing++
		}
	}
	if t := s.inventory.Totals(); t.Verified != verified || t.Skipped != skipped || s.Wanted() != wanted || s.inventory.Missing() != missing {
		return fmt.Errorf("the totals are %+v, with %d pieces missing and %d bytes wanted", t, s.inventory.Missing(), s.Wanted())
	}
	return nil
}

// runRandomScenario lets peers say anything at any time, and then lets one honest far seed in.
func runRandomScenario(t *testing.T, seed uint64) *scenario {
	const pieces = 24
	rng := rand.New(rand.NewPCG(seed, 0))
	sites := []string{"aws/eu/a", "aws/eu/a", "aws/eu/b", "aws/us/a", "gcp"}
	policy := Defaults()
	policy.MaxPeers = 10
	sc := newScenario(t, sites[0], 0, 0, policy)
	for i := range 600 {
		if i == int(seed%50) {
			sc.load(pieces, 3, 0)
		}
		if len(sc.remotes) == 0 || rng.IntN(25) == 0 {
			sc.meet(sites[rng.IntN(len(sites))], rng.IntN(4) > 0).corrupt = rng.IntN(6) == 0
		}
		a := sc.remotes[len(sc.remotes)-1-rng.IntN(min(8, len(sc.remotes)))]
		switch op := rng.IntN(60); {
		case op == 0:
			sc.step(Disconnected{a.conn})
		case op == 1:
			home := placeOf(sites[rng.IntN(3)])
			if rng.IntN(4) == 0 {
				home = placeOf("aws")
			}
			sc.step(Relocated{Self: home, Links: []Link{{a.conn, home.Locate(placeOf(sites[rng.IntN(len(sites))]))}}})
		case op < 6:
			sc.wait(time.Duration(rng.IntN(1000)) * time.Millisecond)
		case op < 9 && seed%2 == 1 && sc.s.inventory.Loaded():
			order := rng.Perm(pieces)
			sc.step(Selected{Want: order[:rng.IntN(2)*rng.IntN(pieces)], Skip: order[rng.IntN(2)*rng.IntN(pieces):]})
		case op < 11 && seed%2 == 1:
			sc.step(Received{a.conn, protocol.Message{Kind: protocol.Skips + protocol.Kind(rng.IntN(2)), On: rng.IntN(2) == 0, Pieces: bitset.Set{rng.Uint64()}}})
		case op < 20 && len(a.owes) > 0:
			a.serve(1)
		default:
			a.say([]protocol.Kind{protocol.Have, protocol.Have, protocol.Claim, protocol.Unchoke, protocol.Kind(rng.IntN(int(protocol.Referral) + 1))}[rng.IntN(5)], rng.IntN(pieces))
		}
	}
	sc.step(Selected{Want: upTo(pieces)})
	sc.wait(links.UnusedAfter)
	sc.stock("elsewhere", upTo(pieces)...).serving(time.Millisecond)
	sc.finishWithin(3 * time.Minute)
	return sc
}

func TestNothingThatPeersSayKeepsUsFromFinishing(t *testing.T) {
	for seed := range uint64(150) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { runRandomScenario(t, seed) })
	}
}

func TestTheSameEventsGiveTheSameActions(t *testing.T) {
	first, second := runRandomScenario(t, 7), runRandomScenario(t, 7)
	for i, a := range first.remotes {
		if !reflect.DeepEqual(a.heard, second.remotes[i].heard) {
			t.Fatalf("peer %d heard different things", i)
		}
	}
}
