package sim

import (
	"context"
	"math"
	"slices"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/gates"
	"hither/internal/core/swarm/protocol"
	"hither/internal/sim/world"
)

// A fault is one way in which the assumptions of the product's decisions fail.
type fault struct {
	name  string
	start func(*trial)
	// measure, if set, returns the further measures of the scenario that has only this fault.
	measure func(*trial) []Measure
}

// affectedShare is the share of hosts that a fault affects.
const affectedShare = 0.25

// Faults returns a scenario with no fault, one for each fault, and one that mixes them at random.
// It then returns the same again for faults of a web seed that is the only source. Each seed draws
// its own sites, speeds and affected hosts.
func Faults(quick bool) []Scenario {
	ofSwarm := []fault{
		{name: "slow", start: slowHosts},
		{name: "silent", start: silentHosts},
		{name: "lying", start: lyingHosts},
		{name: "partition", start: partition},
		{name: "churn", start: churn},
		{name: "files", start: differentFiles},
		{name: "sites", start: disagreeOnSites},
		{name: "corrupt", start: corruptHosts, measure: measureBlame},
		{name: "trackers", start: failingTrackers, measure: measureAnnounces},
	}
	// This one is never mixed with others, because the invariants assume that a host can
	// learn of any other, and in a partition peer exchange may name none that it can reach.
	exchange := fault{name: "exchange", start: shortAnswers}
	origin := fault{name: "origin", start: useOrigin}
	ofOrigin := []fault{
		{name: "origin-slow", start: slowOrigin},
		{name: "origin-failing", start: failingOrigin},
		{name: "origin-busy", start: busyOrigin},
		{name: "origin-corrupt", start: corruptOrigin, measure: measureBlame},
		{name: "origin-no-ranges", start: originIgnoresRanges},
	}

	scenarios := []Scenario{faultScenario("none", quick, nil, nil)}
	for _, f := range append(slices.Clone(ofSwarm), exchange) {
		scenarios = append(scenarios, faultScenario(f.name, quick, []fault{f}, nil))
	}
	scenarios = append(scenarios, faultScenario("mixed", quick, nil, ofSwarm), faultScenario(origin.name, quick, []fault{origin}, nil))
	for _, f := range ofOrigin {
		scenarios = append(scenarios, faultScenario(f.name, quick, []fault{origin, f}, nil))
	}
	return append(scenarios, faultScenario("origin-mixed", quick, []fault{origin}, ofOrigin))
}

// faultScenario returns a scenario whose trials have all the certain faults, and each of the
// possible ones with an even chance.
func faultScenario(name string, quick bool, certain, possible []fault) Scenario {
	return compare(name, func(ctx context.Context, policy swarm.Policy, seed uint64, _ func(float64)) ([]Measure, error) {
		t := newTrial(seed, quick)
		drawn := slices.DeleteFunc(slices.Clone(possible), func(fault) bool { return t.chance(0.5) })
		measures, err := t.run(ctx, seed, policy, slices.Concat(certain, drawn))
		for _, f := range certain {
			if f.measure != nil {
				measures = append(measures, f.measure(t)...)
			}
		}
		return measures, err
	})
}

// affectSome applies change to some of the hosts that join.
func (t *trial) affectSome(change joinHook) {
	t.onJoin = append(t.onJoin, func(spec *world.HostSpec) func(*world.Host) {
		if !t.chance(affectedShare) {
			return nil
		}
		return change(spec)
	})
}

// slowHosts cannot import in time, or cannot pass on what they imported, or both.
func slowHosts(t *trial) {
	t.affectSome(func(spec *world.HostSpec) func(*world.Host) {
		spec.Up /= oneOf[world.Rate](t.rng, 10, 50)
		spec.Down /= oneOf[world.Rate](t.rng, 1, 40)
		return nil
	})
}

// silentHosts keep their connections open, and from some moment send no block, or nothing at all.
func silentHosts(t *trial) {
	t.affectSome(func(*world.HostSpec) func(*world.Host) {
		wholly := t.chance(0.5)
		return func(h *world.Host) {
			t.soon(func() {
				t.faulty[h], h.MuteExchange = true, wholly
				h.Mute = func(m protocol.Message) bool { return wholly || m.Kind == protocol.Piece }
			})
		}
	})
}

// lyingHosts promise and never deliver. Each keeps telling one lie.
func lyingHosts(t *trial) {
	everyPiece := func(kinds ...protocol.Kind) (lies []protocol.Message) {
		for piece := range t.w.Layout().Pieces() {
			for _, kind := range kinds {
				lies = append(lies, protocol.Message{Kind: kind, Block: protocol.Block{Piece: piece}})
			}
		}
		return lies
	}
	var fakeGates []protocol.Gate
	for i := range uint64(gates.PerSite) {
		fakeGates = append(fakeGates, protocol.Gate{Score: math.MaxUint64 - i})
	}
	lies := [][]protocol.Message{
		everyPiece(protocol.Claim),
		everyPiece(protocol.Release, protocol.Claim),
		everyPiece(protocol.Claim, protocol.Have),
		{{Kind: protocol.Roster, Gates: fakeGates}},
	}
	t.affectSome(func(*world.HostSpec) func(*world.Host) {
		lie, rejects := lies[t.rng.IntN(len(lies))], t.chance(0.5)
		return func(h *world.Host) {
			t.faulty[h] = true
			h.Mute = func(m protocol.Message) bool {
				return m.Kind == protocol.Piece || m.Kind == protocol.Roster || m.Kind == protocol.Reject && !rejects
			}
			t.w.Every(2*time.Second, func() {
				for _, m := range lie {
					h.Broadcast(m)
				}
			})
		}
	})
}

