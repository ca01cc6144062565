package http

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"testing"

	"hither/internal/core/origins"
	"hither/internal/transport"
)

// errorOf makes a request, and returns only its error.
func errorOf(c *Client, req *http.Request) error {
	reply, err := c.Do(req)
	if err == nil {
		reply.Body.Close()
	}
	return err
}

func TestANameIsJudgedByTheAddressThatIsDialled(t *testing.T) {
	s := startServer(t, func(http.ResponseWriter, *http.Request) {})
	port := netip.MustParseAddrPort(s.Listener.Addr().String()).Port()
	addrs := map[string]string{"inside.example": "127.0.0.1", "local.example": "169.254.7.7"}
	at := func(scheme, host string) string { return fmt.Sprintf("%s://%s:%d", scheme, host, port) }
	c := NewClient(ClientConfig{
		Policy: policyOf(t, "https://*", at("http", "*.example")),
		Dialer: transport.Dialer{
			Local: netip.MustParseAddr("2001:db8::1"), Control: onlyLoopback, // No origin could be reached from that address.
			LookUp: func(_ context.Context, _, host string) ([]netip.Addr, error) {
				return []netip.Addr{netip.MustParseAddr(addrs[host])}, nil
			},
		},
	})
	defer c.CloseIdleConnections()
	c.named.proxied, c.public.proxied = c.named.direct, c.public.direct // The environment's proxy is no part of this test.
	err := errorOf(c, requestFor(t, at("https", "inside.example")))
	wantFault(t, err, origins.Forbidden, "private address 127.0.0.1; to allow it, start the daemon with --origin "+at("https", "inside.example"))
	err = errorOf(c, requestFor(t, at("http", "local.example")))
	wantFault(t, err, origins.Forbidden, "never called")
	if err := errorOf(c, requestFor(t, at("http", "inside.example"))); err != nil {
		t.Error(err)
	}
}

func TestOurOwnListenersAreNeverCalled(t *testing.T) {
	s := startServer(t, func(http.ResponseWriter, *http.Request) { t.Error("it was called") })
	at := netip.MustParseAddrPort(s.Listener.Addr().String())
	for _, own := range []netip.AddrPort{at, netip.AddrPortFrom(netip.IPv6Unspecified(), at.Port())} {
		err := errorOf(NewClient(ClientConfig{Policy: policyOf(t, s.URL), Own: []netip.AddrPort{own}}), requestFor(t, s.URL))
		wantFault(t, err, origins.Forbidden, "this daemon itself")
	}
}

func TestCredentialsFollowRedirectsOnlyOnTheirServer(t *testing.T) {
	hop := func(w http.ResponseWriter, r *http.Request) {
		if to := r.URL.Query().Get("to"); to != "" {
			http.Redirect(w, r, to, http.StatusFound)
			return
		}
		fmt.Fprintf(w, "%s,%s,%s,%s", r.Header.Get("Authorization"), r.Header.Get("Cookie"), r.Header.Get("Private-Token"), r.Header.Get("Accept"))
	}
	home, away := startServer(t, hop), startServer(t, hop)
	via := func(first, next string) string { return first + "/?to=" + url.QueryEscape(next) }
	for start, want := range map[string]string{
		via(home.URL, "/end"):                  "a,c,p,x",
		via(home.URL, away.URL):                ",,,x",
		via(home.URL, via(away.URL, home.URL)): ",,,x",
	} {
		reply, err := clientFor(t, home.URL, away.URL).Do(requestFor(t, start, "Authorization: a", "Cookie: c", "Private-Token: p", "Accept: x"))
		if err != nil {
			t.Fatal(err)
		}
		got, _ := io.ReadAll(reply.Body)
		reply.Body.Close()
		if string(got) != want {
			t.Errorf("%s ended with %s, want %s", start, got, want)
		}
	}
	err := errorOf(clientFor(t, home.URL), requestFor(t, via(home.URL, away.URL)))
	wantFault(t, err, origins.Forbidden, "--origin "+away.URL)
}

func TestErrorsNameOnlyTheServer(t *testing.T) {
	s := startServer(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/loop":
			http.Redirect(w, r, "/loop?secret", http.StatusFound)
		case "/broken":
			w.Header().Set("Location", "http://[secret")
			w.WriteHeader(http.StatusFound)
		default:
			panic(http.ErrAbortHandler)
		}
	})
	for _, path := range []string{"/loop", "/broken", "/secret"} {
		err := errorOf(clientFor(t, s.URL), requestFor(t, s.URL+path))
		if err == nil || strings.Contains(err.Error(), "secret") || !strings.Contains(err.Error(), s.URL) {
			t.Errorf("%s gives %v", path, err)
		}
	}
}
