package engine

import (
	"math"
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// shortestRoundTrip returns the shortest that the kernel has seen, or 0.
func shortestRoundTrip(sock net.Conn) (rtt time.Duration) {
	control(sock, func(fd uintptr) {
		info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO)
		if err == nil && info.Min_rtt != math.MaxUint32 {
			rtt = time.Duration(info.Min_rtt) * time.Microsecond
		}
	})
	return rtt
}
