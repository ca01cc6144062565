package cli

import (
	"os"
	"runtime/debug"
)

// peerGCPercent keeps the heap of get and the daemon tight. Most of it is blocks and
// hashes, which cost nothing to trace.
const peerGCPercent = 50

// useGCPercent tunes the collector until restore is called, unless the user has set GOGC.
func useGCPercent(percent int) (restore func()) {
	if os.Getenv("GOGC") != "" {
		return func() {}
	}
	was := debug.SetGCPercent(percent)
	return func() { debug.SetGCPercent(was) }
}
