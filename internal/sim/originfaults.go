package sim

import (
	"time"

	"hither/internal/core/origins"
	"hither/internal/sim/world"
)

// originTimeout is how long the product waits for a web seed that sends nothing.
const originTimeout = 30 * time.Second

// A responder decides an origin's response to a request for a part of a file.
type responder = func(o *world.Origin, file int) world.Response

// useOrigin makes a web seed the only source of the content. The other faults of origins change it.
func useOrigin(t *trial) {
	t.webSeeds = []*world.OriginSpec{{Up: t.Origin.Up, Files: trialFiles}}
}

// respondWith adds a responder to those of the web seed. Delays add up, and the first fault wins.
func (t *trial) respondWith(respond responder) {
	earlier := t.webSeeds[0].Respond
	t.webSeeds[0].Respond = func(o *world.Origin, file int) world.Response {
		var before world.Response
		if earlier != nil {
			before = earlier(o, file)
		}
		if before.Fault != origins.NoFault {
			return before
		}
		response := respond(o, file)
		response.Delay += before.Delay
		return response
	}
}

// originOutage plans an outage that begins at once or soon, and ends soon after. The function
// that it returns reports whether the outage is under way.
func (t *trial) originOutage() (underWay func() bool) {
	down := false
	begin := func() {
		down = true
		t.originOutages++
		t.soon(func() {
			down = false
			t.originOutages--
		})
	}
	if t.chance(0.5) {
		begin()
	} else {
		t.soon(begin)
	}
	return func() bool { return down }
}

// slowOrigin is late with every response, has a quarter of the uplink, or lets some requests time out.
func slowOrigin(t *trial) {
	switch t.rng.IntN(3) {
	case 0:
		delay := oneOf(t.rng, 200*time.Millisecond, time.Second)
		t.respondWith(func(*world.Origin, int) world.Response { return world.Response{Delay: delay} })
	case 1:
		t.webSeeds[0].Up /= 4
	default:
		t.respondWith(func(*world.Origin, int) world.Response {
			if t.chance(0.02) {
				return world.Response{Fault: origins.Unavailable, Delay: originTimeout}
			}
			return world.Response{}
		})
	}
}

// failingOrigin fails one request in ten, is down for a while, or lacks one file for a while.
func failingOrigin(t *trial) {
	fault, fails := origins.Unavailable, func(int) bool { return t.chance(0.1) }
	switch t.rng.IntN(3) {
	case 0:
		down := t.originOutage()
		fails = func(int) bool { return down() }
	case 1:
		gone, missing := t.originOutage(), t.rng.IntN(trialFiles)
		fault, fails = origins.BadFile, func(file int) bool { return file == missing && gone() }
	}
	t.respondWith(func(_ *world.Origin, file int) world.Response {
		if fails(file) {
			return world.Response{Fault: fault}
		}
		return world.Response{}
	})
}

// busyOrigin serves only a few requests at once, and turns the others away as status 429 does.
func busyOrigin(t *trial) {
	limit, pause := oneOf(t.rng, 2, 4, 8), oneOf(t.rng, 0, time.Second, 5*time.Second)
	t.respondWith(func(o *world.Origin, _ int) world.Response {
		if o.Serving >= limit {
			return world.Response{Fault: origins.Busy, RetryAfter: pause}
		}
		return world.Response{}
	})
}

// corruptOrigin spoils a block now and then, has a stale file for a while, or has a mirror
// beside it on which one file is stale for good.
func corruptOrigin(t *trial) {
	origin, stale := t.webSeeds[0], t.rng.IntN(trialFiles)
	switch t.rng.IntN(3) {
	case 0:
		origin.Corrupt = func(int) bool { return t.chance(0.005) }
	case 1:
		isStale := t.originOutage()
		origin.Corrupt = func(file int) bool { return file == stale && isStale() }
	default:
		mirror := &world.OriginSpec{Up: t.Origin.Up, Files: trialFiles, Corrupt: func(file int) bool { return file == stale }}
		t.webSeeds = append(t.webSeeds, mirror)
	}
}

// originIgnoresRanges sends every file from its start.
func originIgnoresRanges(t *trial) { t.webSeeds[0].IgnoresRanges = true }
