package tcp

import (
	"math"
	"time"

	"golang.org/x/sys/unix"
)

// setDeadAfter has the kernel end a connection that is dead. If it cannot, our own timeouts do so later.
func setDeadAfter(fd uintptr, d time.Duration) {
	_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(d.Milliseconds()))
}

// shortestRoundTrip returns the shortest that the kernel has seen, or 0.
func shortestRoundTrip(fd uintptr) time.Duration {
	info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO)
	if err != nil || info.Min_rtt == math.MaxUint32 {
		return 0
	}
	return time.Duration(info.Min_rtt) * time.Microsecond
}
