package tracker

import (
	"net/netip"
	"net/url"
	"strings"
	"testing"

	"hither/internal/base/serve"
	"hither/internal/server/tracker/swarms"
	"hither/internal/wire/announce"
)

func TestAProxyIsNeverListed(t *testing.T) {
	const proxy = "10.9.0.1"
	r := newFixture(t, func(cfg *Config, _ *swarms.Config) {
		cfg.Proxies.Trusted = serve.Prefixes{netip.MustParsePrefix(proxy + "/32")}
	})
	req := leecher(hither, 1)
	through := func(header ...string) announce.Response {
		response, err := announce.ParseHTTP(get(r.http, proxy, req.URL(&url.URL{Path: "/announce"}), header...).Body.Bytes())
		check(t, err)
		return response
	}
	through("X-Real-IP", "10.1.0.1")
	through("Forwarded", `for="10.4.0.1:4711"`)
	for _, header := range [][]string{nil, {"X-Forwarded-For", proxy}} {
		if got := through(header...); len(got.Peers) != 2 || got.ExternalIP.IsValid() || !strings.Contains(got.Warning, "X-Forwarded-For") {
			t.Errorf("with %v: got %+v", header, got)
		}
	}
	overUDP := client{r, "udp"}
	if got := overUDP.ask(proxy, req); len(got.Peers) != 2 {
		t.Errorf("over UDP: got %+v", got)
	}
	if got := hostsOf(overUDP.ask("10.1.0.2", req)); got != "10.1.0.1 10.4.0.1" {
		t.Errorf("it lists %s", got)
	}
}
