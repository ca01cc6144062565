package engine

import (
	"math/rand/v2"
	"time"

	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
)

// A driver gives a swarm its events with the time, and has its actions carried out.
type driver struct {
	swarm *swarm.Swarm
	// now is the swarm's time. It moves only between two turns of the loop.
	now      time.Duration
	began    time.Time
	lastConn protocol.Conn

	limits     *sharedLimits
	wasLimited bool // The last step had a shared limit, so the swarm must hear if that is lifted.

	// perform carries out one action. It must not call step.
	perform func(*protocol.Action)
	actions []protocol.Action
}

func newDriver(cfg swarm.Config, limits *sharedLimits, perform func(*protocol.Action)) driver {
	return driver{swarm: swarm.New(0, cfg, newRand()), began: time.Now(), limits: limits, perform: perform}
}

func newRand() *rand.Rand { return rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())) }

// readClock begins a turn of the loop.
func (d *driver) readClock() { d.now = time.Since(d.began) }

// newConn returns an unused ID for a connection or a web seed's session.
func (d *driver) newConn() protocol.Conn {
	d.lastConn++
	return d.lastConn
}

// step gives the swarm an event, and carries out its actions. Under a shared rate limit it first
// tells the swarm what may be spent, and afterwards charges what was.
func (d *driver) step(event swarm.Event) {
	d.actions = d.actions[:0]
	limited := d.limits.active.Load()
	if limited || d.wasLimited {
		d.actions = d.swarm.Step(d.now, d.limits.credit(), d.actions)
	}
	d.wasLimited = limited
	d.actions = d.swarm.Step(d.now, event, d.actions)
	if limited {
		d.limits.charge(d.swarm.TakeSpending())
	}
	for i := range d.actions {
		d.perform(&d.actions[i])
	}
}

// nextTick returns how long it is until the swarm needs a Tick. If it is idle, that is longer
// than usual, and the Tick must come at once if anything happens meanwhile.
func (d *driver) nextTick() (after time.Duration, idle bool) {
	interval, slack := d.swarm.TickInterval(), d.swarm.TickSlack()
	return max(interval, slack), slack > interval
}
