package announcer

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"unicode"

	"hither/internal/core/trackers"
)

// maxLabel bounds a tracker's name in messages.
const maxLabel = 300

// A tracker is one announce URL.
type tracker struct {
	url       *url.URL
	routes    []*route
	latest    *call
	numWant   int
	secrets   secrets
	trackerID string
	warnings  []string // These are the latest that were logged.
	status    Status   // Run writes it while it holds Announcer.mu.
}

// newTracker returns a tracker with an error in its status if raw is of no use.
func newTracker(raw string, cfg Config) *tracker {
	u, err := url.Parse(strings.TrimSpace(raw))
	if err != nil || !validHost(u) {
		// Where a passkey stands in such text is unknown, so none of it is shown.
		return &tracker{status: Status{
			Tracker: "(invalid URL)",
			Err:     errors.New("not a tracker's address; write it like http://host:6969/announce or udp://host:6969"),
		}}
	}
	t := &tracker{url: u, secrets: secretsOf(u), status: Status{Tracker: fmt.Sprintf("%.*s", maxLabel, u.Scheme+"://"+u.Host)}}
	local := cfg.Local.Addr().Unmap()
	switch u.Scheme {
	case "http", "https":
		t.numWant = trackers.NumWantHTTP
		for _, family := range families(local, u, proxied(u)) {
			t.addRoute(family)
		}
	case "udp":
		if u.Port() == "" {
			t.status.Err = errors.New("a UDP tracker's address needs a port, as in udp://host:6969")
			break
		}
		t.numWant = trackers.NumWantUDP
		for _, family := range families(local, u, false) {
			t.addRoute(family)
		}
	default:
		t.status.Err = fmt.Errorf("%.20q trackers are not supported, only http, https and udp", u.Scheme)
	}
	return t
}

func validHost(u *url.URL) bool {
	_, err := strconv.ParseUint(cmp.Or(u.Port(), "0"), 10, 16)
	return err == nil && u.Hostname() != "" && printable(u.Host)
}

func printable(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) })
}

func (t *tracker) addRoute(f family) {
	t.routes = append(t.routes, &route{family: f, turn: make(chan struct{}, 1)})
}

// A family is the suffix that holds "tcp" or "udp" to one version of IP.
type family string

const (
	anyFamily family = ""
	ipv4      family = "4"
	ipv6      family = "6"
)

// families returns the versions of IP to announce over. There are two only if we listen on both,
// and reach the tracker by its name and without a proxy.
func families(local netip.Addr, tracker *url.URL, proxied bool) []family {
	_, err := netip.ParseAddr(tracker.Hostname())
	if literal := err == nil; literal || proxied || bound(local) {
		return []family{anyFamily}
	}
	if local.Is4() { // 0.0.0.0 takes no call over IPv6, so we must not be listed there.
		return []family{ipv4}
	}
	return []family{ipv4, ipv6}
}

func bound(local netip.Addr) bool { return local.IsValid() && !local.IsUnspecified() }
