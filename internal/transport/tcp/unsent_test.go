package tcp

import (
	"testing"
	"time"
)

func TestTheUnsentLimitFollowsTheSpeed(t *testing.T) {
	now := time.Unix(0, 0)
	u := newUnsentLimit(now)
	for _, step := range []struct{ mbit, want, changes int }{
		{40, 64 << 10, 0},
		{1000, 256 << 10, 1},
		{10_000, 1 << 20, 1},
		{100_000, 1 << 20, 0},
		{200, 64 << 10, 1},
	} {
		changes := 0
		for range 1000 {
			if now = now.Add(time.Millisecond); u.wrote(now, step.mbit*1000/8) {
				changes++
			}
		}
		if u.bytes != step.want || changes != step.changes {
			t.Errorf("a second at %d Mbit/s: %d bytes after %d changes, want %d after %d", step.mbit, u.bytes, changes, step.want, step.changes)
		}
	}
}
