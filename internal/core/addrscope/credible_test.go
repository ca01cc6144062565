package addrscope

import (
	"net/netip"
	"slices"
	"testing"
)

func TestStrangersCannotPointUsAtOurOwnHostOrLink(t *testing.T) {
	var addrs []netip.AddrPort
	for _, s := range []string{"10.0.0.1:1", "127.0.0.1:1", "169.254.7.7:1", "[::ffff:169.254.7.7]:1", "[fe80::1]:1"} {
		addrs = append(addrs, netip.MustParseAddrPort(s))
	}
	if got := KeepCredible(addrs, false); !slices.Equal(got, addrs[:1]) {
		t.Errorf("from afar: %v", got)
	}
	if got := KeepCredible(addrs, true); !slices.Equal(got, addrs[:2]) {
		t.Errorf("from this host: %v", got)
	}
}
