package alto

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

const (
	numerical = `"cost-type":{"cost-mode":"numerical","cost-metric":"routingcost"}`
	oneDst    = `"endpoints":{"dsts":["ipv4:192.0.2.1"]}`
)

var parsers = map[string]func([]byte) error{
	"cost": func(b []byte) error { _, err := ParseEndpointCostRequest(b); return err },
	"prop": func(b []byte) error { _, err := ParseEndpointPropertyRequest(b, []string{PropertySite}); return err },
	"net":  func(b []byte) error { _, err := ParseNetworkMapFilter(b); return err },
	"map":  func(b []byte) error { _, err := ParseCostMapFilter(b); return err },
}

var requests = []struct{ parser, body, want string }{
	{"cost", `{` + numerical + `,` + oneDst + `}`, ""},
	{"cost", "{\r\n\t" + oneDst + ` , "constraints": ["le 5", "gt  1e-1"], ` + numerical + "}\n", ""},
	{"cost", "\uFEFF{" + numerical + `,"x":[{}],"constraints":null,"endpoints":{"srcs":["ipv6:\u003a:1"]}}`, ""},
	{"cost", ``, "E_SYNTAX"},
	{"cost", `[]`, "E_SYNTAX"},
	{"cost", `{` + numerical + `,` + oneDst + `,}`, "E_SYNTAX"},
	{"cost", `{` + numerical + `,` + oneDst + `}{}`, "E_SYNTAX"},
	{"cost", `{` + numerical + `,` + oneDst + ",\"constraints\":[\"le\t1\"]}", "E_SYNTAX"},
	{"cost", strings.Repeat(`{"a":`, 20_000), "E_SYNTAX"},
	{"cost", `{` + oneDst + `}`, "E_MISSING_FIELD cost-type"},
	{"cost", `{` + numerical + `,"Endpoints":{}}`, "E_MISSING_FIELD endpoints"},
	{"cost", `{"cost-type":{"cost-mode":"ordinal"},` + oneDst + `}`, "E_MISSING_FIELD cost-type/cost-metric"},
	{"cost", `{"cost-type":{"cost-mode":7},` + oneDst + `}`, "E_INVALID_FIELD_TYPE cost-type/cost-mode"},
	{"cost", `{"cost-type":"numerical",` + oneDst + `}`, "E_INVALID_FIELD_TYPE cost-type"},
	{"cost", `{"cost-type":{"cost-mode":"foo"},` + oneDst + `}`, "E_INVALID_FIELD_VALUE cost-type/cost-mode foo"},
	{"cost", `{` + numerical + `,"endpoints":{"dsts":"ipv4:192.0.2.1"}}`, "E_INVALID_FIELD_TYPE endpoints/dsts"},
	{"cost", `{` + numerical + `,"endpoints":{"dsts":[7]}}`, "E_INVALID_FIELD_VALUE endpoints/dsts 7"},
	{"cost", `{` + numerical + `,"endpoints":{"dsts":["192.0.2.1"]}}`, "E_INVALID_FIELD_VALUE endpoints/dsts 192.0.2.1"},
	{"cost", `{` + numerical + `,"endpoints":{"srcs":["ipv4:::1"]}}`, "E_INVALID_FIELD_VALUE endpoints/srcs ipv4:::1"},
	{"cost", `{` + numerical + `,"endpoints":{"srcs":["ipv6:fe80::1%a"]}}`, "E_INVALID_FIELD_VALUE endpoints/srcs ipv6:fe80::1%a"},
	{"cost", `{` + numerical + `,"endpoints":{"srcs":[],"dsts":[]}}`, "E_INVALID_FIELD_VALUE endpoints"},
	{"cost", `{` + numerical + `,` + oneDst + `,"constraints":["le NaN"]}`, "E_INVALID_FIELD_VALUE constraints le NaN"},
	{"prop", `{"properties":["priv:hither-site"],"endpoints":["ipv6:::1"]}`, ""},
	{"prop", `{"properties":["priv:hither-site"]}`, "E_MISSING_FIELD endpoints"},
	{"prop", `{"properties":[],"endpoints":["ipv6:::1"]}`, "E_INVALID_FIELD_VALUE properties"},
	{"prop", `{"properties":["age"],"endpoints":["ipv6:::1"]}`, "E_INVALID_FIELD_VALUE properties age"},
	{"net", `{"pids":[],"address-types":["mac"]}`, ""},
	{"net", `{}`, "E_MISSING_FIELD pids"},
	{"map", `{` + numerical + `}`, ""},
	{"map", `{` + numerical + `,"pids":[]}`, "E_INVALID_FIELD_TYPE pids"},
}

