package sim

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/sim/world"
)

const (
	// waitLimit is how long a host may gain no block while it can reach a piece that it
	// needs. It is the longest that the core waits for a claim, and then for a request.
	// Blocks are never lost, so a host that keeps within it finishes.
	waitLimit = 2 * time.Minute
	// Plain BitTorrent promises no bound, because a peer may lose the draw for the optimistic
	// slot any number of times. It gets plainWaitLimit, so that a run ends.
	plainWaitLimit = time.Hour
	// runLimit ends a run whose hosts keep gaining blocks, but only for pieces that then fail their hash.
	runLimit = 12 * time.Hour
	// Faults begin within faultWindow of the start, and those that end last no longer.
	faultWindow = 20 * time.Second
	// trialFiles is how many equal files the content has.
	trialFiles = 4
)

// A trial is one small rollout of a random shape, into which faults are injected.
type trial struct {
	Rollout
	rng *rand.Rand
	w   *world.World

	// Faults set these before the run.
	onJoin []joinHook
	locate func(viewer, other *world.Host) place.Location
	// webSeeds take the place of the first seed, if there are any.
	webSeeds []*world.OriginSpec

	seed   *world.Host          // It is the first seed, or nil if there are webSeeds.
	faulty map[*world.Host]bool // These need not finish, and nobody can count on them.
	// originOutages counts the faults that for now keep the web seeds from serving every piece.
	originOutages int
	pending       int                           // It counts the planned events that have yet to happen.
	waitingFrom   map[*world.Host]time.Duration // It holds since when each host could have gained a piece.
	longestWait   time.Duration
}

// A joinHook may change a host before it joins, and may return a function to call once it has.
type joinHook func(*world.HostSpec) (then func(*world.Host))

func newTrial(seed uint64, quick bool) *trial {
	t := &trial{rng: rand.New(rand.NewPCG(seed, 2)), faulty: map[*world.Host]bool{}, waitingFrom: map[*world.Host]time.Duration{}}
	up := oneOf[world.Rate](t.rng, 4, 10, 40) * world.Mbit
	t.Rollout = Rollout{
		Size: int64(up * 8), PieceLength: oneOf(t.rng, 64, 128, 256) << 10,
		Origin:  Group{Place: place.Place{Network: "origin"}, Up: up},
		Arrival: oneOf(t.rng, 0, time.Second, faultWindow),
	}
	nested := t.chance(0.5)
	for i := range 2 + t.rng.IntN(3) {
		g := Group{Place: place.Place{Network: fmt.Sprint("site", i)}, Hosts: 1 + t.rng.IntN(8), Up: up, Down: 4 * up}
		if nested {
			g.Place = place.Place{Network: "fleet", Area: fmt.Sprint("region", i/2), PoP: fmt.Sprint("zone", i)}
		}
		if i == 0 && !quick && t.chance(0.2) {
			g.Hosts += 30 // These are too many for a mesh, so the site elects gates.
		}
		t.Sites = append(t.Sites, g)
	}
	return t
}

