//go:build linux || darwin

package tcp

import "golang.org/x/sys/unix"

// setUnsentLimit is only an optimisation, so its errors are ignored.
func setUnsentLimit(fd uintptr, bytes int) {
	_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, bytes)
}
