package addrscope

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
)

func TestWhoMayNameWhat(t *testing.T) {
	const loopback, private, public = "127.0.0.1", "10.0.0.1", "203.0.113.1"
	addrs := []string{loopback, private, public, "169.254.0.7", "fe80::1", "0.0.0.0", "224.0.0.1", "::ffff:10.0.0.1"}
	for host, want := range map[string][]string{
		"": {loopback, private, public}, "::1": {loopback, private, public},
		"192.168.0.9": {private, public}, "fd00::1": {private, public}, "fe80::2": {private, public},
		"198.51.100.1": {public}, "2001:db8::1": {public},
	} {
		by, _ := netip.ParseAddr(host)
		got := slices.DeleteFunc(slices.Clone(addrs), func(addr string) bool { return !MayName(netip.MustParseAddr(addr), by) })
		if !slices.Equal(got, want) {
			t.Errorf("%q may name %v, want %v", host, got, want)
		}
	}
}

func TestAPublicAddressKeepsItsFirstPort(t *testing.T) {
	var addrs []netip.AddrPort
	for _, s := range []string{"192.0.2.1:2", "10.0.0.1:1", "192.0.2.1:1", "10.0.0.1:2", "192.0.2.2:1", "192.0.2.1:3"} {
		addrs = append(addrs, netip.MustParseAddrPort(s))
	}
	if got, want := fmt.Sprint(OnePortEach(addrs)), "[192.0.2.1:2 10.0.0.1:1 10.0.0.1:2 192.0.2.2:1]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
