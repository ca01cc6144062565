package engine

import (
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// deadAfter is how long a connection may go unacknowledged. TCP's pauses double up to
// two minutes, so a new call is the quicker way back once a long outage is over.
const deadAfter = 30 * time.Second

// watchLink has the kernel end a connection that is dead. If it cannot, our own
// timeouts do so later.
func watchLink(sock net.Conn) {
	control(sock, func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(deadAfter.Milliseconds()))
	})
}
