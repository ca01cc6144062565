//go:build !linux

package engine

import (
	"net"
	"time"
)

// shortestRoundTrip is not known on this system, where the time to dial stands in.
func shortestRoundTrip(net.Conn) time.Duration { return 0 }
