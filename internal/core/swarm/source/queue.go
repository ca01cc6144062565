package source

import (
	"cmp"
	"slices"
	"time"

	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/rate"
)

const (
	// MinDepth is the fewest blocks that we keep outstanding at a peer, unless our downlink is
	// swamped.
	MinDepth = 4
	// SwampedLatency is the latency of a block at which one request at each peer is enough. On a
	// downlink that slow, MinDepth blocks from each of many peers would time out before they came.
	SwampedLatency = 10 * time.Second

	// stockHorizon is how much of a stock client's measured rate its queue holds, on top of two
	// round trips. It is long because some clients serve in pulses, half a second apart.
	stockHorizon = 2 * time.Second
	// cooperatingHorizon is the same for a Hither peer, which answers at once. A short queue
	// leaves each piece to whichever mate is free first.
	cooperatingHorizon = 200 * time.Millisecond

	// defaultLimit is how many requests a peer holds if it does not say (BEP 10).
	defaultLimit = 250
)

// A Request is a block that a peer owes us.
type Request struct {
	protocol.Block
	SentAt time.Duration
}

// A Queue holds the requests that are outstanding at one peer, oldest first, and measures how fast
// the peer answers them.
type Queue struct {
	requests []Request
	// depth is how many requests the peer could take when that was last computed. It is zero if
	// the number may have risen since.
	depth int
	limit int
	// group measures the peer together with the others of the same cost. It must be set before
	// the first request.
	group *rate.Gauge

	Rate    rate.Meter
	Latency rate.Average  // This is the time from a request to its block.
	Latest  time.Duration // This is that time for the last block.
	Fastest time.Duration // This is the shortest latency seen, which is about one round trip.
}

// Len returns the number of outstanding requests.
func (q *Queue) Len() int { return len(q.requests) }

// Requests returns the outstanding requests, oldest first. The caller must not change them.
func (q *Queue) Requests() []Request { return q.requests }

// SetLimit records how many requests the peer says it will hold.
func (q *Queue) SetLimit(requests int) { q.limit, q.depth = requests, 0 }

// JoinGroup makes the queue count towards a gauge that it shares with other queues.
func (q *Queue) JoinGroup(now time.Duration, group *rate.Gauge) {
	q.group = group
	group.Add(now, len(q.requests), 0)
}

// LeaveGroup takes the outstanding requests out of the shared gauge.
func (q *Queue) LeaveGroup(now time.Duration) { q.group.Add(now, -len(q.requests), 0) }

// Depth returns how many requests to keep outstanding. It uses swarmLatency until the peer's own
// latency has been measured.
func (q *Queue) Depth(now time.Duration, cooperates bool, swarmLatency rate.Average, blockSize int) int {
	if time.Duration(cmp.Or(q.Latency, swarmLatency))*protocol.BlockSize/time.Duration(blockSize) >= SwampedLatency {
		return 1
	}
	horizon := stockHorizon
	if cooperates {
		horizon = cooperatingHorizon
	}
	bytes := MinDepth*protocol.BlockSize + int(q.Rate.Rate(now)*(horizon+2*min(q.Fastest, time.Second)).Seconds())
	return min(max(2, bytes/blockSize), q.limit, protocol.MaxQueue)
}

// SetDepth remembers a result of Depth for NearlyFull, until the next block arrives.
func (q *Queue) SetDepth(depth int) { q.depth = depth }

// NearlyFull reports whether less than a quarter of the remembered depth is free. Further requests
// should then wait, so that several can share a packet.
func (q *Queue) NearlyFull() bool {
	return q.depth > 0 && q.depth-len(q.requests) < max(1, q.depth/4)
}

// Remove takes the request for a block out of the queue, and returns when it was sent. It reports
// false if there is no such request.
func (q *Queue) Remove(now time.Duration, b protocol.Block) (sentAt time.Duration, ok bool) {
	for i := range q.requests {
		if q.requests[i].Block != b {
			continue
		}
		sentAt = q.requests[i].SentAt
		if i == 0 {
			q.requests = protocol.PopFront(q.requests)
		} else {
			q.requests = slices.Delete(q.requests, i, i+1)
		}
		q.group.Add(now, -1, 0)
		return sentAt, true
	}
	return 0, false
}

// RemoveFunc calls remove once for each request, oldest first, and takes out those for which it
// returns true.
func (q *Queue) RemoveFunc(now time.Duration, remove func(protocol.Block) bool) {
	before := len(q.requests)
	q.requests = slices.DeleteFunc(q.requests, func(r Request) bool { return remove(r.Block) })
	if removed := before - len(q.requests); removed > 0 {
		q.group.Add(now, -removed, 0)
	}
}

func (q *Queue) push(now time.Duration, b protocol.Block) {
	q.requests = append(q.requests, Request{b, now})
	q.group.Add(now, +1, 0)
}

func (q *Queue) measure(now time.Duration, bytes int, latency time.Duration) {
	if q.Latency == 0 || latency < q.Fastest {
		q.Fastest = latency
	}
	q.Latest = latency
	q.Latency.Add(latency)
	q.Rate.Add(now, bytes)
	q.depth = 0
	q.group.Add(now, 0, bytes)
}
