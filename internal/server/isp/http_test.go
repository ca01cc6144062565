package isp

import (
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"hither/internal/base/serve"
	"hither/internal/server/isp/routes"
	"hither/internal/wire/alto"
)

func TestWhoIsServed(t *testing.T) {
	f := newFixture(t, someRoutes, nil)
	for _, c := range []struct {
		asker, forwarded, path string
		status                 int
		says                   string
	}{
		{turin, "", "/directory", 200, "endpoint-cost"},
		{"::ffff:" + turin, "", "/directory", 200, ""},
		{"2001:db8::7", "", "/allies", 200, `{"allies":["as64501 priority=1 type=audio"]}`},
		{"100.64.0.7", "", "/directory", 200, ""},
		{"127.0.0.1", "", "/directory", 200, ""},
		{"127.0.0.2", "", "/directory", 403, "--allow"},
		{peer, "", "/directory", 403, peer + " is not in it"},
		{customer, "", "/directory", 403, ""},
		{peer, turin, "/directory", 403, ""},
		{"172.16.0.1", turin, "/directory", 200, `"uri":"networkmap"`},
		{"172.16.0.1", turin + ", " + peer, "/directory", 403, peer},
		{"172.16.0.1", "unknown", "/directory", 403, "names no address"},
		{"127.0.0.1", peer, "/directory", 403, "--trusted-proxy"},
		{"127.0.0.1", peer, "/metrics", 403, "--trusted-proxy"},
		{turin, "", "/", 404, "/directory"},
		{turin, "", "/metrics", 403, "--monitor"},
		{peer, "", "/healthz", 403, ""},
		{turin, "", "/healthz", 200, `{"status":"ok"}`},
		{"172.16.0.9", "", "/healthz", 200, `"up":true,"routes":5,"age_seconds":`},
		{"172.16.0.9", "", "/directory", 403, ""},
		{"::1", "", "/metrics", 200, `hither_isp_requests_total{code="200",resource="allies"} 1`},
		{"::1", "", "/metrics", 200, `hither_isp_source_age_seconds{source="file `},
	} {
		var headers []string
		if c.forwarded != "" {
			headers = []string{string(serve.ForwardedFor), c.forwarded}
		}
		if w := f.ask(c.asker, c.path, "", headers...); w.Code != c.status || !strings.Contains(w.Body.String(), c.says) {
			t.Errorf("%+v: got %d %.300s", c, w.Code, w.Body)
		}
	}
}

func TestAProxyOnItsOwnMachineLetsNoStrangerIn(t *testing.T) {
	untrusted := newFixture(t, someRoutes, nil)
	trusted := newFixture(t, someRoutes, func(cfg *Config) { cfg.Proxies.Trusted = serve.Prefixes{prefix("127.0.0.1/32")} })
	for i, c := range []struct {
		server  fixture
		path    string
		headers []string
		status  int
	}{
		{untrusted, "/networkmap", []string{"X-Real-IP", peer}, 403},
		{untrusted, "/metrics", []string{"X-Real-IP", peer}, 403},
		{trusted, "/networkmap", []string{"X-Real-IP", peer}, 403},
		{trusted, "/metrics", []string{"Forwarded", "for=" + peer}, 403},
		{trusted, "/metrics", []string{"X-Real-IP", "127.0.0.1"}, 403},
		{trusted, "/networkmap", []string{"X-Real-IP", peer, "X-Forwarded-For", turin}, 403},
		{trusted, "/networkmap", nil, 403},
		{trusted, "/healthz", nil, 200},
		{trusted, "/networkmap", []string{"X-Real-IP", turin}, 200},
		{trusted, "/networkmap", []string{"Forwarded", `for="[2001:db8:1::7]:4711"`}, 200},
	} {
		if w := c.server.ask("127.0.0.1", c.path, "", c.headers...); w.Code != c.status {
			t.Errorf("row %d: got %d %.300s", i, w.Code, w.Body)
		}
	}
	if w := untrusted.ask("172.16.0.1", "/healthz", ""); w.Body.String() != `{"status":"ok"}`+"\n" {
		t.Errorf("a load balancer's check gets %d %s", w.Code, w.Body)
	}
}

