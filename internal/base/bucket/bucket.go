// Package bucket is a token bucket that reads no clock and takes no lock, so that the
// core and the simulator can use it. Times are durations since any fixed instant.
package bucket

import "time"

// A Bucket limits a rate. Spending may take it below zero, and it then stays closed until
// the debt is repaid, so it works even when one item costs more than the bucket holds.
// The zero value has no limit.
type Bucket struct {
	perSecond float64
	burst     time.Duration
	tokens    float64
	filledAt  time.Duration
}

// New returns an empty bucket that gains perSecond tokens a second, and saves up at most
// what it gains during burst. A rate of zero means no limit.
func New(now time.Duration, perSecond float64, burst time.Duration) Bucket {
	return Bucket{perSecond: perSecond, burst: burst, filledAt: now}
}

// Full is like New, but the bucket starts with all the tokens that it can hold.
func Full(now time.Duration, perSecond float64, burst time.Duration) Bucket {
	b := New(now, perSecond, burst)
	b.tokens = perSecond * burst.Seconds()
	return b
}

// SetRate changes the rate, and drops both savings and debt.
func (b *Bucket) SetRate(perSecond float64) { b.perSecond, b.tokens = perSecond, 0 }

// Refill adds the tokens that have been earned since the last call.
func (b *Bucket) Refill(now time.Duration) {
	earned := b.perSecond * (now - b.filledAt).Seconds()
	b.tokens, b.filledAt = min(b.tokens+earned, b.perSecond*b.burst.Seconds()), now
}

// Limited reports whether the bucket has a rate.
func (b *Bucket) Limited() bool { return b.perSecond > 0 }

// Open reports whether more may be spent.
func (b *Bucket) Open() bool { return !b.Limited() || b.tokens > 0 }

// Tokens returns the balance, which is negative during a debt.
func (b *Bucket) Tokens() float64 { return b.tokens }

// Spend takes tokens, whether or not the bucket has them.
func (b *Bucket) Spend(tokens float64) {
	if b.Limited() {
		b.tokens -= tokens
	}
}
