package rate

import (
	"math/rand/v2"
	"time"

	"hither/internal/base/bucket"
)

// Burst is how much of a rate limit can be saved up. It is three ticks of a busy swarm, so
// that a tick which comes late loses nothing.
const Burst = 300 * time.Millisecond

// A Credit is what remains, at one moment, of a rate limit that several swarms share.
// The zero value means that there is no such limit.
type Credit struct {
	Limited bool
	Bytes   int64 // It is negative while the swarms together are ahead of the limit.
}

// A Limit bounds the payload in one direction, both by the swarm's own rate and by a rate that
// it shares with other swarms.
type Limit struct {
	own    bucket.Bucket
	shared Credit
	spent  int64
}

// NewLimit returns a limit with the given rate of its own. A rate of zero means no limit.
func NewLimit(now time.Duration, bytesPerSecond int64) Limit {
	return Limit{own: bucket.New(now, float64(bytesPerSecond), Burst)}
}

// SetRate replaces the swarm's own rate.
func (l *Limit) SetRate(bytesPerSecond int64) { l.own.SetRate(float64(bytesPerSecond)) }

// SetCredit replaces what remains of the shared limit, and resets the count of spent bytes.
func (l *Limit) SetCredit(c Credit) { l.shared, l.spent = c, 0 }

// Refill adds the allowance that the swarm's own rate has earned since the last call.
func (l *Limit) Refill(now time.Duration) { l.own.Refill(now) }

// Limited reports whether either limit is set.
func (l *Limit) Limited() bool { return l.own.Limited() || l.shared.Limited }

// Open reports whether both limits allow another block.
func (l *Limit) Open() bool { return l.own.Open() && (!l.shared.Limited || l.shared.Bytes > 0) }

// Spend charges bytes to both limits.
func (l *Limit) Spend(bytes int) {
	l.own.Spend(float64(bytes))
	l.shared.Bytes -= int64(bytes)
	l.spent += int64(bytes)
}

// TakeSpent returns the bytes that were spent since the last call of TakeSpent or SetCredit.
func (l *Limit) TakeSpent() int64 {
	spent := l.spent
	l.spent = 0
	return spent
}

// VisitFairly visits every peer once, starting at a random one. Under a rate limit the first
// peers use up the allowance, so a fixed order would starve the last ones.
func VisitFairly[Peer any](rng *rand.Rand, peers []*Peer, visit func(*Peer)) {
	if len(peers) == 0 {
		return
	}
	first := rng.IntN(len(peers))
	for _, p := range peers[first:] {
		visit(p)
	}
	for _, p := range peers[:first] {
		visit(p)
	}
}
