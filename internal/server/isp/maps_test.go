package isp

import (
	"fmt"
	"net/http"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"hither/internal/core/place"
	"hither/internal/locate"
	"hither/internal/wire/alto"
)

func TestMaps(t *testing.T) {
	f := newFixture(t, someRoutes, nil)
	tag := encode(f.networkMap().Meta.VTag)
	const ordinal = `"cost-type":{"cost-mode":"ordinal","cost-metric":"routingcost"}`
	for _, c := range []struct{ path, body, want string }{
		{"/networkmap", "", `"network-map":{"default":{"ipv4":["0.0.0.0/0"],"ipv6":["::/0"]},"local":{"ipv4":["10.0.0.0/8"],"ipv6":["2001:db8::/32"]},` +
			`"rating-10199":{"ipv4":["10.9.0.0/24"]},"rating-7167":{"ipv4":["198.51.100.0/24"],"ipv6":["2001:db9::/32"]},"rating-8179":{"ipv4":["192.0.2.0/24"]}}`},
		{"/networkmap/filtered", `{"pids":["local","gone","local"],"address-types":["ipv6"]}`, `"network-map":{"local":{"ipv6":["2001:db8::/32"]}}`},
		{"/costmap", "", `"cost-map":{"local":{"default":10201,"local":0,"rating-10199":2,"rating-7167":3034,"rating-8179":2022}}`},
		{"/costmap/filtered", `{` + ordinal + `,"constraints":["le 2"],"pids":{"srcs":[],"dsts":["default","rating-7167","local"]}}`, `"cost-map":{"local":{"local":1,"rating-7167":2}}`},
		{"/costmap/filtered", `{` + ordinal + `,"pids":{"srcs":["default"],"dsts":[]}}`, `"cost-map":{}`},
	} {
		if got := f.ask(turin, c.path, c.body).Body.String(); !strings.HasSuffix(got, c.want+"}\n") || !strings.Contains(got, tag) {
			t.Errorf("%s %s: got %s", c.path, c.body, got)
		}
	}
}

func TestMapFollowsTheRoutesAtItsOwnPace(t *testing.T) {
	f := newFixture(t, someRoutes, nil)
	etag := f.ask(turin, "/networkmap", "").Header().Get("ETag")
	expect := func(why string, want int) {
		t.Helper()
		if got := f.ask(turin, "/networkmap", "", "If-None-Match", etag).Code; got != want {
			t.Errorf("%s: got %d, want %d", why, got, want)
		}
	}
	f.Reload(must(NewPolicy(testConfig())))
	expect("built anew with the same content", http.StatusNotModified)

	if err := f.routes.Reconfigure(routesConfig(t, testConfig().Local, someRoutes[:3])); err != nil {
		t.Fatal(err)
	}
	f.alto.maps.latest.Load().keepUntil = time.Now().Add(time.Hour)
	expect("too soon after a build", http.StatusNotModified)
	f.alto.maps.latest.Load().keepUntil = time.Time{}
	f.alto.maps.building.Lock()
	expect("while another request builds it", http.StatusNotModified)
	f.alto.maps.building.Unlock()
	expect("once it is due", http.StatusOK)
}

// With the same routes, nothing that a host is told may depend on where others are.
func TestTheMapOfSitesStaysSecret(t *testing.T) {
	alone := func(cfg *Config) { cfg.Sites = must(locate.ParseSites("", []byte(turin+",as64500/north/turin"))) }
	a, b := newFixture(t, someRoutes, nil), newFixture(t, someRoutes, alone)
	hosts := endpoints(turin, turin2, milan, rome, unlisted, "100.64.0.7", peer)
	for path, body := range map[string]string{
		"/directory": "", "/networkmap": "", "/costmap": "", "/healthz": "",
		"/endpointprop/lookup": encode(alto.EndpointPropertyRequest{Properties: properties, Endpoints: hosts}),
		"/endpointcost/lookup": encode(alto.EndpointCostRequest{CostType: costTypes[ordinalName], Endpoints: alto.EndpointFilter{Srcs: hosts, Dsts: hosts}}),
	} {
		if x, y := a.ask(turin, path, body), b.ask(turin, path, body); x.Code != http.StatusOK || x.Body.String() != y.Body.String() {
			t.Errorf("%s gives %d\n%s\nbut with no other sites\n%s", path, x.Code, x.Body, y.Body)
		}
	}
}

