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
// redirects. A password in the first URL goes along to the same server and to no other.
// No Referer is sent, because a URL may hold a passkey.
func Policy(limit int) func(req *http.Request, via []*http.Request) error {
	return func(req *http.Request, via []*http.Request) error {
		if len(via) > limit {
			return fmt.Errorf("it redirected more than %d times", limit)
		}
		req.Header.Del("Referer")
		if first := via[0].URL; req.URL.User == nil && SameServer(first, req.URL) {
			req.URL.User = first.User
		}
		return nil
	}
}

// SameServer reports whether to has the same origin as from, or is the same host over HTTPS.
// Another port of the same host does not count, since it may be another person's service.
func SameServer(from, to *url.URL) bool {
	if !strings.EqualFold(from.Hostname(), to.Hostname()) {
		return false
	}
	if from.Scheme != to.Scheme {
		return to.Scheme == "https"
	}
	return port(from) == port(to)
}

func port(u *url.URL) string { return cmp.Or(u.Port(), defaultPorts[u.Scheme]) }
