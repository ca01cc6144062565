package lab

import (
	"context"
	"time"
)

// pollInterval adds little to a test's time, and leaves the processor to the programs under test.
const pollInterval = 25 * time.Millisecond

// Poll calls done until it returns true or ctx ends.
func Poll(ctx context.Context, done func() bool) error { return PollEvery(ctx, pollInterval, done) }

// PollEvery is Poll with a given pause between the calls, for a check that is costly.
func PollEvery(ctx context.Context, pause time.Duration, done func() bool) error {
	for !done() {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause):
		}
	}
	return nil
}
