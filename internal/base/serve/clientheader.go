package serve

import (
	"iter"
	"net/http"
	"slices"
	"strings"
)

// A ClientHeader is an HTTP header in which proxies name their clients.
type ClientHeader string

// These are the headers that proxies use. Only Forwarded has a standard, RFC 7239.
const (
	ForwardedFor ClientHeader = "X-Forwarded-For"
	RealIP       ClientHeader = "X-Real-IP"
	Forwarded    ClientHeader = "Forwarded"
)

// ClientHeaders lists those headers, with the most common first.
var ClientHeaders = []ClientHeader{ForwardedFor, RealIP, Forwarded}

// Relayed reports whether a request says that it came through a proxy, trusted or not.
func Relayed(r *http.Request) bool {
	return slices.ContainsFunc(ClientHeaders, func(h ClientHeader) bool { return r.Header.Values(string(h)) != nil })
}

// hops yields the nodes that the header names. It starts with the last, which the nearest proxy wrote.
func (h ClientHeader) hops(all http.Header) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, line := range slices.Backward(all.Values(string(h))) {
			for element := range splitBackward(line, ',') {
				hop, named := element, true
				if h == Forwarded {
					hop, named = forParameter(element)
				}
				if !named || !yield(hop) {
					return
				}
			}
		}
	}
}

// forParameter returns the node that one element of a Forwarded header names. An element may name none, because a
// proxy may use that header only for the host or the scheme.
func forParameter(element string) (node string, named bool) {
	for pair := range splitBackward(element, ';') {
		if name, value, _ := strings.Cut(pair, "="); strings.EqualFold(name, "for") {
			if named {
				return "", true // The client may have forged one of the two, so neither counts.
			}
			node, named = strings.Trim(value, `"`), true
		}
	}
	return node, named
}

// splitBackward yields the parts of s between the separators that are not in quotes. It
// starts at the end, so that a quote that a client left open cannot take in what a proxy added.
func splitBackward(s string, separator byte) iter.Seq[string] {
	return func(yield func(string) bool) {
		end, quoted := len(s), false
		for i := len(s) - 1; i >= 0; i-- {
			switch {
			case s[i] == '"' && !isEscaped(s, i):
				quoted = !quoted
			case s[i] == separator && !quoted:
				if !yield(strings.TrimSpace(s[i+1 : end])) {
					return
				}
				end = i
			}
		}
		yield(strings.TrimSpace(s[:end]))
	}
}

// isEscaped reports whether an odd number of backslashes stand before s[i].
func isEscaped(s string, i int) bool { return (i-len(strings.TrimRight(s[:i], `\`)))%2 == 1 }
