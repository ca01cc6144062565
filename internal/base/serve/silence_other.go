//go:build !linux

package serve

import (
	"net"
	"time"
)

// silenceOf returns zero, since only Linux tells how long a connection has waited in the backlog.
func silenceOf(net.Conn) time.Duration { return 0 }
