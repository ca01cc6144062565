package isp

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"testing"
	"time"

	"hither/internal/wire/alto"
)

// fullTable returns a million routes in order, as a dump has them. A fifth are IPv6.
func fullTable(random *rand.Rand) (table []route) {
	for seen := map[netip.Prefix]bool{}; len(table) < 1_000_000; {
		var raw [16]byte
		for i := range 6 {
			raw[i] = byte(random.Uint32())
		}
		p := netip.PrefixFrom(netip.AddrFrom4([4]byte(raw[:4])), 24-random.IntN(2)*random.IntN(6))
		if len(table)%5 == 0 {
			raw[0], raw[1] = 0x2a, raw[1]%16
			p = netip.PrefixFrom(netip.AddrFrom16(raw), 48-random.IntN(2)*random.IntN(17))
		}
		p = p.Masked()
		if !seen[p] {
			seen[p] = true
			table = append(table, route{p, 70 + 10*random.Uint32N(3), 1 + random.Uint32N(6), 1 + random.Uint32N(75_000)})
		}
	}
	slices.SortFunc(table, func(a, b route) int { return a.prefix.Compare(b.prefix) })
	return table
}

// BenchmarkThousandAddresses takes turns, on one connection, between rating a
// thousand addresses and a GET that a bare handler answers with nothing. The
// addresses are all routed. Fresh ones find none of their routes in the CPU's caches.
func BenchmarkThousandAddresses(b *testing.B) {
	random := rand.New(rand.NewPCG(1, 2))
	table := fullTable(random)
	f := newFixture(b, table, func(cfg *Config) { cfg.RateLimit = 1e9 })
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			f.ServeHTTP(w, r)
		}
	}))
	defer server.Close()
	bodies := make([][]byte, 500)
	for i := range bodies {
		q := alto.EndpointCostRequest{CostType: costTypes[numericalName]}
		for range 1000 {
			a := table[random.IntN(len(table))].prefix.Addr().AsSlice()
			a[len(a)-1] = byte(random.Uint32())
			dst, _ := netip.AddrFromSlice(a)
			q.Endpoints.Dsts = append(q.Endpoints.Dsts, alto.Endpoint(dst))
		}
		bodies[i] = []byte(encode(q))
	}
	b.Run("same", func(b *testing.B) { compareTrips(b, server, bodies[:1]) })
	b.Run("fresh", func(b *testing.B) { compareTrips(b, server, bodies) })
}

func compareTrips(b *testing.B, server *httptest.Server, bodies [][]byte) {
	trip := func(method string, body []byte) time.Duration {
		r := must(http.NewRequest(method, server.URL+"/endpointcost/lookup", bytes.NewReader(body)))
		r.Header.Set("Content-Type", alto.MediaEndpointCostParams)
		began := time.Now()
		response, err := server.Client().Do(r)
		if err != nil {
			b.Fatal(err)
		}
		defer response.Body.Close()
		if n := must(io.Copy(io.Discard, response.Body)); response.StatusCode != http.StatusOK || n < int64(len(body)) {
			b.Fatalf("got %s and %d bytes", response.Status, n)
		}
		return time.Since(began)
	}
	// Each kind of request is sent in runs, because an empty one that follows a full one finds the caches cold.
	const run = 50
	var empty, full []time.Duration
	for b.Loop() {
		for range run {
			empty = append(empty, trip(http.MethodGet, nil))
		}
		for range run {
			full = append(full, trip(http.MethodPost, bodies[len(full)%len(bodies)]))
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(medianMicroseconds(empty), "µs/empty")
	b.ReportMetric(medianMicroseconds(full), "µs/thousand")
	b.ReportMetric(medianMicroseconds(full)/medianMicroseconds(empty), "ratio")
}

func medianMicroseconds(times []time.Duration) float64 {
	slices.Sort(times)
	return float64(times[len(times)/2]) / float64(time.Microsecond)
}

func BenchmarkNetworkMap(b *testing.B) {
	f := newFixture(b, fullTable(rand.New(rand.NewPCG(1, 2))), nil)
	for b.Loop() {
		newNetworkMap(f.routes.All(), f.routes.Top(), f.policy.Load())
	}
}
