package serve

import (
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// silenceOf returns for how long a connection that has just been accepted has waited in the
// kernel's backlog without sending anything. It is zero if that is unknown.
func silenceOf(conn net.Conn) (silence time.Duration) {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return 0
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return 0
	}
	_ = raw.Control(func(fd uintptr) {
		// Control fails only on a closed connection, whose silence does not matter.
		if unread, err := unix.IoctlGetInt(int(fd), unix.SIOCINQ); err != nil || unread != 0 {
			return
		}
		if info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO); err == nil {
			silence = time.Duration(info.Last_data_recv) * time.Millisecond
		}
	})
	return silence
}
