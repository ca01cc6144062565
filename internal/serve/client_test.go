package serve

import (
	"net/http"
	"net/netip"
	"testing"
)

// A client writes the start of the header, and nothing there may change who it is taken for.
func FuzzForwardedFor(f *testing.F) {
	f.Add("192.0.2.9, 10.0.0.2")
	f.Add("[::ffff:192.0.2.9%a]:80,unknown,")
	proxies, client := Prefixes{netip.MustParsePrefix("10.0.0.0/8")}, netip.MustParseAddr("198.51.100.7")
	f.Fuzz(func(t *testing.T, written string) {
		from := func(remote string, headers ...string) netip.Addr {
			return ClientAddr(&http.Request{RemoteAddr: remote, Header: http.Header{ForwardedFor: headers}}, proxies)
		}
		for _, got := range []netip.Addr{
			from("198.51.100.7:1", written),
			from("10.0.0.1:1", written+", 198.51.100.7"),
			from("10.0.0.1:1", written, "198.51.100.7, 10.0.0.2"),
		} {
			if got != client {
				t.Errorf("it passed for %v", got)
			}
		}
		if got := from("10.0.0.1:1", written); got.Is4In6() || got.Zone() != "" {
			t.Errorf("%v is not a plain address", got)
		}
	})
}
