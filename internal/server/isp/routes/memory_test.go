package routes

import (
	"context"
	"math"
	"runtime"
	"runtime/debug"
	"testing"
	"testing/synctest"
	"time"
)

func TestTheMemoryLimitFollowsTheHeapUnlessTheOperatorTunesIt(t *testing.T) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(math.MaxInt64))
	limitWith := func(gogc string, held int) (limit int64) {
		t.Setenv("GOMEMLIMIT", "")
		t.Setenv("GOGC", gogc)
		table := make([]byte, held) // It is never touched, so it costs nothing.
		runtime.GC()
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			LimitGarbage(ctx)
			limit = debug.SetMemoryLimit(-1)
		})
		runtime.KeepAlive(table)
		return limit
	}
	if got := limitWith("200", 0); got != math.MaxInt64 {
		t.Errorf("with GOGC set, the limit is %d", got)
	}
	if got := limitWith("", 0); got != fullTableMemory {
		t.Errorf("with no table, the limit is %d", got)
	}
	if got := limitWith("", 400<<20); got < 500<<20 {
		t.Errorf("400 MiB leave no room for garbage under %d", got)
	}
}
