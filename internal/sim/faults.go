package sim

import (
	"context"
	"math"
	"slices"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/sim/world"
)

// A fault is one way in which the import rule's assumptions fail.
type fault struct {
	name  string
	start func(*trial)
}

// afflicted is the share of hosts that a fault strikes.
const afflicted = 0.25

// Faults returns a scenario with no fault, one for each fault, and one that mixes
// them by lot. Each seed draws its own sites, speeds and victims.
func Faults(quick bool) []Scenario {
	all := []fault{
		{"slow", slowHosts},
		{"silent", silentHosts},
		{"lying", lyingHosts},
		{"partition", partition},
		{"churn", churn},
		{"files", differentFiles},
		{"sites", disagreeOnSites},
	}
	scenario := func(name string, choose func(*trial) []fault) Scenario {
		return compare(name, func(ctx context.Context, policy swarm.Policy, seed uint64, _ func(float64)) ([]Measure, error) {
			t := newTrial(seed, quick)
			return t.run(ctx, seed, policy, choose(t))
		})
	}
	scenarios := []Scenario{scenario("none", func(*trial) []fault { return nil })}
	for _, f := range all {
		scenarios = append(scenarios, scenario(f.name, func(*trial) []fault { return []fault{f} }))
	}
	return append(scenarios, scenario("mixed", func(t *trial) []fault {
		return slices.DeleteFunc(slices.Clone(all), func(fault) bool { return t.chance(0.5) })
	}))
}

// strike has change applied to some of the hosts that join.
func (t *trial) strike(change func(*world.HostSpec) (then func(*world.Host))) {
	t.onJoin = append(t.onJoin, func(spec *world.HostSpec) func(*world.Host) {
		if !t.chance(afflicted) {
			return nil
		}
		return change(spec)
	})
}

// slowHosts cannot import in time, or cannot pass on what they imported, or both.
func slowHosts(t *trial) {
	t.strike(func(spec *world.HostSpec) func(*world.Host) {
		spec.Up /= oneOf[world.Rate](t.rng, 10, 50)
		spec.Down /= oneOf[world.Rate](t.rng, 1, 40)
		return nil
	})
}

// silentHosts keep their connections open, and from some moment send no block, or nothing at all.
func silentHosts(t *trial) {
	t.strike(func(*world.HostSpec) func(*world.Host) {
		wholly := t.chance(0.5)
		return func(h *world.Host) {
			t.soon(func() {
				t.faulty[h] = true
				h.Mute = func(m swarm.Message) bool { return wholly || m.Kind == swarm.Piece }
			})
		}
	})
}

// lyingHosts promise and never deliver. Each keeps telling one lie.
func lyingHosts(t *trial) {
	everyPiece := func(kinds ...swarm.Kind) (lies []swarm.Message) {
		for piece := range t.w.Layout().Pieces() {
			for _, kind := range kinds {
				lies = append(lies, swarm.Message{Kind: kind, Block: swarm.Block{Piece: piece}})
			}
		}
		return lies
	}
	var phantoms []swarm.Gate
	for i := range uint64(swarm.Gates) {
		phantoms = append(phantoms, swarm.Gate{Score: math.MaxUint64 - i})
	}
	lies := [][]swarm.Message{
		everyPiece(swarm.Claim),
		everyPiece(swarm.Release, swarm.Claim),
		everyPiece(swarm.Claim, swarm.Have),
		{{Kind: swarm.Roster, Gates: phantoms}},
	}
	t.strike(func(*world.HostSpec) func(*world.Host) {
		lie, rejects := lies[t.rng.IntN(len(lies))], t.chance(0.5)
		return func(h *world.Host) {
			t.faulty[h] = true
			h.Mute = func(m swarm.Message) bool {
				return m.Kind == swarm.Piece || m.Kind == swarm.Roster || m.Kind == swarm.Reject && !rejects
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
		if t.w.Partition(cut); heals {
			t.soon(func() { t.w.Partition(nil) })
		}
	})
}

// churn replaces hosts with empty ones, and has others leave as soon as they are
// done. The origin may leave too, and take the only copy of some piece with it.
func churn(t *trial) {
	t.strike(func(spec *world.HostSpec) func(*world.Host) {
		successor := t.Sites[spec.Site].host(spec.Site, spec.Policy)
		return func(h *world.Host) {
			t.soon(func() {
				h.Leave()
				t.soon(func() { t.join(successor) })
			})
		}
	})
	t.strike(func(spec *world.HostSpec) func(*world.Host) {
		spec.OnComplete = (*world.Host).Leave
		return nil
	})
	if t.chance(afflicted) {
		t.soon(func() { t.soon(t.w.Hosts[0].Leave) })
	}
}

// differentFiles has most hosts want only some of four equal files.
func differentFiles(t *trial) {
	const files = 4
	pieces := t.w.Layout().Pieces()
	t.onJoin = append(t.onJoin, func(spec *world.HostSpec) func(*world.Host) {
		unwanted := t.rng.IntN(1<<files - 1)
		spec.Skip = bitset.New(pieces)
		for piece := range pieces {
			if unwanted&(1<<(piece*files/pieces)) != 0 {
				spec.Skip.Add(piece)
			}
		}
		return nil
	})
}

// disagreeOnSites gives some hosts a sites file that puts a third of the others
// in the wrong site: mates far away, and strangers next door.
func disagreeOnSites(t *trial) {
	type view struct{ viewer, other *world.Host }
	mistaken, believed := map[*world.Host]bool{}, map[view]place.Place{}
	t.strike(func(*world.HostSpec) func(*world.Host) { return func(h *world.Host) { mistaken[h] = true } })
	t.locate = func(viewer, other *world.Host) place.Location {
		at, known := believed[view{viewer, other}]
		if !known && mistaken[viewer] {
			if at = other.Place; t.chance(1.0 / 3) {
				at = t.Sites[t.rng.IntN(len(t.Sites))].Place
			}
			believed[view{viewer, other}] = at
		} else if !known {
			at = other.Place
		}
		return viewer.Place.Locate(at)
	}
}