func TestErrors(t *testing.T) {
	for _, c := range requests {
		var got string
		if e, ok := errors.AsType[*Error](parsers[c.parser]([]byte(c.body))); ok {
			got = strings.TrimSpace(e.Meta.Code + " " + e.Meta.Field + " " + e.Meta.Value)
		}
		if got != c.want {
			t.Errorf("%.200s: got %q, want %q", c.body, got, c.want)
		}
	}
}

func TestLimits(t *testing.T) {
	some := func(n int) (list []Endpoint) {
		for addr := netip.MustParseAddr("2001:db8:ffff:ffff:ffff:ffff:ffff:1000"); len(list) < n; addr = addr.Next() {
			list = append(list, Endpoint(addr))
		}
		return list
	}
	for _, c := range []struct {
		srcs, dsts int
		ok         bool
	}{{10, MaxEndpoints, true}, {0, MaxEndpoints + 1, false}, {11, MaxEndpoints, false}} {
		body, _ := json.MarshalIndent(EndpointCostRequest{CostType{Ordinal, RoutingCost}, nil, EndpointFilter{some(c.srcs), some(c.dsts)}}, "", "    ")
		if _, err := ParseEndpointCostRequest(body); (err == nil) != c.ok || len(body) > MaxRequestSize {
			t.Errorf("%d by %d in %d bytes: %v", c.srcs, c.dsts, len(body), err)
		}
	}
}

// FuzzRequests checks that the scanner agrees with the full parser, which uses encoding/json.
func FuzzRequests(f *testing.F) {
	for _, c := range requests {
		f.Add([]byte(c.body[:min(len(c.body), 1000)]))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		for name, parse := range parsers {
			err := parse(body)
			if _, ok := errors.AsType[*Error](err); err != nil && !ok {
				t.Errorf("%s fails with a %T", name, err)
			}
		}
		if fast, ok := scanEndpointCostRequest(string(body)); ok {
			full, err := decodeEndpointCostRequest(body)
			if err != nil || !sameRequest(fast, full) {
				t.Errorf("scanned %v, but decoded %v and %v", fast, full, err)
			}
		}
	})
}

func sameRequest(a, b EndpointCostRequest) bool {
	return a.CostType == b.CostType && slices.Equal(a.Constraints, b.Constraints) &&
		slices.Equal(a.Endpoints.Srcs, b.Endpoints.Srcs) && slices.Equal(a.Endpoints.Dsts, b.Endpoints.Dsts)
}

var anyEndpoint = rapid.Custom(func(t *rapid.T) Endpoint {
	size := rapid.SampledFrom([]int{4, 16}).Draw(t, "size")
	addr, _ := netip.AddrFromSlice(rapid.SliceOfN(rapid.SampledFrom([]byte{0, 0, 0, 0, 17, 255}), size, size).Draw(t, "bytes"))
	return Endpoint(addr)
})

func firstOfEach(list []Endpoint) (kept []Endpoint) {
	for _, e := range list {
		if !slices.Contains(kept, e) {
			kept = append(kept, e)
		}
	}
	return kept
}

