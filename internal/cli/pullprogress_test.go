package cli

import (
	"testing"
	"time"

	"hither/internal/pull"
)

func TestAPullIsStalledOnlyWhileItWaitsForTheNetwork(t *testing.T) {
	now := time.Unix(0, 0)
	meter := pullMeter{lookedAt: now, movedAt: now}
	status := pull.Status{Phase: pull.Fetching, Files: 3, Finished: 1, Size: 40 << 20, Held: 10 << 20, Received: 10 << 20, Fetched: pull.Bytes{Origin: 1}}
	look := func() report {
		now = now.Add(2 * pullStallAfter)
		return meter.report(status, now)
	}
	if got, want := look().line(), "25% of 40 MiB, 1.0 MiB/s, 31s left, 1 of 3 files; 100% origin"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	status.AtDisk = 1
	if r := look(); r.stall != "" {
		t.Errorf("a pull that hashes a file is %s", r.pace)
	}
	status.AtDisk = 0
	if r := look(); r.stall == "" || r.pace != "stalled for 10s" {
		t.Errorf("a pull that gets nothing has %+v", r)
	}
}
