// Package redirect decides what an HTTP request takes along when it is redirected.
package redirect

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"strings"
)

var defaultPorts = map[string]string{"http": "80", "https": "443"}

// Policy returns a CheckRedirect function for an http.Client, which follows up to limit
// redirects. A password in the first URL goes along to the same server, or to its host over HTTPS.
// No Referer is sent, because a URL may hold a passkey.
func Policy(limit int) func(req *http.Request, via []*http.Request) error {
	return func(req *http.Request, via []*http.Request) error {
		if len(via) > limit {
			return fmt.Errorf("it redirected more than %d times", limit)
		}
		req.Header.Del("Referer")
		if first := via[0].URL; req.URL.User == nil && (SameServer(first, req.URL) || addsTLS(first, req.URL)) {
			req.URL.User = first.User
		}
		return nil
	}
}

// SameServer reports whether to has the same origin as from, or is that server with TLS on the usual
// ports. Another port of the same host does not count, since it may be another person's service.
func SameServer(from, to *url.URL) bool {
	if addsTLS(from, to) {
		return port(from) == "80" && port(to) == "443"
	}
	return from.Scheme == to.Scheme && strings.EqualFold(from.Hostname(), to.Hostname()) && port(from) == port(to)
}

// addsTLS reports whether to is the host of from over HTTPS, on any port.
func addsTLS(from, to *url.URL) bool {
	return from.Scheme == "http" && to.Scheme == "https" && strings.EqualFold(from.Hostname(), to.Hostname())
}

func port(u *url.URL) string { return cmp.Or(u.Port(), defaultPorts[u.Scheme]) }