// exchange sends a request and its answer through encoding/json at one end, and
// through the fast paths at the other.
func exchange(t *rapid.T) {
	anyCost := rapid.OneOf(rapid.Float64Range(0, 1e19), rapid.SampledFrom([]float64{0, 0.25, 7}))
	sent := EndpointCostRequest{
		CostType:  CostType{rapid.SampledFrom([]string{Numerical, Ordinal}).Draw(t, "mode"), RoutingCost},
		Endpoints: EndpointFilter{rapid.SliceOfN(anyEndpoint, 0, 3).Draw(t, "srcs"), rapid.SliceOfN(anyEndpoint, 1, 40).Draw(t, "dsts")},
	}
	if rapid.Bool().Draw(t, "constrained") {
		sent.Constraints = []Constraint{{"le", anyCost.Draw(t, "most")}}
	}
	body, _ := json.Marshal(sent)
	if scanned, ok := scanEndpointCostRequest(string(body)); !ok || !sameRequest(scanned, sent) {
		t.Fatalf("%s was scanned as %v", body, scanned)
	}
	srcs, dsts := firstOfEach(sent.Endpoints.Srcs), firstOfEach(sent.Endpoints.Dsts)
	r, err := ParseEndpointCostRequest(body)
	if err != nil || !slices.Equal(r.Endpoints.Srcs, srcs) || !slices.Equal(r.Endpoints.Dsts, dsts) {
		t.Fatalf("%s was read as %v and %v", body, r, err)
	}

	costs := rapid.SliceOfN(anyCost, len(srcs)*len(dsts), len(srcs)*len(dsts)).Draw(t, "costs")
	levels := slices.Compact(slices.Sorted(slices.Values(costs)))
	want := EndpointCostResponse{Meta{CostType: sent.CostType}, map[Endpoint]map[Endpoint]float64{}}
	for i, src := range srcs {
		want.Costs[src] = map[Endpoint]float64{}
		for j, dst := range dsts {
			cost := costs[i*len(dsts)+j]
			if sent.CostType.Mode == Ordinal {
				cost = float64(slices.Index(levels, cost) + 1)
			}
			if sent.Constraints == nil || cost <= sent.Constraints[0].Value {
				want.Costs[src][dst] = cost
			}
		}
	}
	var got EndpointCostResponse
	answer := AppendEndpointCosts(nil, r, CostTable[Endpoint]{srcs, dsts, costs})
	if err := json.Unmarshal(answer, &got); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %s and %v, want %v", answer, err, want)
	}
}

func TestExchange(t *testing.T) { rapid.Check(t, exchange) }
func FuzzExchange(f *testing.F) { f.Fuzz(rapid.MakeFuzz(exchange)) }

func TestConstraints(t *testing.T) {
	for text, want := range map[string][3]bool{
		"lt 2": {true, false, false}, "le 2": {true, true, false}, "eq 2.0": {false, true, false},
		"ge 2": {false, true, true}, "gt 2": {false, false, true},
	} {
		c, err := ParseConstraint(text)
		if got := [3]bool{c.Allows(1), c.Allows(2), c.Allows(3)}; err != nil || got != want {
			t.Errorf("%s allows 1, 2, 3: %v and %v", text, got, err)
		}
	}
}

func TestNetworkMapParts(t *testing.T) {
	both, only6 := &Group{PID: "both"}, &Group{PID: "six"}
	for _, p := range []string{"10.0.0.0/8", "2001:db8::/32", "192.0.2.0/24"} {
		both.Add(netip.MustParsePrefix(p))
	}
	only6.Add(netip.MustParsePrefix("::/0"))
	const head = `{"meta":{"vtag":{"resource-id":"m","tag":"1"}},"network-map":`
	for types, want := range map[string]string{
		"":         `{"both":{"ipv4":["10.0.0.0/8","192.0.2.0/24"],"ipv6":["2001:db8::/32"]},"six":{"ipv6":["::/0"]}}`,
		"ipv4 mac": `{"both":{"ipv4":["10.0.0.0/8","192.0.2.0/24"]},"six":{}}`,
	} {
		got := bytes.Join(NetworkMapParts(VTag{"m", "1"}, []*Group{both, only6}, strings.Fields(types)), nil)
		if string(got) != head+want+"}\n" {
			t.Errorf("%q: got %s", types, got)
		}
	}
}
