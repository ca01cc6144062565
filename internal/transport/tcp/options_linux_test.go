package tcp

import (
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"

	"hither/internal/transport"
)

func TestBothEndsOfAConnectionAreSetUp(t *testing.T) {
	p, err := Listen(transport.Dialer{}, netip.MustParseAddrPort("127.0.0.1:0"))
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	dialled, err := p.Dial(t.Context(), p.Addr())
	if err != nil {
		t.Fatal(err)
	}
	defer dialled.Close()
	accepted, err := p.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer accepted.Close()
	if dialled.Remote() != p.Addr() || dialled.RoundTrip() == 0 {
		t.Errorf("it reached %s, with a round trip of %v", dialled.Remote(), dialled.RoundTrip())
	}
	for _, c := range []transport.Conn{dialled, accepted} {
		for option, want := range map[int]int{unix.TCP_USER_TIMEOUT: 30_000, unix.TCP_NOTSENT_LOWAT: minUnsent} {
			var got int
			c.(*conn).control(func(fd uintptr) { got, err = unix.GetsockoptInt(int(fd), unix.IPPROTO_TCP, option) })
			if got != want {
				t.Errorf("option %d is %d, want %d: %v", option, got, want, err)
			}
		}
	}
}