// partition cuts a site off, cuts it from the origin alone, or splits every site
// in two. Half of all partitions heal.
func partition(t *trial) {
	site := world.Site(t.rng.IntN(len(t.Sites)))
	cuts := []func(a, b *world.Host) bool{
		func(a, b *world.Host) bool { return (a.Site == site) != (b.Site == site) },
		func(a, b *world.Host) bool { return a.Seed && b.Site == site || b.Seed && a.Site == site },
		func(a, b *world.Host) bool { return a.Site == b.Site && a.Index%2 != b.Index%2 },
	}
	cut, heals := cuts[t.rng.IntN(len(cuts))], t.chance(0.5)
	t.soon(func() {
		t.w.Partition(cut)
		if heals {
			t.soon(func() { t.w.Partition(nil) })
		}
	})
}

// churn replaces hosts with empty ones, and has others leave as soon as they are
// done. The origin may leave too, and take the only copy of some piece with it.
func churn(t *trial) {
	t.affectSome(func(spec *world.HostSpec) func(*world.Host) {
		successor := t.Sites[spec.Site].host(spec.Site, spec.Policy)
		return func(h *world.Host) {
			t.soon(func() {
				h.Leave()
				t.soon(func() { t.join(successor) })
			})
		}
	})
	t.affectSome(func(spec *world.HostSpec) func(*world.Host) {
		spec.OnComplete = (*world.Host).Leave
		return nil
	})
	if t.chance(affectedShare) {
		t.soon(func() { t.soon(t.seed.Leave) })
	}
}

// differentFiles has most hosts want only some of the files.
func differentFiles(t *trial) {
	pieces := t.w.Layout().Pieces()
	t.onJoin = append(t.onJoin, func(spec *world.HostSpec) func(*world.Host) {
		unwanted := t.rng.IntN(1<<trialFiles - 1)
		spec.Skip = bitset.New(pieces)
		for piece := range pieces {
			if unwanted&(1<<(piece*trialFiles/pieces)) != 0 {
				spec.Skip.Add(piece)
			}
		}
		return nil
	})
}

// disagreeOnSites gives some hosts a sites file that puts a third of the others
// in the wrong site: mates far away, and far hosts in their own site.
func disagreeOnSites(t *trial) {
	type view struct{ viewer, other *world.Host }
	mistaken, believed := map[*world.Host]bool{}, map[view]place.Place{}
	t.affectSome(func(*world.HostSpec) func(*world.Host) { return func(h *world.Host) { mistaken[h] = true } })
	t.locate = func(viewer, other *world.Host) place.Location {
		at, known := believed[view{viewer, other}]
		if known {
			return viewer.Place.Locate(at)
		}
		at = other.Place
		if mistaken[viewer] {
			if t.chance(1.0 / 3) {
				at = t.Sites[t.rng.IntN(len(t.Sites))].Place
			}
			believed[view{viewer, other}] = at
		}
		return viewer.Place.Locate(at)
	}
}

// corruptHosts follow the protocol, but send wrong bytes: in every block, in one block of twenty,
// or only in the first block of each piece. Half of them begin by being honest.
func corruptHosts(t *trial) {
	t.affectSome(func(*world.HostSpec) func(*world.Host) {
		corrupt := oneOf(t.rng,
			func(protocol.Block) bool { return true },
			func(protocol.Block) bool { return t.chance(0.05) },
			func(b protocol.Block) bool { return b.Begin == 0 })
		return func(h *world.Host) {
			begin := func() { t.faulty[h], h.Corrupt = true, corrupt }
			if t.chance(0.5) {
				begin()
			} else {
				t.soon(begin)
			}
		}
	})
}

func measureBlame(t *trial) []Measure {
	return []Measure{
		{"bad_pieces_per_host", t.perHost(func(h *world.Host) int { return h.BadPieces })},
		{"bans_per_host", t.perHost(func(h *world.Host) int { return h.Banned })},
	}
}

// failingTrackers lists up to two trackers that never work ahead of one that does. In half of
// the trials, that one too begins to work only after a while.
func failingTrackers(t *trial) {
	broken := func() world.TrackerState {
		return oneOf(t.rng, world.TrackerDown, world.TrackerSilent, world.TrackerOverloaded)
	}
	last := t.w.Trackers[0]
	for range t.rng.IntN(3) {
		t.w.Trackers = slices.Insert(t.w.Trackers, 0, &world.Tracker{State: broken()})
	}
	if t.chance(0.5) {
		last.State = broken()
		t.soon(func() { last.State = world.TrackerWorking })
	}
}

func measureAnnounces(t *trial) []Measure {
	return []Measure{{"announces_per_host", t.perHost(func(h *world.Host) int { return h.Announces })}}
}

// shortAnswers has the tracker name only one peer at a time, so that hosts must find their
// mates by peer exchange.
func shortAnswers(t *trial) {
	t.onJoin = append(t.onJoin, func(spec *world.HostSpec) func(*world.Host) {
		spec.Candidates = 1
		return nil
	})
}
