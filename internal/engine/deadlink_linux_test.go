package engine

import (
	"net"
	"testing"

	"golang.org/x/sys/unix"
)

func TestTheKernelGivesUpOnALinkAfterHalfAMinute(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	sock, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer sock.Close()
	watchLink(sock)
	var ms int
	control(sock, func(fd uintptr) { ms, err = unix.GetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT) })
	if ms != 30_000 {
		t.Errorf("the timeout is %d ms: %v", ms, err)
	}
}
