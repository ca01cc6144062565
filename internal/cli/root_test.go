package cli

import (
	"runtime"
	"testing"
)

// Every command pays for declaring all the others, so none may start its work then.
func TestDeclaringTheCommandsTakesLittleMemory(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	newRootCommand(&output{})
	runtime.ReadMemStats(&after)
	if taken := after.TotalAlloc - before.TotalAlloc; taken > 1<<20 {
		t.Errorf("it took %d bytes, want at most 1 MiB", taken)
	}
}
