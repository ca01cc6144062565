package sim

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/trackers"
	"hither/internal/sim/world"
)

// A Rollout is one content sent from one seed to hosts that all want it at about
// the same time. Each host goes on seeding until the last has finished.
type Rollout struct {
	Size        int64
	PieceLength int
	Origin      Group // It is the first seed, and its field Hosts is not used.
	Sites       []Group
	// Arrival is the time over which the hosts start, evenly and in random order.
	Arrival time.Duration

	blob *[20]byte     // It is set for a cold pull.
	step time.Duration // If it is set, it replaces the step that follows from the floor.
}

// A Group is the hosts of one site.
type Group struct {
	Place    place.Place
	Hosts    int
	Up, Down world.Rate // These are the speeds of each host.
	Border   world.Rate // It is the capacity of the site's link to all others, each way.
	Price    float64    // It is the price of each GB that enters the site.
}

const (
	// maxBlocks is about how many blocks a run moves at most. A larger rollout has
	// larger blocks, but a piece keeps at least minBlocksPerPiece of them.
	maxBlocks         = 2 << 20
	minBlocksPerPiece = 4
	// A step is the time of Rollout.Floor divided by stepsToFloor, but no step is shorter
	// than minStep or longer than maxStep. Messages wait behind blocks on a busy
	// link, so even within a site they take about minStep.
	stepsToFloor = 500
	minStep      = 20 * time.Millisecond
	maxStep      = 250 * time.Millisecond
	// farLatency is the one-way latency between regions or networks.
	farLatency = 40 * time.Millisecond
	// giveUpFactor is how many times its floor a rollout may take.
	giveUpFactor = 200
)

// Hosts returns the number of downloaders.
func (r Rollout) Hosts() (n int) {
	for _, g := range r.Sites {
		n += g.Hosts
	}
	return n
}

// Floor returns a time that the slowest host cannot beat: one copy must pass the
// origin's uplink, each downlink and each border, and all uplinks must carry all copies.
func (r Rollout) Floor() time.Duration {
	limit := func(rate world.Rate) float64 {
		if rate == 0 {
			return math.Inf(1)
		}
		return float64(rate)
	}
	slowest, uplinks := limit(r.Origin.Up), limit(r.Origin.Up)
	for _, g := range r.Sites {
		slowest = min(slowest, limit(g.Down))
		if g.Place != r.Origin.Place {
			slowest = min(slowest, limit(g.Border))
		}
		uplinks += float64(g.Hosts) * limit(g.Up)
	}
	return time.Duration(float64(r.Size) / min(slowest, uplinks/float64(r.Hosts())) * float64(time.Second))
}

// layout returns the pieces of the content, with blocks large enough to keep within maxBlocks.
func (r Rollout) layout() protocol.Layout {
	l := protocol.Layout{PieceLength: r.PieceLength, Length: r.Size, Block: protocol.BlockSize}
	for r.Size/int64(l.Block)*int64(r.Hosts()) > maxBlocks && 2*l.Block*minBlocksPerPiece <= l.PieceLength {
		l.Block *= 2
	}
	return l
}

// world returns the empty network, and the origin's site in it. Site i has the
// links 2i out and 2i+1 in.
func (r Rollout) world(seed uint64, locate func(viewer, other *world.Host) place.Location) (*world.World, world.Site) {
	groups := r.Sites
	origin := slices.IndexFunc(groups, func(g Group) bool { return g.Place == r.Origin.Place })
	if origin < 0 {
		origin, groups = len(groups), append(slices.Clip(groups), r.Origin)
	}
	t := world.Topology{Locate: locate}
	for _, g := range groups {
		t.Places, t.Links = append(t.Places, g.Place), append(t.Links, g.Border, g.Border)
	}
	t.Route = func(from, to world.Site) (links []int, latency time.Duration) {
		if from != to {
			links = []int{2 * int(from), 2*int(to) + 1}
		}
		if from != to && t.Places[from].TierOf(t.Places[to]) >= place.Network {
			latency = farLatency
		}
		return links, latency
	}
	step := cmp.Or(r.step, min(max(r.Floor()/stepsToFloor, minStep), maxStep))
	return world.New(world.Config{Topology: t, Layout: r.layout(), Step: step, Seed: seed, Blob: r.blob}), world.Site(origin)
}

// host describes one host of the group.
func (g Group) host(site world.Site, policy swarm.Policy) world.HostSpec {
	return world.HostSpec{Site: site, Up: g.Up, Down: g.Down, Policy: policy, Candidates: trackers.NumWantUDP}
}

// scheduleArrivals sets a timer for each host, which calls join.
func (r Rollout) scheduleArrivals(w *world.World, policy swarm.Policy, join func(world.HostSpec)) {
	order := w.Rand.Perm(r.Hosts())
	for site, g := range r.Sites {
		for _, turn := range order[:g.Hosts] {
			w.At(r.Arrival*time.Duration(turn)/time.Duration(r.Hosts()), func() { join(g.host(world.Site(site), policy)) })
		}
		order = order[g.Hosts:]
	}
}

