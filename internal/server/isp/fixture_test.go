package isp

import (
	"encoding/binary"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"hither/internal/base/serve"
	"hither/internal/core/ally"
	"hither/internal/core/rating"
	"hither/internal/locate"
	"hither/internal/server/isp/routes"
	"hither/internal/wire/alto"
)

// Hosts of the test network, and of others.
const (
	turin    = "10.1.1.7"
	turin2   = "10.1.1.8"
	milan    = "10.1.2.7"
	rome     = "10.2.0.7"
	unlisted = "10.3.0.7"
	customer = "10.9.0.7" // in our prefix, but behind a longer route
	peer     = "192.0.2.7"
	transit  = "198.51.100.7"
	nowhere  = "203.0.113.7"
)

const sitesFile = `10.1.1.0/24,as64500/north/turin
10.1.2.0/24,as64500/north/milan
10.1.3.0/25,as64500/north/turin
10.1.3.128/25,as64500/north/milan
10.2.0.0/16,as64500/2/7
2001:db8:1::/48,as64500/north/turin
100.64.0.0/24,as64500/north/nat
192.0.2.0/24,elsewhere
`

// A route's AS path is its origin, repeated for each hop.
type route struct {
	prefix             netip.Prefix
	pref, hops, origin uint32
}

var (
	prefix = netip.MustParsePrefix
	addr   = netip.MustParseAddr

	someRoutes = []route{
		{prefix("10.1.1.0/24"), 100, 0, 0}, // a PoP's pool, as iBGP carries it
		{prefix("10.9.0.0/24"), 100, 1, 64509},
		{prefix("192.0.2.0/24"), 80, 1, 64501},
		{prefix("198.51.100.0/24"), 70, 3, 64502},
		{prefix("2001:db9::/32"), 70, 3, 64502},
	}
)

// The costs of those routes, where the top rating is 101 × 101.
const customerCost, peerCost, transitCost, noRouteCost = 2, 2022, 3034, 10201

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// dump returns the routes of one peer in the TABLE_DUMP_V2 format of RFC 6396.
func dump(table []route) (file []byte) {
	be := binary.BigEndian
	record := func(subtype uint16, body []byte) {
		file = be.AppendUint16(append(file, 0x60, 0, 0, 0, 0, 13), subtype)
		file = append(be.AppendUint32(file, uint32(len(body))), body...)
	}
	record(1, []byte{10, 0, 0, 1, 0, 0, 0, 1, 2, 10, 0, 0, 1, 10, 0, 0, 1, 0, 0, 0xfb, 0xf4})
	for i, r := range table {
		var path []byte
		if r.hops > 0 {
			path = []byte{2, byte(r.hops)}
		}
		for range r.hops {
			path = be.AppendUint32(path, r.origin)
		}
		attributes := append([]byte{0x40, 1, 1, 0, 0x40, 2, byte(len(path))}, path...)
		attributes = be.AppendUint32(append(attributes, 0x40, 5, 4), r.pref)
		body := append(be.AppendUint32(nil, uint32(i)), byte(r.prefix.Bits()))
		body = append(body, r.prefix.Addr().AsSlice()[:(r.prefix.Bits()+7)/8]...)
		body = append(be.AppendUint16(append(body, 0, 1, 0, 0, 0x60, 0, 0, 0), uint16(len(attributes))), attributes...)
		record(map[bool]uint16{true: 2, false: 4}[r.prefix.Addr().Is4()], body)
	}
	return file
}

func routesConfig(t testing.TB, local []netip.Prefix, table []route) routes.Config {
	path := filepath.Join(t.TempDir(), "rib.mrt")
	if err := os.WriteFile(path, dump(table), 0o644); err != nil {
		t.Fatal(err)
	}
	return routes.Config{Files: []string{path}, Policy: rating.Policy{Scale: rating.Scale{MaxPref: 100, MaxAS: 100}, Local: local}}
}

func testConfig() Config {
	return Config{
		Local:     []netip.Prefix{prefix("10.0.0.0/8"), prefix("2001:db8::/32")},
		Sites:     must(locate.ParseSites("sites.csv", []byte(sitesFile))),
		URL:       "http://10.0.0.2:8181/directory",
		Allies:    must(ally.ParseAll([]string{"as64501 type=audio"})),
		Allow:     serve.Prefixes{prefix("100.64.0.0/10")},
		Proxies:   serve.Proxies{Trusted: serve.Prefixes{prefix("172.16.0.1/32")}},
		Monitors:  serve.Prefixes{prefix("172.16.0.9/32")},
		Resolvers: serve.Prefixes{prefix("172.16.0.53/32")},
	}
}

// A fixture is a server that tests call directly, without sockets.
type fixture struct {
	*Server
	t testing.TB
}

func newFixture(t testing.TB, table []route, change func(*Config)) fixture {
	cfg := testConfig()
	if change != nil {
		change(&cfg)
	}
	service := must(routes.Open(routesConfig(t, cfg.Local, table)))
	t.Cleanup(service.Close)
	return fixture{New(service, must(NewPolicy(cfg)), slog.New(slog.DiscardHandler)), t}
}

// ask sends a GET, or a POST of the right type if there is a body. The headers are
// names and values in turn.
func (f fixture) ask(asker, path, body string, headers ...string) *httptest.ResponseRecorder {
	r := httptest.NewRequest(http.MethodGet, path, strings.NewReader(body))
	r.RemoteAddr = netip.AddrPortFrom(addr(asker), 4711).String()
	if body != "" {
		r.Method = http.MethodPost
		r.Header.Set("Content-Type", resourceAt(path).accepts)
	}
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	w := httptest.NewRecorder()
	f.ServeHTTP(w, r)
	return w
}

// read decodes an answer that must have been a success.
func read[T any](f fixture, w *httptest.ResponseRecorder, mediaType string) (message T) {
	f.t.Helper()
	if err := json.Unmarshal(w.Body.Bytes(), &message); err != nil || w.Code != http.StatusOK || w.Header().Get("Content-Type") != mediaType {
		f.t.Fatalf("got %d, %v and %v: %s", w.Code, w.Header(), err, w.Body)
	}
	return message
}

func endpoints(addrs ...string) (list []alto.Endpoint) {
	for _, s := range addrs {
		list = append(list, alto.Endpoint(addr(s)))
	}
	return list
}

func encode[T any](message T) string { return string(must(json.Marshal(message))) }

func (f fixture) costs(asker string, q alto.EndpointCostRequest) map[alto.Endpoint]map[alto.Endpoint]float64 {
	f.t.Helper()
	return read[alto.EndpointCostResponse](f, f.ask(asker, "/endpointcost/lookup", encode(q)), alto.MediaEndpointCost).Costs
}

func (f fixture) properties(asker string, names []string, of []alto.Endpoint) alto.EndpointPropertyResponse {
	f.t.Helper()
	body := encode(alto.EndpointPropertyRequest{Properties: names, Endpoints: of})
	return read[alto.EndpointPropertyResponse](f, f.ask(asker, "/endpointprop/lookup", body), alto.MediaEndpointProp)
}

func (f fixture) networkMap() alto.NetworkMap {
	f.t.Helper()
	return read[alto.NetworkMap](f, f.ask(turin, "/networkmap", ""), alto.MediaNetworkMap)
}
