package sim

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"time"

	"hither/internal/content"
	"hither/internal/core/swarm"
	"hither/internal/sim/world"
)

// holdersLead is how long before the first pull a member that holds the blob says so.
const holdersLead = time.Second

// A coldPull is a Rollout in which the hosts are the members of a fleet, and the origin is an HTTP
// server. The pieces are those of a blob, whatever the Rollout says.
type coldPull struct {
	Rollout
	ignoresRanges bool
	// change, if set, alters a host before the run. Its number counts from 0 within its site.
	change func(spec *world.HostSpec, number int)
	// faults are called before the run through the fleet. The direct pull has none.
	faults []func(*pullRun)
}

// A pullRun is one cold pull through the fleet.
type pullRun struct {
	coldPull
	w *world.World
	// lost holds the hosts that need not finish, because they will be killed or frozen.
	lost map[*world.Host]bool
}

// scenario compares the pull through the fleet with one in which each host asks the origin.
func (p coldPull) scenario(name string) Scenario {
	p.PieceLength = int(content.Blob{Size: p.Size}.Layout().PieceLength)
	direct := func(ctx context.Context, seed uint64, _ func(float64)) ([]Measure, error) {
		measures, _, err := p.runDirectly(ctx, seed)
		return measures, err
	}
	return Scenario{Name: name, Heavy: p.Hosts() > 1000, Variants: []Variant{{Name: "direct", Run: direct}, {Name: "hither", Run: p.run}}}
}

// setUp returns the world with its origin, and the hosts with the time at which each starts.
func (p coldPull) setUp(seed uint64) (w *world.World, specs []world.HostSpec, starts []time.Duration) {
	p.blob = new([20]byte)
	binary.BigEndian.PutUint64(p.blob[:], seed*0x9e3779b97f4a7c15) // The first bytes choose the registrars, so they must vary.
	w, site := p.world(seed, nil)
	w.AddOrigin(world.OriginSpec{Site: site, Up: p.Origin.Up, Files: 1, IgnoresRanges: p.ignoresRanges})
	for site, g := range p.Sites {
		for number := range g.Hosts {
			spec := g.host(world.Site(site), swarm.Defaults())
			if p.change != nil {
				p.change(&spec, number)
			}
			specs = append(specs, spec)
		}
	}
	for _, turn := range w.Rand.Perm(len(specs)) {
		starts = append(starts, holdersLead+p.Arrival*time.Duration(turn)/time.Duration(len(specs)))
	}
	return w, specs, starts
}

// isTimed reports whether a host's time counts, which it does unless the host is a seed or is slower than its site.
func (p coldPull) isTimed(spec world.HostSpec) bool {
	g := p.Sites[spec.Site]
	return !spec.Seed && spec.Up == g.Up && spec.Down == g.Down
}

// runDirectly has every host fetch the whole blob from the origin. It also returns their mean time.
func (p coldPull) runDirectly(ctx context.Context, seed uint64) (measures []Measure, meanSeconds float64, err error) {
	// An origin that must send every copy itself may take hours, so this run has steps of its own.
	if p.Origin.Up > 0 {
		p.Origin.Up /= world.Rate(p.Hosts())
		p.step = max(minStep, p.Floor()/stepsToFloor)
		p.Origin.Up *= world.Rate(p.Hosts())
	}
	w, specs, starts := p.setUp(seed)
	var seconds []float64
	running := 0
	for i, spec := range specs {
		if spec.Seed {
			continue
		}
		running++
		w.At(starts[i], func() {
			w.Download(w.Origins[0], spec, func() {
				running--
				if p.isTimed(spec) {
					seconds = append(seconds, (w.Now() - starts[i]).Seconds())
				}
			})
		})
	}
	if err := w.Run(ctx, func() bool { return running == 0 }); err != nil {
		return nil, 0, err
	}
	return p.measureBoth(w, seconds), mean(seconds), nil
}

func (p coldPull) run(ctx context.Context, seed uint64, progress func(float64)) ([]Measure, error) {
	_, directSeconds, err := p.runDirectly(ctx, seed)
	if err != nil {
		return nil, err
	}
	w, specs, starts := p.setUp(seed)
	w.FormFleet(specs)
	for i, h := range w.Hosts {
		if h.Seed {
			h.Start()
		} else {
			w.At(starts[i], h.Start)
		}
	}
	r := &pullRun{coldPull: p, w: w, lost: map[*world.Host]bool{}}
	for _, fault := range p.faults {
		fault(r)
	}
	over := false
	w.Every(min(p.Floor()/50, time.Second), func() { over = r.check(progress) })
	if err := w.Run(ctx, func() bool { return over }); err != nil {
		return nil, err
	}
	return r.measure(directSeconds), nil
}

// check reports whether every surviving host has finished. It fails the run if one has gained no
// block for waitLimit, since each can always reach the origin.
func (r *pullRun) check(progress func(float64)) (over bool) {
	now, pieces := r.w.Now(), 0
	over = true
	for _, h := range r.w.Hosts {
		pieces += h.Has.Count()
		if r.lost[h] || h.CompleteAt != world.Never {
			continue
		}
		over = false
		if wait := now - max(h.JoinedAt, h.GainedAt); h.Online && wait > waitLimit || now > runLimit {
			r.w.Fail(fmt.Errorf("at %v, host %d in %s had not finished, and had gained no block for %v", now, h.Index, h.Place, wait))
		}
	}
	progress(float64(pieces) / float64(len(r.w.Hosts)*r.w.Layout().Pieces()))
	return over
}

func (r *pullRun) measure(directSeconds float64) []Measure {
	var seconds, reads, control, connections []float64
	for _, h := range r.w.Hosts {
		control, connections = append(control, float64(h.Control)), append(connections, float64(h.Connections))
		if !r.lost[h] && r.isTimed(h.HostSpec) {
			seconds, reads = append(seconds, (h.CompleteAt-h.JoinedAt).Seconds()), append(reads, h.LongestRead.Seconds())
		}
	}
	return append(r.measureBoth(r.w, seconds),
		Measure{"time_over_direct", mean(seconds) / directSeconds}, Measure{"longest_read_s", slices.Max(reads)},
		Measure{"origin_requests", float64(r.w.Origins[0].Requests)},
		Measure{"control_bytes_per_host", math.Round(mean(control))},
		Measure{"connections_per_host", mean(connections)}, Measure{"max_connections", slices.Max(connections)})
}

// measureBoth returns the measures that both variants have.
func (p coldPull) measureBoth(w *world.World, seconds []float64) []Measure {
	return append(p.measureCopies(w),
		Measure{"origin_copies", float64(w.Origins[0].Sent) / float64(p.Size)},
		Measure{"mean_s", mean(seconds)}, Measure{"p50_s", quantile(0.5, seconds)}, Measure{"p99_s", quantile(0.99, seconds)},
		Measure{"floor_s", p.Floor().Seconds()})
}
