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
	// Plain BitTorrent promises no bound: a peer may lose the optimistic slot's
	// draw for as long as luck has it. It gets plainWaitLimit, so that a run ends.
	plainWaitLimit = time.Hour
	// Faults begin within faultWindow of the start, and those that end last no longer.
	faultWindow = 20 * time.Second
)

// A trial is one small rollout, of a shape drawn by lot, that faults are let loose on.
type trial struct {
	Rollout
	rng *rand.Rand
	w   *world.World

	// Faults add to these before the run.
	onJoin []func(*world.HostSpec) (then func(*world.Host))
	locate func(viewer, other *world.Host) place.Location

	faulty      map[*world.Host]bool // they need not finish, and nobody can count on them
	calmAt      time.Duration        // when the last planned event is over
	waitingFrom map[*world.Host]time.Duration
	longestWait time.Duration
}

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
			g.Hosts += 30 // too many for a mesh
		}
		t.Sites = append(t.Sites, g)
	}
	return t
}

func oneOf[T ~int | ~int64 | ~float64](rng *rand.Rand, choices ...T) T {
	return choices[rng.IntN(len(choices))]
}

func (t *trial) chance(p float64) bool { return t.rng.Float64() < p }

// soon does something within faultWindow from now.
func (t *trial) soon(do func()) {
	at := t.w.Now() + time.Duration(t.rng.Int64N(int64(faultWindow)))
	t.calmAt = max(t.calmAt, at)
	t.w.At(at, do)
}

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

func (t *trial) run(ctx context.Context, seed uint64, policy swarm.Policy, faults []fault) ([]Measure, error) {
	var origin world.Site
	t.locate = func(viewer, other *world.Host) place.Location { return viewer.Place.Locate(other.Place) }
	t.w, origin = t.world(seed, func(viewer, other *world.Host) place.Location { return t.locate(viewer, other) })
	for _, f := range faults {
		f.start(t)
	}
	first := t.Origin.host(origin, policy)
	if t.chance(0.25) {
		first.Policy = first.Policy.Plain()
	}
	first.Seed = true
	t.w.Join(first)
	t.arrive(t.w, policy, t.join)
	t.calmAt = max(t.calmAt, t.Arrival)

	over := false
	t.w.Every(time.Second, func() { over = !t.check() && t.w.Now() > t.calmAt })
	if err := t.w.Run(ctx, func() bool { return over }); err != nil {
		return nil, err
	}
	return t.measure(), nil
}

// check fails the run if a sound host has waited too long, and reports whether
// any can still gain a piece. So a run that ends well has left unfinished only
// the hosts that cannot reach what they lack.
func (t *trial) check() (busy bool) {
	now := t.w.Now()
	for _, h := range t.w.Hosts {
		if !t.sound(h) || h.CompleteAt != world.Never || !t.canGain(h) {
			delete(t.waitingFrom, h)
			continue
		}
		busy = true
		if _, waiting := t.waitingFrom[h]; !waiting {
			t.waitingFrom[h] = now
		}
		wait := now - max(t.waitingFrom[h], h.GainedAt)
		if t.longestWait = max(t.longestWait, wait); wait > waitLimit && h.Policy.Imports || wait > plainWaitLimit {
			t.w.Fail(fmt.Errorf("at %v, host %d in %s had gained no block for %v, though it could reach one", now, h.Index, h.Place, wait))
		}
	}
	return busy
}

func (t *trial) sound(h *world.Host) bool { return h.Online && !t.faulty[h] }

func (t *trial) canGain(h *world.Host) bool {
	skip := h.Skip
	if skip == nil {
		skip = h.Has
	}
	return slices.ContainsFunc(t.w.Hosts, func(other *world.Host) bool {
		return t.sound(other) && !t.w.Apart(h, other) && other.Has.Exceeds(h.Has, skip)
	})
}

func (t *trial) measure() []Measure {
	var copies, seconds []float64
	for site := range t.Sites {
		copies = append(copies, enteredSite(t.w, site)/float64(t.Size))
	}
	for _, h := range t.w.Hosts[1:] {
		if !t.faulty[h] && h.CompleteAt != world.Never && h.Up == t.Origin.Up {
			seconds = append(seconds, (h.CompleteAt - h.JoinedAt).Seconds())
		}
	}
	return []Measure{
		{"copies_per_site", mean(copies)},
		{"mean_s", mean(seconds)},
		{"floor_s", t.Floor().Seconds()},
		{"longest_wait_s", t.longestWait.Seconds()},
	}
}