// Scenario compares the product with itself under --locality off.
func (r Rollout) Scenario(name string) Scenario {
	s := compare(name, r.run)
	s.Heavy = r.Hosts() > 1000
	return s
}

// compare returns a scenario that makes the same run with plain BitTorrent and with Hither.
func compare(name string, run func(context.Context, swarm.Policy, uint64, func(float64)) ([]Measure, error)) Scenario {
	variant := func(name string, policy swarm.Policy) Variant {
		return Variant{Name: name, Run: func(ctx context.Context, seed uint64, progress func(float64)) ([]Measure, error) {
			return run(ctx, policy, seed, progress)
		}}
	}
	return Scenario{Name: name, Variants: []Variant{variant("regular", swarm.Defaults().Plain()), variant("hither", swarm.Defaults())}}
}

func (r Rollout) run(ctx context.Context, policy swarm.Policy, seed uint64, progress func(float64)) ([]Measure, error) {
	w, origin := r.world(seed, nil)
	var seconds []float64
	first := r.Origin.host(origin, policy)
	first.Seed = true
	w.Join(first)
	r.scheduleArrivals(w, policy, func(spec world.HostSpec) {
		spec.OnComplete = func(h *world.Host) { seconds = append(seconds, (h.CompleteAt - h.JoinedAt).Seconds()) }
		w.Join(spec)
	})
	hosts := r.Hosts()
	w.Every(r.Floor()/50, func() {
		pieces := 0
		for _, h := range w.Hosts[1:] {
			pieces += h.Has.Count()
		}
		progress(float64(pieces) / float64(hosts*w.Layout().Pieces()))
	})
	deadline := r.Arrival + time.Minute + giveUpFactor*r.Floor()
	w.At(deadline, func() { w.Fail(fmt.Errorf("%d hosts had not finished after %v", hosts-len(seconds), deadline)) })
	if err := w.Run(ctx, func() bool { return len(seconds) == hosts }); err != nil {
		return nil, err
	}
	return r.measure(w, seconds), nil
}

// measure returns the measures of a finished run, in which the hosts took these times.
func (r Rollout) measure(w *world.World, seconds []float64) []Measure {
	var bytes, cost float64
	for site, g := range r.Sites {
		entered := enteredSite(w, site)
		bytes, cost = bytes+entered, cost+entered/1e9*g.Price
	}
	var control, connections []float64
	for _, h := range w.Hosts[1:] {
		control, connections = append(control, float64(h.Control)), append(connections, float64(h.Connections))
	}
	measures := append(r.measureCopies(w),
		Measure{"border_gb", bytes / 1e9},
		Measure{"mean_s", mean(seconds)}, Measure{"p50_s", quantile(0.5, seconds)}, Measure{"p99_s", quantile(0.99, seconds)},
		Measure{"floor_s", r.Floor().Seconds()},
		Measure{"control_bytes_per_host", math.Round(mean(control))},
		Measure{"connections_per_host", mean(connections)}, Measure{"max_connections", slices.Max(connections)})
	if slices.ContainsFunc(r.Sites, func(g Group) bool { return g.Price > 0 }) {
		measures = append(measures, Measure{"cost", cost})
	}
	return measures
}

// measureCopies returns the copies that have entered the sites, and the regions if there are any.
func (r Rollout) measureCopies(w *world.World) []Measure {
	var copies []float64
	for site := range r.Sites {
		copies = append(copies, enteredSite(w, site)/float64(r.Size))
	}
	measures := []Measure{{"copies_per_site", mean(copies)}, {"worst_site", slices.Max(copies)}}
	if areas := r.areaCopies(w); len(areas) > 0 && len(areas) < len(r.Sites) {
		measures = append(measures, Measure{"copies_per_region", mean(areas)})
	}
	return measures
}

// enteredSite returns all the bytes that other sites have sent to a site.
func enteredSite(w *world.World, site int) (bytes float64) {
	for from, row := range w.Traffic {
		if from != site {
			bytes += float64(row[site].Payload + row[site].Control)
		}
	}
	return bytes
}

// areaCopies returns the copies that entered each group of sites which differ
// only in their last level, leaving out the origin's own.
func (r Rollout) areaCopies(w *world.World) (copies []float64) {
	areaOf := func(p place.Place) place.Place {
		if p.PoP != "" {
			return place.Place{Network: p.Network, Area: p.Area}
		}
		return place.Place{Network: p.Network}
	}
	var areas []place.Place
	for to, g := range r.Sites {
		area := areaOf(g.Place)
		if area == areaOf(r.Origin.Place) {
			continue
		}
		if !slices.Contains(areas, area) {
			areas, copies = append(areas, area), append(copies, 0)
		}
		for from, row := range w.Traffic {
			if from >= len(r.Sites) || areaOf(r.Sites[from].Place) != area {
				copies[slices.Index(areas, area)] += float64(row[to].Payload+row[to].Control) / float64(r.Size)
			}
		}
	}
	return copies
}
