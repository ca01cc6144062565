package serve

import (
	"errors"
	"net/http"
	"net/netip"
	"strings"
	"testing"
)

var someProxies = Proxies{Trusted: Prefixes{netip.MustParsePrefix("10.0.0.0/24"), netip.MustParsePrefix("172.16.0.1/32")}}

// request has headers that are written as "Name: value".
func request(remote string, headers ...string) *http.Request {
	r := &http.Request{RemoteAddr: remote, Header: http.Header{}}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Add(name, value)
	}
	return r
}

func TestWhoTheClientIs(t *testing.T) {
	const proxy, unnamed, unreadable, conflict = "10.0.0.1:1", "did not name its client", "names no address", "name different clients"
	for _, c := range []struct {
		remote, headers, want string
	}{
		{"192.0.2.1:1", "X-Forwarded-For: 10.9.9.9|X-Real-IP: 10.9.9.9|Forwarded: for=10.9.9.9", "192.0.2.1"},
		{"[fe80::1%eth0]:1", "", "fe80::1"},
		{"[::ffff:10.0.0.1]:1", "X-Forwarded-For: 192.0.2.1:4711", "192.0.2.1"},
		{proxy, "X-Forwarded-For: 10.9.9.9, 192.0.2.1, 10.0.0.2", "192.0.2.1"},
		{proxy, "X-Forwarded-For: 10.9.9.9|X-Forwarded-For: 2001:db8::1|X-Forwarded-For: 10.0.0.2", "2001:db8::1"},
		{proxy, "X-Forwarded-For: [2001:db8::1]", "2001:db8::1"},
		{proxy, "X-Forwarded-For: 10.0.0.7", "10.0.0.7"},
		{proxy, "X-Real-IP: 192.0.2.1", "192.0.2.1"},
		{proxy, "X-Real-IP: [2001:db8::1]:4711", "2001:db8::1"},
		{proxy, "X-Real-IP: 10.9.9.9|X-Real-IP: ::ffff:192.0.2.1", "192.0.2.1"},
		{proxy, "Forwarded: for=10.9.9.9, proto=https;For=192.0.2.1;by=10.0.0.2, for=10.0.0.2", "192.0.2.1"},
		{proxy, `Forwarded: for="[2001:db8::1]:_hidden"`, "2001:db8::1"},
		{proxy, `Forwarded: for=192.0.2.1;host="a\",for=10.9.9.9;b"`, "192.0.2.1"},
		{proxy, `Forwarded: for=10.9.9.9;a=", for="192.0.2.1:80"`, "192.0.2.1"},
		{proxy, "X-Forwarded-For: 192.0.2.1|X-Real-IP: 192.0.2.1|Forwarded: proto=https", "192.0.2.1"},
		{proxy, "X-Forwarded-For: 192.0.2.1, 10.0.0.2|X-Real-IP: 10.0.0.2", "192.0.2.1"},

		{proxy, "", unnamed},
		{proxy, "X-Forwarded-For: 10.0.0.1", unnamed},
		{proxy, "X-Real-IP: 172.16.0.1", unnamed},
		{proxy, "Forwarded: for=10.9.9.9, proto=https", unnamed},
		{proxy, "X-Forwarded-For: 10.9.9.9, unknown", unreadable},
		{proxy, "X-Forwarded-For: 10.9.9.9|Forwarded: for=_hidden", unreadable},
		{proxy, "X-Real-IP: 0.0.0.0", unreadable},
		{proxy, "Forwarded: for=192.0.2.1;for=10.9.9.9", unreadable},
		{proxy, "X-Forwarded-For: 10.9.9.9|X-Real-IP: 192.0.2.1", conflict},
		{proxy, "X-Forwarded-For: 192.0.2.1|Forwarded: for=10.9.9.9", conflict},
	} {
		addr, err := someProxies.Client(request(c.remote, strings.Split(c.headers, "|")...))
		if err == nil && addr.String() != c.want || err != nil && (!strings.Contains(err.Error(), c.want) || addr.IsValid()) ||
			errors.Is(err, ErrNoClient) != (c.want == unnamed) {
			t.Errorf("%s with %q: got %s and %v, want %s", c.remote, c.headers, addr, err, c.want)
		}
	}
}

// A client can write the start of the proxy's own header, and all of the other headers. Nothing that it writes
// there may get it taken for another client.
func FuzzClientHeaders(f *testing.F) {
	f.Add("192.0.2.9, 10.0.0.2")
	f.Add("[::ffff:192.0.2.9%a]:80,unknown,")
	f.Add(`for=192.0.2.9;a="\`)
	f.Add("for=192.0.2.9")
	f.Add("192.0.2.9")
	client := netip.MustParseAddr("198.51.100.7")
	f.Fuzz(func(t *testing.T, written string) {
		for own, added := range map[ClientHeader]string{ForwardedFor: "198.51.100.7, 10.0.0.2", RealIP: "198.51.100.7", Forwarded: `for="198.51.100.7:80"`} {
			r := request("10.0.0.1:1", string(own)+": "+written+", "+added)
			if got, err := someProxies.Client(r); got != client {
				t.Errorf("in %s it passed for %v: %v", own, got, err)
			}
			for _, other := range ClientHeaders {
				if other != own {
					r.Header.Set(string(other), written)
				}
			}
			if got, err := someProxies.Client(r); err == nil && got != client {
				t.Errorf("beside %s it passed for %v", own, got)
			}
			if got, err := (Proxies{someProxies.Trusted, own}).Client(r); got != client {
				t.Errorf("with only %s believed, it passed for %v: %v", own, got, err)
			}
		}
	})
}
