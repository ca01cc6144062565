// Package world runs the product's core over a simulated network, as package engine does over a
// real one. Each host has the core's swarm, tracker schedule, peer exchange and origin schedule.
// In a cold pull, the core's meeting takes the place of trackers and peer exchange.
//
// Time moves in steps. In each, every host takes the events that are due, and
// then the blocks under way share the links max-min fairly. Nothing arrives in
// the step in which it was sent, so the step is also the least latency. One seed
// always gives the same run.
package world

import (
	"cmp"
	"context"
	"math/rand/v2"
	"time"

	"hither/internal/core/place"
	"hither/internal/core/swarm/protocol"
	"hither/internal/sim/flow"
)

// A Rate is a number of bytes a second. 0 means no limit.
type Rate float64

// These rates are the units in which links are sold.
const (
	Kbit Rate = 1e3 / 8
	Mbit Rate = 1e6 / 8
	Gbit Rate = 1e9 / 8
)

// A Site is an index into the Topology's places.
type Site int

// A Topology is the network between sites.
type Topology struct {
	Places []place.Place
	// Links are the capacities of the links that routes share.
	Links []Rate
	// Route returns the indexes of the links from one site to another, and the one-way latency.
	Route func(from, to Site) (links []int, latency time.Duration)
	// Locate returns where viewer believes other to be. If it is nil, all know the true places.
	Locate func(viewer, other *Host) place.Location
}

// Config describes a world before anyone has joined it.
type Config struct {
	Topology
	Layout protocol.Layout
	Step   time.Duration
	Seed   uint64
	// NoExchange turns peer exchange off, for a paper whose model has none.
	NoExchange bool
	// Blob is nil for a torrent. Otherwise the run is the cold pull of the blob with this ID, and
	// its hosts come from [World.FormFleet].
	Blob *[20]byte
}

// Traffic is the bytes sent from one site to another.
type Traffic struct {
	Payload int64
	Control int64 // It counts every other message, and the headers of the packets that carry them.
}

type route struct {
	path  flow.Path
	delay int // It is the latency, in steps.
}

// A World is one run.
type World struct {
	// Hosts holds everyone who has joined, in order.
	Hosts []*Host
	// Trackers holds one working tracker. A scenario may add more before any host joins.
	Trackers []*Tracker
	// Origins holds the web seeds, in order.
	Origins []*Origin
	// Traffic is indexed by the sending site, then the receiving one.
	Traffic [][]Traffic
	// Rand is for the scenario's own choices, so that they do not depend on the hosts'.
	Rand *rand.Rand

	cfg     Config
	rng     *rand.Rand
	step    int
	now     time.Duration
	timers  timers
	online  []*Host
	links   links
	routes  [][]route // They are indexed by the sending site, then the receiving one.
	horizon int       // It is one more than the longest delay, in steps.
	apart   func(a, b *Host) bool
	failure error

	actions []protocol.Action // All hosts share this buffer.
}

// timers holds the functions to call at the start of later steps.
type timers struct {
	byStep map[int][]func()
	next   int // It is the first step whose timers have not all run.
}

// add calls do in the given step, or as soon as possible if that has passed.
func (t *timers) add(step int, do func()) {
	step = max(step, t.next)
	t.byStep[step] = append(t.byStep[step], do)
}

// runNext runs the timers of the next step, including those that they add for the same step.
func (t *timers) runNext() {
	for due := t.byStep[t.next]; due != nil; due = t.byStep[t.next] {
		delete(t.byStep, t.next)
		for _, do := range due {
			do()
		}
	}
	t.next++
}

// New returns an empty world.
func New(cfg Config) *World {
	cfg.Layout.Block = cmp.Or(cfg.Layout.Block, protocol.BlockSize)
	cfg.NoExchange = cfg.NoExchange || cfg.Blob != nil
	w := &World{
		Trackers: []*Tracker{{}}, Rand: rand.New(rand.NewPCG(cfg.Seed, 0)),
		cfg: cfg, rng: rand.New(rand.NewPCG(cfg.Seed, 1)), timers: timers{byStep: map[int][]func(){}}, links: links{step: cfg.Step},
	}
	shared := make([][]flow.Link, len(cfg.Links))
	for i, rate := range cfg.Links {
		shared[i] = w.links.add(rate)
	}
	for from := range cfg.Places {
		routes := make([]route, len(cfg.Places))
		for to := range routes {
			crossed, latency := cfg.Route(Site(from), Site(to))
			for _, l := range crossed {
				routes[to].path = routes[to].path.Through(shared[l]...)
			}
			routes[to].delay = max(1, int((latency+cfg.Step/2)/cfg.Step))
			w.horizon = max(w.horizon, routes[to].delay+1)
		}
		w.routes = append(w.routes, routes)
		w.Traffic = append(w.Traffic, make([]Traffic, len(routes)))
	}
	return w
}

// Now returns the simulated time.
func (w *World) Now() time.Duration { return w.now }

// clock returns the simulated time as a date, for the parts of the core that take one. They give
// the zero date a meaning of its own, so the run starts later.
func (w *World) clock() time.Time { return time.Unix(0, int64(w.now)) }

// newRand returns a source of chance for one part of a host, so that the parts do not disturb each other.
func (w *World) newRand() *rand.Rand { return rand.New(rand.NewPCG(w.rng.Uint64(), 0)) }

// Layout returns the shape of the content.
func (w *World) Layout() protocol.Layout { return w.cfg.Layout }

// At calls do at the start of the first step that is not before t.
func (w *World) At(t time.Duration, do func()) {
	w.timers.add(int((t+w.cfg.Step-1)/w.cfg.Step), do)
}

// Every calls do now and then once in each period, or in each step if that is longer.
func (w *World) Every(period time.Duration, do func()) {
	do()
	w.At(w.now+max(period, w.cfg.Step), func() { w.Every(period, do) })
}

// latency returns how long a message takes from one site to another.
func (w *World) latency(from, to Site) time.Duration {
	return time.Duration(w.routes[from][to].delay) * w.cfg.Step
}

// Fail ends the run, because an invariant does not hold.
func (w *World) Fail(err error) { w.failure = cmp.Or(w.failure, err) }

// Run takes steps until done says so, an invariant fails, or ctx ends.
func (w *World) Run(ctx context.Context, done func() bool) error {
	for w.failure == nil && ctx.Err() == nil && !done() {
		w.timers.runNext()
		for _, h := range w.online {
			h.run()
		}
		w.links.transfer()
		w.step++
		w.now += w.cfg.Step
	}
	return cmp.Or(w.failure, ctx.Err())
}

// locate returns where viewer believes other to be.
func (w *World) locate(viewer, other *Host) place.Location {
	if w.cfg.Locate != nil {
		return w.cfg.Locate(viewer, other)
	}
	return viewer.Place.Locate(other.Place)
}
