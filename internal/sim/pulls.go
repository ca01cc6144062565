package sim

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"hither/internal/core/place"
	"hither/internal/core/swarm/protocol"
	"hither/internal/sim/world"
)

const (
	pullSize = 48 << 20
	pullRate = 30 * world.Mbit
	// faultAfter is when a fault strikes, counted from the start of the last pull.
	faultAfter = 4 * time.Second
	// cutOffFor is how long a member is cut off.
	cutOffFor = 5 * time.Second
	// slowFactor is how many times slower than its mates a slow member is.
	slowFactor = 30
)

// Pulls returns cold pulls in small fleets. Each differs from the first in one respect.
func Pulls(bool) []Scenario {
	with := func(name string, change func(*coldPull)) Scenario {
		p := smallPull(6, 6, 6)
		change(&p)
		return p.scenario(name)
	}
	faulty := func(name string, fault func(*pullRun)) Scenario {
		return with(name, func(p *coldPull) { p.faults = append(p.faults, fault) })
	}
	return []Scenario{
		smallPull(6, 6, 6).scenario("default"),
		with("stagger", func(p *coldPull) { p.Arrival = time.Duration(p.Hosts()) * time.Second }),
		smallPull(3, 3, 3, 3).inRegions(2).scenario("regions"),
		smallPull(16, 8, 4, 2, 1, 1).scenario("uneven"),
		smallPull(30, 26).scenario("sites-30-26"),
		smallPull(20, 20, 20).scenario("sites-20-20-20"),
		with("holder", func(p *coldPull) { p.change = oneHolder }),
		with("one-piece", func(p *coldPull) { p.Size = 60 << 10 }),
		with("small", func(p *coldPull) { p.Size = 2 << 20 }),
		with("many-pieces", func(p *coldPull) { p.Size = 10 << 30; p.setLinks(10 * world.Gbit) }),
		with("origin-100", func(p *coldPull) { p.Origin.Up = 100 * world.Mbit }),
		with("origin-4", func(p *coldPull) { p.Origin.Up = 4 * world.Mbit }),
		with("no-ranges", func(p *coldPull) { p.ignoresRanges = true }),
		with("slow", func(p *coldPull) { p.change = oneSlowMember }),
		with("slow-uplink", func(p *coldPull) { p.change = oneSlowUplink }),
		faulty("kill", killTwoInEachSite),
		faulty("frozen", freezeOne),
		faulty("cut-off", cutOneOff),
		faulty("corrupt", corruptOne),
		mixedPulls(),
	}
}

// smallPull returns a pull by sites of these sizes, each a network of its own. The origin has no limit.
func smallPull(sizes ...int) coldPull {
	p := coldPull{Rollout: Rollout{Size: pullSize, Arrival: 50 * time.Millisecond, Origin: Group{Place: place.Place{Network: "origin"}}}}
	for i, hosts := range sizes {
		p.Sites = append(p.Sites, Group{Place: place.Place{Network: fmt.Sprint("site", i)}, Hosts: hosts})
	}
	p.setLinks(pullRate)
	return p
}

func (p *coldPull) setLinks(rate world.Rate) {
	for i := range p.Sites {
		p.Sites[i].Up, p.Sites[i].Down = rate, rate
	}
}

// inRegions deals the sites into regions.
func (p coldPull) inRegions(regions int) coldPull {
	for i := range p.Sites {
		p.Sites[i].Place = place.Place{Network: fmt.Sprint("region", i%regions), Area: fmt.Sprint("site", i)}
	}
	return p
}

// mixedPulls returns the scenario in which each seed draws the sites, the size, the origin and the faults.
func mixedPulls() Scenario {
	draw := func(seed uint64) Scenario {
		rng := rand.New(rand.NewPCG(seed, 2))
		sizes := []int{2 + rng.IntN(7)}
		for range rng.IntN(4) {
			sizes = append(sizes, oneOf(rng, 1, 2, 4, 8, 28))
		}
		p := smallPull(sizes...)
		if rng.IntN(2) == 0 {
			p = p.inRegions(2)
		}
		p.Size, p.Arrival = oneOf[int64](rng, 1, 16, 32)<<20, oneOf(rng, 0, time.Second, 10*time.Second)
		p.Origin.Up, p.ignoresRanges = oneOf(rng, 0, 100*world.Mbit, 10*world.Mbit), rng.IntN(8) == 0
		p.change = oneOf(rng, nil, oneHolder, oneSlowMember, oneSlowUplink)
		p.faults = slices.DeleteFunc([]func(*pullRun){killOne, freezeOne, cutOneOff, corruptOne}, func(func(*pullRun)) bool { return rng.IntN(2) == 0 })
		return p.scenario("mixed")
	}
	s := draw(0)
	for i := range s.Variants {
		s.Variants[i].Run = func(ctx context.Context, seed uint64, progress func(float64)) ([]Measure, error) {
			measures, err := draw(seed).Variants[i].Run(ctx, seed, progress)
			// Only some draws have regions, and every repeat must give the same measures.
			return slices.DeleteFunc(measures, func(m Measure) bool { return m.Metric == "copies_per_region" }), err
		}
	}
	return s
}

func oneHolder(spec *world.HostSpec, number int) { spec.Seed = spec.Site == 0 && number == 0 }

func oneSlowMember(spec *world.HostSpec, number int) {
	if spec.Site == 0 && number == 0 {
		spec.Up, spec.Down = spec.Up/slowFactor, spec.Down/slowFactor
	}
}

// oneSlowUplink makes a member import as fast as any, and then keep the others waiting for what it has.
func oneSlowUplink(spec *world.HostSpec, number int) {
	if spec.Site == 0 && number == 0 {
		spec.Up /= slowFactor
	}
}

// strike does something faultAfter the last pull has begun.
func (r *pullRun) strike(do func()) { r.w.At(holdersLead+r.Arrival+faultAfter, do) }

// victim returns a random host. It is never the second, so that a host of full speed survives.
func (r *pullRun) victim() *world.Host {
	others := slices.Delete(slices.Clone(r.w.Hosts), 1, 2)
	return others[r.w.Rand.IntN(len(others))]
}

func (r *pullRun) kill(h *world.Host) {
	r.lost[h] = true
	r.strike(h.Leave)
}

func killOne(r *pullRun) { r.kill(r.victim()) }

func killTwoInEachSite(r *pullRun) {
	first := 0
	for _, g := range r.Sites {
		r.kill(r.w.Hosts[first])
		r.kill(r.w.Hosts[first+1])
		first += g.Hosts
	}
}

func freezeOne(r *pullRun) {
	h := r.victim()
	r.lost[h] = true
	r.strike(h.Freeze)
}

// cutOneOff cuts a member off from the others for a while. It still reaches the origin.
func cutOneOff(r *pullRun) {
	h := r.victim()
	r.strike(func() {
		r.w.Partition(func(a, b *world.Host) bool { return (a == h) != (b == h) })
		r.w.At(r.w.Now()+cutOffFor, func() { r.w.Partition(nil) })
	})
}

// corruptOne makes a member send only blocks that do not match their vouches.
func corruptOne(r *pullRun) { r.victim().Corrupt = func(protocol.Block) bool { return true } }
