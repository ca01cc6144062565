//go:build linux || darwin

package engine

import (
	"net"

	"golang.org/x/sys/unix"
)

// limitUnsent is only an optimisation, so its errors are ignored.
func limitUnsent(sock net.Conn, bytes int) {
	control(sock, func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, bytes)
	})
}
