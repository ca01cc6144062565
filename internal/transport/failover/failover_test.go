package failover

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"testing"

	"hither/internal/transport"
)

// pool returns a dialer for which every name has these addresses.
func pool(addrs ...string) *Dialer {
	return New(transport.Dialer{LookUp: func(context.Context, string, string) (ips []netip.Addr, _ error) {
		for _, addr := range addrs {
			ips = append(ips, netip.MustParseAddr(addr))
		}
		return ips, nil
	}}, 0)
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
		switch transport.AddrOf(conn.RemoteAddr()).Addr().String() { // nothing is sent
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
	if got := transport.AddrOf(conn.RemoteAddr()).String(); got != "127.0.0.4:9" || silent.Close() == nil {
		t.Errorf("it reached %s, or left the silent socket open", got)
	}
	if got := order(t, d); !slices.Equal(got, []string{"127.0.0.4", "127.0.0.2", "127.0.0.3"}) {
		t.Errorf("the next order is %q", got)
	}
	d.Demote(transport.AddrOf(conn.RemoteAddr()))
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
			if transport.AddrOf(conn.RemoteAddr()).Addr().String() != addrs[len(addrs)-1] {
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
	d.via.Local = netip.MustParseAddr("127.0.0.1")
	if got := order(t, d); !slices.Equal(got, []string{"127.0.0.2"}) {
		t.Errorf("it would try %q", got)
	}
	if _, err := d.DialContext(t.Context(), "tcp", "[::1]:9"); !errors.As(err, new(*net.AddrError)) {
		t.Errorf("got %v", err)
	}
}

func TestAProxyIsNotAskedToCallAForbiddenAddress(t *testing.T) {
	for addr, refused := range map[string]bool{"169.254.10.10": true, "fe80::7": true, "10.0.0.1": false} {
		rules := pool("192.0.2.1", addr).via.Untrusted()
		for _, host := range []string{addr, "pool.test"} {
			err := new(proxiedHosts).check(t.Context(), rules, host)
			if _, forbidden := errors.AsType[transport.ForbiddenError](err); forbidden != refused {
				t.Errorf("%s at %s gives %v", host, addr, err)
			}
		}
	}
}
