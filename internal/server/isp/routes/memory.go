package routes

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	// fullTableMemory keeps a process with a million routes near 400 MiB. Left alone,
	// Go lets garbage grow as large as the table, even while a reload holds two.
	fullTableMemory = 370 << 20
	// memoryLook is short beside the loading of a table that passes that limit.
	memoryLook = 100 * time.Millisecond
)

// LimitGarbage keeps Go's soft memory limit in step with the live heap until ctx
// ends, unless the operator has tuned the collector. That limit is the process's, so
// this is for a command to call.
func LimitGarbage(ctx context.Context) {
	if os.Getenv("GOGC")+os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for last, looks := int64(0), time.Tick(memoryLook); ctx.Err() == nil; <-looks {
		metrics.Read(live)
		if limit := memoryLimit(int64(live[0].Value.Uint64())); limit != last {
			debug.SetMemoryLimit(limit) // it stops the world
			last = limit
		}
	}
}

// memoryLimit always leaves room for some garbage, or the collector would never rest.
func memoryLimit(live int64) int64 { return max(fullTableMemory, live+live/4) }
