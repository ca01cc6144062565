//go:build unix

package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"hither/e2e/lab"
)

// Each location of this nginx reports the client's address in one header, and passes on the
// other headers as the client wrote them.
const proxyLocations = `
location /forwarded-for/ { proxy_pass %[1]s; proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for; }
location /real-ip/ { proxy_pass %[1]s; proxy_set_header X-Real-IP $remote_addr; }
location /forwarded/ { proxy_pass %[1]s; proxy_set_header Forwarded 'for="$remote_addr:$remote_port";proto=$scheme'; }
location /silent/ { proxy_pass %[1]s; }
`

func TestATrackerBehindNginxListsOnlyRealClients(t *testing.T) {
	for name, c := range map[string]struct {
		flags []string
		want  string
	}{
		"any header": {nil, "127.1.0.1 127.1.0.2 127.1.0.3"},
		"one header": {[]string{"--proxy-header", "x-real-ip"}, "127.1.0.2 127.1.0.5"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, lab.NginxLight)
			host, proxy := s.localAt("127.0.0.1"), s.localAt("127.0.0.1")
			tracker := s.serveTracker(host, append(c.flags, "--trusted-proxy", "127.0.0.1")...)
			s.nginx(proxy, s.TempDir(), fmt.Sprintf(proxyLocations, host.URL()))
			for i, step := range []struct{ location, forged string }{
				{"forwarded-for", "X-Forwarded-For"}, {"real-ip", "X-Real-IP"}, {"forwarded", "Forwarded"}, {"silent", ""}, {"real-ip", "X-Forwarded-For"},
			} {
				req := firstAnnounce(1)
				target := req.URL(&url.URL{Scheme: "http", Host: proxy.Addr.String(), Path: "/" + step.location + "/announce"})
				request, err := http.NewRequestWithContext(s.ctx, http.MethodGet, target, nil)
				s.check(err)
				if step.forged != "" {
					request.Header.Set(step.forged, "127.6.6.6")
				}
				from := sourceAddress(fmt.Sprint("127.1.0.", 1+i))
				response, err := (&http.Transport{DialContext: from.Dial, DisableKeepAlives: true}).RoundTrip(request)
				s.check(err)
				s.check(response.Body.Close())
			}
			listed := s.trackerClient(sourceAddress("127.2.0.1"), host, "udp").announce(firstAnnounce(2)).Peers
			for _, peer := range listed {
				if !strings.Contains(c.want, peer.Addr().String()) {
					t.Errorf("it lists %s", peer)
				}
			}
			if len(listed) != len(strings.Fields(c.want)) {
				t.Errorf("it lists %v, want %s", listed, c.want)
			}
			tracker.awaitStderr("cannot list a client behind a proxy")
		})
	}
}
