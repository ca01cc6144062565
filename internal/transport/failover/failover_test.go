package failover

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"testing"
)

// pool returns a dialer for which every name has these addresses.
func pool(addrs ...string) *Dialer {
	return &Dialer{LookUp: func(context.Context, string, string) (ips []netip.Addr, _ error) {
		for _, addr := range addrs {
			ips = append(ips, netip.MustParseAddr(addr))
		}
		return ips, nil
	}}
}

func order(t *testing.T, d *Dialer) (order []string) {
	addrs, err := d.candidates(t.Context(), "udp", "pool.test:9")
	if err != nil {
		t.Fatal(err)
	}
	for _, addr := range addrs {
		order = append(order, addr.Addr().String())
	}
	return order
}

func TestSilentAndRefusingAddressesArePassedOverAndComeLast(t *testing.T) {
	d := pool("127.0.0.2", "127.0.0.3", "127.0.0.4")
	var silent net.Conn
	conn, err := Open(t.Context(), d, "udp", "pool.test:9", func(ctx context.Context, conn net.Conn) (net.Conn, error) {
		switch RemoteAddr(conn).Addr().String() { // nothing is sent
		case "127.0.0.2":
			silent = conn
			<-ctx.Done()
			return nil, ctx.Err()
		case "127.0.0.3":
			return nil, errors.New("refused")
		}
		return conn, nil
	})
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if got := RemoteAddr(conn).String(); got != "127.0.0.4:9" || silent.Close() == nil {
		t.Errorf("it reached %s, or left the silent socket open", got)
	}
	if got := order(t, d); !slices.Equal(got, []string{"127.0.0.4", "127.0.0.2", "127.0.0.3"}) {
		t.Errorf("the next order is %q", got)
	}
	d.Demote(RemoteAddr(conn))
	if got := order(t, d); !slices.Equal(got, []string{"127.0.0.2", "127.0.0.3", "127.0.0.4"}) {
		t.Errorf("after a bad answer the order is %q", got)
	}
}

func TestEveryAddressOfALargePoolGetsItsTurn(t *testing.T) {
	var addrs []string
	for i := range 2 * maxAttempts {
		addrs = append(addrs, netip.AddrFrom4([4]byte{127, 0, 1, byte(i + 1)}).String())
	}
	d, down := pool(addrs...), errors.New("down")
	for _, want := range []error{down, nil} {
		conn, err := Open(t.Context(), d, "udp", "pool.test:9", func(_ context.Context, conn net.Conn) (net.Conn, error) {
			if RemoteAddr(conn).Addr().String() != addrs[len(addrs)-1] {
				return nil, down
			}
			return conn, nil
		})
		if !errors.Is(err, want) {
			t.Fatalf("got %v, want %v", err, want)
		}
		if err == nil {
			conn.Close()
		}
	}
}

func TestABoundDialerKeepsToItsVersionOfIP(t *testing.T) {
	d := pool("::1", "::ffff:127.0.0.2")
	d.Local = netip.MustParseAddr("127.0.0.1")
	if got := order(t, d); !slices.Equal(got, []string{"127.0.0.2"}) {
		t.Errorf("it would try %q", got)
	}
	if _, err := d.DialContext(t.Context(), "tcp", "[::1]:9"); !errors.As(err, new(*net.AddrError)) {
		t.Errorf("got %v", err)
	}
}