func TestDirectoryLeadsToEveryResource(t *testing.T) {
	f := newFixture(t, someRoutes, nil)
	d := read[alto.Directory](f, f.ask(turin, "/directory", ""), alto.MediaDirectory)
	costs := `{"cost-type":{"cost-mode":"ordinal","cost-metric":"routingcost"},"endpoints":{"dsts":["ipv6:::1"]}}`
	bodies := map[string]string{
		alto.MediaEndpointCostParams: costs, alto.MediaCostMapFilter: costs, alto.MediaNetworkMapFilter: `{"pids":[]}`,
		alto.MediaEndpointPropParams: `{"properties":["` + d.Meta.DefaultNetworkMap + `.pid"],"endpoints":["ipv6:::1"]}`,
	}
	for id, res := range d.Resources {
		accept := res.MediaType + "," + alto.MediaError
		read[map[string]any](f, f.ask(turin, must(url.Parse(res.URI)).Path, bodies[res.Accepts], "Accept", accept), res.MediaType)
		for _, name := range res.Capabilities.CostTypeNames {
			if d.Meta.CostTypes[name].Metric != alto.RoutingCost {
				t.Errorf("%s has the cost type %s", id, name)
			}
		}
	}
	if len(d.Resources) != 7 || d.Resources[d.Meta.DefaultNetworkMap].MediaType != alto.MediaNetworkMap {
		t.Errorf("got %+v", d)
	}
}

func TestWrongRequests(t *testing.T) {
	f := newFixture(t, someRoutes, nil)
	for _, c := range []struct {
		path, body string
		headers    []string
		status     int
		header     string
	}{
		{"/endpointcost/lookup", "", nil, 405, "Allow: POST"},
		{"/networkmap", "{}", nil, 405, "Allow: GET, HEAD"},
		{"/costmap/filtered", "{}", []string{"Content-Type", "application/json"}, 415, "Accept: " + alto.MediaCostMapFilter},
		{"/costmap/filtered", "{", []string{"Content-Type", "Application/ALTO-costmapfilter+json; charset=utf-8"}, 400, "Content-Type: " + alto.MediaError},
		{"/costmap/filtered", strings.Repeat(" ", alto.MaxRequestSize+1), nil, 413, ""},
		{"/costmap", "", []string{"Accept", "text/html"}, 406, ""},
		{"/costmap", "", []string{"Accept", "*/*, " + alto.MediaCostMap + ";q=0"}, 406, ""},
		{"/costmap", "", []string{"Accept", "text/html, application/*;q=0.1"}, 200, ""},
	} {
		w := f.ask(turin, c.path, c.body, c.headers...)
		if name, value, _ := strings.Cut(c.header, ": "); w.Code != c.status || w.Header().Get(name) != value {
			t.Errorf("%s with %q: got %d and %v", c.path, c.headers, w.Code, w.Header())
		}
	}
}

func TestRateLimit(t *testing.T) {
	f := newFixture(t, someRoutes, func(cfg *Config) { cfg.RateLimit = 0.01 })
	first, second, other := f.ask(turin, "/allies", ""), f.ask(turin, "/allies", ""), f.ask(milan, "/allies", "")
	if first.Code != http.StatusOK || other.Code != http.StatusOK || second.Code != http.StatusTooManyRequests || second.Header().Get("Retry-After") == "" {
		t.Errorf("got %d, then %d with %v, and %d for another asker", first.Code, second.Code, second.Header(), other.Code)
	}

	f = newFixture(t, someRoutes, func(cfg *Config) { cfg.RateLimit = 0.2 })
	f.ask(turin, "/costmap/filtered", strings.Repeat(" ", alto.MaxRequestSize))
	if w := f.ask(turin, "/allies", ""); w.Code != http.StatusTooManyRequests {
		t.Errorf("a large request counted as a small one: got %d", w.Code)
	}
}