func oneOf[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

func (t *trial) chance(p float64) bool { return t.rng.Float64() < p }

// soon does something at a random time within faultWindow from now.
func (t *trial) soon(do func()) {
	t.pending++
	t.w.At(t.w.Now()+time.Duration(t.rng.Int64N(int64(faultWindow))), func() {
		t.pending--
		do()
	})
}

// join adds a host, after the faults have changed it.
func (t *trial) join(spec world.HostSpec) {
	var joined []func(*world.Host)
	for _, change := range t.onJoin {
		if then := change(&spec); then != nil {
			joined = append(joined, then)
		}
	}
	h := t.w.Join(spec)
	for _, then := range joined {
		then(h)
	}
}

// run simulates the trial until no healthy host can gain a piece and no fault is still to come.
func (t *trial) run(ctx context.Context, seed uint64, policy swarm.Policy, faults []fault) ([]Measure, error) {
	var origin world.Site
	t.locate = func(viewer, other *world.Host) place.Location { return viewer.Place.Locate(other.Place) }
	t.w, origin = t.world(seed, func(viewer, other *world.Host) place.Location { return t.locate(viewer, other) })
	for _, f := range faults {
		f.start(t)
	}
	t.startSources(origin, policy)
	t.scheduleArrivals(t.w, policy, t.join)

	over := false
	t.w.Every(time.Second, func() { over = !t.check() && t.pending == 0 && t.w.Now() > t.Arrival })
	t.w.At(runLimit, func() { t.w.Fail(fmt.Errorf("some hosts had not finished after %v", runLimit)) })
	if err := t.w.Run(ctx, func() bool { return over }); err != nil {
		return nil, err
	}
	return t.measure(), nil
}

// startSources adds the web seeds, or else the first seed, which in one trial in four ignores locality.
func (t *trial) startSources(site world.Site, policy swarm.Policy) {
	for _, spec := range t.webSeeds {
		spec.Site = site
		t.w.AddOrigin(*spec)
	}
	if len(t.webSeeds) > 0 {
		return
	}
	first := t.Origin.host(site, policy)
	if t.chance(0.25) {
		first.Policy = first.Policy.Plain()
	}
	first.Seed = true
	t.seed = t.w.Join(first)
}

// check fails the run if a healthy host has waited too long, and reports whether
// any can still gain a piece. So a run that ends well has left unfinished only
// the hosts that cannot reach what they lack.
func (t *trial) check() (busy bool) {
	now := t.w.Now()
	for _, h := range t.w.Hosts {
		if !t.healthy(h) || h.CompleteAt != world.Never || !t.canGain(h) {
			delete(t.waitingFrom, h)
			continue
		}
		busy = true
		if _, waiting := t.waitingFrom[h]; !waiting {
			t.waitingFrom[h] = now
		}
		wait := now - max(t.waitingFrom[h], h.GainedAt)
		t.longestWait = max(t.longestWait, wait)
		if wait > waitLimit && h.Policy.Imports || wait > plainWaitLimit {
			t.w.Fail(fmt.Errorf("at %v, host %d in %s had gained no block for %v, though it could reach one", now, h.Index, h.Place, wait))
		}
	}
	return busy
}

// healthy reports whether a host is online and follows the protocol.
func (t *trial) healthy(h *world.Host) bool { return h.Online && !t.faulty[h] }

// canGain reports whether an unfinished host can reach a healthy source of a piece that it needs.
func (t *trial) canGain(h *world.Host) bool {
	if len(t.webSeeds) > 0 && t.originOutages == 0 {
		return true
	}
	skip := h.Skip
	if skip == nil {
		skip = h.Has
	}
	return slices.ContainsFunc(t.w.Hosts, func(other *world.Host) bool {
		return t.healthy(other) && !t.w.Apart(h, other) && other.Has.HasAnyOutside(h.Has, skip)
	})
}

func (t *trial) measure() []Measure {
	var copies, seconds []float64
	for site := range t.Sites {
		copies = append(copies, enteredSite(t.w, site)/float64(t.Size))
	}
	for _, h := range t.w.Hosts {
		if !h.Seed && !t.faulty[h] && h.CompleteAt != world.Never && h.Up == t.Origin.Up {
			seconds = append(seconds, (h.CompleteAt - h.JoinedAt).Seconds())
		}
	}
	measures := []Measure{
		{"copies_per_site", mean(copies)},
		{"mean_s", mean(seconds)},
		{"floor_s", t.Floor().Seconds()},
		{"longest_wait_s", t.longestWait.Seconds()},
	}
	if len(t.w.Origins) > 0 {
		var sent int64
		for _, o := range t.w.Origins {
			sent += o.Sent
		}
		measures = append(measures, Measure{"origin_copies", float64(sent) / float64(t.Size)})
	}
	return measures
}

// perHost returns the mean of a count over the trial's hosts.
func (t *trial) perHost(count func(*world.Host) int) float64 {
	var counts []float64
	for _, h := range t.w.Hosts {
		counts = append(counts, float64(count(h)))
	}
	return mean(counts)
}
