package serve

import (
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// KnownHost reports whether a Host header is an address, localhost or one of the names. A server that
// refuses all others stops DNS rebinding, in which a stranger points a name of their own at it.
func KnownHost(hostPort string, names []string) bool {
	host := strings.TrimSuffix((&url.URL{Host: hostPort}).Hostname(), ".")
	if _, err := netip.ParseAddr(host); err == nil {
		return true
	}
	isHost := func(name string) bool { return strings.EqualFold(name, host) }
	return isHost("localhost") || slices.ContainsFunc(names, isHost)
}