func TestPublishedMap(t *testing.T) {
	f := newFixture(t, someRoutes, func(cfg *Config) { cfg.PublishMap = true })
	dsts := endpoints(turin2, milan, rome, unlisted, customer)
	row := f.costs(turin, alto.EndpointCostRequest{CostType: costTypes[numericalName], Endpoints: alto.EndpointFilter{Dsts: dsts}})[endpoints(turin)[0]]
	known := f.properties(turin, properties, dsts).Properties
	for i, want := range []string{
		"0 local:as64500:north:turin as64500/north/turin", "0.25 local:as64500:north:milan as64500/north/milan",
		"0.5 local:as64500:2:7 as64500/2/7", "0.5 local:as64500 as64500", "2 rating-10199 as64509",
	} {
		if got := fmt.Sprint(row[dsts[i]], " ", known[dsts[i]][propertyPID], " ", known[dsts[i]][alto.PropertySite]); got != want {
			t.Errorf("%s: got %s, want %s", dsts[i], got, want)
		}
	}
}

func TestPIDsAreLegalAndDistinct(t *testing.T) {
	long := strings.Repeat("x", place.MaxName)
	legal, seen := regexp.MustCompile(`^[-:@_a-zA-Z0-9]{1,64}$`), map[alto.PID]bool{}
	for _, name := range []string{"a/b", "a:b", "a_b", "a b", `a"b`, "zürich", "zörich", long + "/1", long + "/2"} {
		pid := sitePID(must(place.Parse(name)))
		if !legal.MatchString(string(pid)) || seen[pid] {
			t.Errorf("%s became %s", name, pid)
		}
		seen[pid] = true
	}
}

// The prefixes in these property tests are nearly all within 10.0.0.0/28, so that they nest.
var (
	nested = rapid.Custom(func(t *rapid.T) netip.Prefix {
		bits := rapid.SampledFrom([]int{0, 28, 29, 30, 30, 31, 31, 32}).Draw(t, "bits")
		return netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, 0, rapid.ByteMax(15).Draw(t, "host")}), bits).Masked()
	})
	nestedHosts = func() (all []alto.Endpoint) {
		for i := range 17 {
			all = append(all, alto.Endpoint(netip.AddrFrom4([4]byte{10, 0, 0, byte(i)})))
		}
		return all
	}()
)

func someNested(t *rapid.T, label string) []netip.Prefix {
	return rapid.SliceOfNDistinct(nested, 1, 6, rapid.ID).Draw(t, label)
}

func nestedConfig(t *rapid.T) Config {
	var rows strings.Builder
	for _, p := range someNested(t, "rows") {
		fmt.Fprintf(&rows, "%s,%s\n", p, rapid.SampledFrom([]string{"n", "n/a", "n/a/1", "n/a/2", "n/b/1"}).Draw(t, "site"))
	}
	return Config{Local: someNested(t, "local"), Sites: must(locate.ParseSites("", []byte(rows.String()))), PublishMap: rapid.Bool().Draw(t, "publish")}
}

// A client that searches the two maps must find what the endpoint services say.
func TestMapsAgreeWithEndpoints(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		var table []route
		for _, p := range someNested(rt, "routes") {
			table = append(table, route{p, rapid.Uint32Max(1).Draw(rt, "pref"), rapid.Uint32Max(1).Draw(rt, "hops"), 64501})
		}
		f := newFixture(t, table, func(cfg *Config) { *cfg = nestedConfig(rt); cfg.Allow = append(cfg.Allow, prefix(turin+"/32")) })
		pids := map[netip.Prefix]alto.PID{}
		for pid, group := range f.networkMap().PIDs {
			for _, p := range group.IPv4 {
				if pids[p] != "" {
					rt.Fatalf("%s is in %s and %s", p, pid, pids[p])
				}
				pids[p] = pid
			}
		}
		pidOf := func(e alto.Endpoint) (pid alto.PID) {
			for bits := 32; pid == ""; bits-- {
				pid = pids[must(e.Addr().Prefix(bits))]
			}
			return pid
		}
		costMap := read[alto.CostMap](f, f.ask(turin, "/costmap", ""), alto.MediaCostMap).Costs
		costs := f.costs(turin, alto.EndpointCostRequest{CostType: costTypes[numericalName], Endpoints: alto.EndpointFilter{Srcs: nestedHosts, Dsts: nestedHosts}})
		for src, values := range f.properties(turin, properties, nestedHosts).Properties {
			if values[propertyPID] != string(pidOf(src)) || (costs[src] == nil) != (costMap[pidOf(src)] == nil) {
				rt.Fatalf("%s is in %s, but has %v and the costs %v", src, pidOf(src), values, costs[src])
			}
			for dst, cost := range costs[src] {
				if mapped, ok := costMap[pidOf(src)][pidOf(dst)]; !ok || mapped != cost {
					rt.Fatalf("%s to %s costs %v, but %v by the maps", src, dst, cost, mapped)
				}
			}
		}
	})
}
