//go:build !linux

package tcp

import "time"

// setDeadAfter does nothing on this system, where our own timeouts end a dead connection.
func setDeadAfter(uintptr, time.Duration) {}

// shortestRoundTrip is not known on this system.
func shortestRoundTrip(uintptr) time.Duration { return 0 }
