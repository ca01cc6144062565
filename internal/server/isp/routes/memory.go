package routes

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	// fullTableMemory is the lowest soft memory limit, which keeps a process with a million routes near 400 MiB.
	// Left alone, Go lets garbage grow as large as the live heap, even while a reload holds two tables.
	fullTableMemory = 370 << 20
	// memoryCheckEvery is short beside the time that it takes to load a table which passes that limit.
	memoryCheckEvery = 100 * time.Millisecond
)

// LimitGarbage keeps Go's soft memory limit in step with the live heap until ctx ends. It does nothing if the
// operator has tuned the collector. The limit applies to the whole process, so only a command should call this.
func LimitGarbage(ctx context.Context) {
	if os.Getenv("GOGC")+os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for last, looks := int64(0), time.Tick(memoryCheckEvery); ctx.Err() == nil; <-looks {
		metrics.Read(live)
		if limit := memoryLimit(int64(live[0].Value.Uint64())); limit != last {
			debug.SetMemoryLimit(limit) // This stops the world, so it is called only for a change.
			last = limit
		}
	}
}

// memoryLimit returns the limit for a live heap of that size. It always leaves room for some garbage, or the
// collector would run without a pause.
func memoryLimit(live int64) int64 { return max(fullTableMemory, live+live/4) }

// largeTable is the number of prefixes from which a table is worth collecting as soon as it is replaced. Otherwise
// the heap would grow to twice the size of both tables.
const largeTable = 100_000

// freeTables returns to the system the memory of tables that have just left service, if they had
// enough prefixes to matter.
func freeTables(prefixes int) {
	if prefixes >= largeTable {
		debug.FreeOSMemory()
	}
}
