package trackers

import (
	"math"
	"math/rand/v2"
	"time"
)

// RequestTimeout is how long an announce may take before it counts as failed. A public torrent has moved on to the next
// tracker long before, but a private one waits this long to change tracker.
const RequestTimeout = 15 * time.Second

const (
	// patience is how long a public torrent waits on a tracker, for an answer or
	// for its peers to be of use, before it also tries the next.
	patience = 3 * time.Second
	// minPatience is the shortest such wait. The wait halves with each tracker that is
	// silent, because old magnet links list dozens of dead ones.
	minPatience = 500 * time.Millisecond

	// firstRetry is short because a tracker and its clients often start together.
	firstRetry = time.Second
	// maxRetry bounds how long we stay away from a tracker that works again.
	maxRetry = 5 * time.Minute

	// firstEarly is the first gap between announces while we are short of peers, if the tracker
	// sets no minimum. It is short because the seed may have announced just after us.
	firstEarly = 3 * time.Second

	// defaultInterval is what most trackers ask for.
	defaultInterval = 30 * time.Minute
	// minInterval keeps a mistaken tracker from being flooded with announces.
	minInterval = 5 * time.Second
	// maxInterval keeps a mistaken tracker from silencing us for good.
	maxInterval = 2 * time.Hour
)

// Never is the pause that a tracker asks for when it is not to be asked again (BEP 31).
const Never time.Duration = math.MaxInt64

// doubled returns first doubled n times, up to limit.
func doubled(first time.Duration, n int, limit time.Duration) time.Duration {
	for ; n > 0 && first < limit; n-- {
		first *= 2
	}
	return min(first, limit)
}

// jitter lengthens d by up to a half, so that a fleet which lost its tracker at
// one moment does not come back at one moment.
func jitter(d time.Duration, rng *rand.Rand) time.Duration {
	return d + time.Duration(rng.Int64N(int64(d/2)))
}