func TestEndpointCosts(t *testing.T) {
	f := newFixture(t, someRoutes, nil)
	dsts := endpoints(milan, customer, peer, "::ffff:"+peer, transit, "2001:db9::1", nowhere)
	for _, c := range []struct {
		costType    string
		constraints []alto.Constraint
		want        []float64
	}{
		{numericalName, nil, []float64{0, customerCost, peerCost, peerCost, transitCost, transitCost, noRouteCost}},
		{ordinalName, nil, []float64{1, 2, 3, 3, 4, 4, 5}},
		{numericalName, []alto.Constraint{{Operator: "gt", Value: 0}, {Operator: "lt", Value: transitCost}}, []float64{customerCost, peerCost, peerCost}},
	} {
		q := alto.EndpointCostRequest{CostType: costTypes[c.costType], Constraints: c.constraints, Endpoints: alto.EndpointFilter{Dsts: dsts}}
		row := f.costs("::ffff:"+turin, q)[endpoints(turin)[0]]
		var got []float64
		for _, dst := range dsts {
			if cost, ok := row[dst]; ok {
				got = append(got, cost)
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s %v: got %v, want %v", c.costType, c.constraints, got, c.want)
		}
	}

	q := alto.EndpointCostRequest{CostType: costTypes[numericalName], Endpoints: alto.EndpointFilter{Srcs: endpoints(rome, peer), Dsts: dsts}}
	if got := f.costs("127.0.0.1", q); len(got) != 1 || len(got[endpoints(rome)[0]]) != len(dsts) {
		t.Errorf("only the local source has costs, but got %v", got)
	}
}

func TestEndpointProperties(t *testing.T) {
	f := newFixture(t, someRoutes, func(cfg *Config) { cfg.PeeringPref = 80 })
	for _, c := range []struct{ asker, of, want string }{
		{turin, turin, "local as64500/north/turin"},
		{turin, turin2, "local as64500"},
		{"127.0.0.1", turin, "local as64500"},
		{unlisted, unlisted, "local as64500"},
		{"100.64.0.7", "100.64.0.7", "default as64500/north/nat"},
		{"100.64.1.7", "100.64.1.7", "default"},
		{turin, "100.64.0.7", "default"},
		{turin, peer, "rating-8179 as64501 true"},
		{turin, transit, "rating-7167 as64502"},
		{turin, nowhere, "default"},
	} {
		answer := f.properties(c.asker, properties, endpoints(c.of))
		values := answer.Properties[endpoints(c.of)[0]]
		got := strings.Fields(values[propertyPID] + " " + values[alto.PropertySite] + " " + values[alto.PropertyPeering])
		if strings.Join(got, " ") != c.want || len(got) != len(values) || answer.Meta.DependentVTags[0] != f.networkMap().Meta.VTag {
			t.Errorf("%+v: got %v", c, answer)
		}
	}
	if tags := f.properties(turin, []string{alto.PropertySite}, endpoints(turin)).Meta.DependentVTags; tags == nil || len(tags) > 0 {
		t.Errorf("an answer that needs no map depends on %#v", tags)
	}
}

func TestWhereTheNetworksNameComesFrom(t *testing.T) {
	for want, change := range map[string]func(*Config){
		"acme/north/turin":    func(cfg *Config) { cfg.Network, cfg.AS = "acme", 64999 },
		"as64500/north/turin": func(cfg *Config) { cfg.AS = 64999 },
		"as64999":             func(cfg *Config) { cfg.Sites, cfg.AS = nil, 64999 },
		"":                    func(cfg *Config) { cfg.Sites = nil },
	} {
		self := endpoints(turin)
		if got := newFixture(t, someRoutes, change).properties(turin, []string{alto.PropertySite}, self).Properties[self[0]]; got[alto.PropertySite] != want {
			t.Errorf("got %v, want %q", got, want)
		}
	}
}

func TestHealth(t *testing.T) {
	now := time.Now()
	up := routes.Status{Source: "a", Up: true, Routes: 7, Fresh: now}
	dropped := routes.Status{Source: "b", Routes: 5, Fresh: now.Add(-time.Minute), Err: errors.New("reset")}
	never := routes.Status{Source: "c"}
	for want, sources := range map[string][]routes.Status{
		`{"status":"ok"}`: nil,
		`{"status":"stale","sources":[{"source":"b","up":false,"routes":5,"age_seconds":60,"error":"reset"}]}`:                                       {dropped},
		`{"status":"empty","sources":[{"source":"c","up":false,"routes":0,"age_seconds":null}]}`:                                                     {never},
		`{"status":"stale","sources":[{"source":"c","up":false,"routes":0,"age_seconds":null},{"source":"a","up":true,"routes":7,"age_seconds":0}]}`: {never, up},
	} {
		if got := encode(healthOf(sources, now)); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
