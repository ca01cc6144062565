package altoclient

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"hither/internal/wire/alto"
)

// An otherServer is an ALTO server that is not Hither's: it has costs, and nothing else.
type otherServer struct {
	mode    string
	cost    func(netip.Addr) string // It returns JSON.
	refuse  http.HandlerFunc        // If it is set, it answers in place of the server.
	batches []int
	mu      sync.Mutex
}

func (s *otherServer) set(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

func (s *otherServer) RoundTrip(r *http.Request) (*http.Response, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	w := httptest.NewRecorder()
	var question alto.EndpointCostRequest
	switch {
	case s.refuse != nil:
		s.refuse(w, r)
	case r.URL.Path == "/ird":
		w.Header().Set("Content-Type", alto.MediaDirectory+"; charset=utf-8")
		fmt.Fprintf(w, `{"meta":{"cost-types":{"c":{"cost-mode":%q,"cost-metric":"routingcost"}}},
			"resources":{"e":{"uri":"lookup","media-type":%q,"capabilities":{"cost-type-names":["c"]}}}}`, s.mode, alto.MediaEndpointCost)
	case r.URL.Path == "/properties":
		w.Header().Set("Content-Type", alto.MediaEndpointProp)
		fmt.Fprint(w, "{}")
	case r.URL.Path == "/lookup" && json.NewDecoder(r.Body).Decode(&question) == nil:
		var costs []string
		for _, dst := range question.Endpoints.Dsts {
			costs = append(costs, fmt.Sprintf("%q:%s", dst, s.cost(dst.Addr())))
		}
		if first := question.Endpoints.Dsts[0].Addr(); first.IsPrivate() {
			s.batches = append(s.batches, len(costs))
		}
		w.Header().Set("Content-Type", alto.MediaEndpointCost)
		fmt.Fprintf(w, `{"endpoint-cost-map":{"ipv4:198.51.100.1":{%s}}}`, strings.Join(costs, ","))
	}
	resp := w.Result()
	resp.Request = r
	return resp, nil
}

// run starts a client in a synctest bubble.
func run(t *testing.T, s *otherServer) *Client {
	directory, _ := ParseURL("alto.example/ird")
	c := New(Config{Directory: directory, Changed: func() {}, Log: slog.New(slog.DiscardHandler)})
	c.http.Transport = s
	ctx, cancel := context.WithCancel(t.Context())
	t.Cleanup(cancel)
	go c.Run(ctx)
	synctest.Wait()
	return c
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func host(i int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)})
}

func lastByte(addr netip.Addr) string { return fmt.Sprint(addr.As4()[3]) }

func TestAnswersComeInBatchesAndAreKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &otherServer{mode: alto.Numerical, cost: lastByte}
		c := run(t, s)
		for range 2 {
			for i := range 1500 {
				c.Lookup(host(i))
			}
			pass(time.Second)
		}
		if fmt.Sprint(s.batches) != "[1000 500]" || c.Home().Addr.String() != "198.51.100.1" {
			t.Fatalf("batches of %v, from %v", s.batches, c.Home().Addr)
		}
		if got := c.Lookup(host(0)); got != (Answer{Rated: true}) {
			t.Errorf("a cost of 0 from another make of server is read as %+v", got)
		}

		s.cost = func(netip.Addr) string { return "0.5" }
		pass(freshFor)
		if stale := c.Lookup(host(7)); stale.Routing != 7 {
			t.Errorf("while it is asked for again, the answer is %+v", stale)
		}
		if pass(time.Second); c.Lookup(host(7)).Routing != 0.5 {
			t.Error("the answer was not renewed")
		}
	})
}

func TestRoundsAreSpaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &otherServer{mode: alto.Numerical, cost: lastByte}
		c := run(t, s)
		for i := range 6 * maxBatch {
			c.Lookup(host(i))
		}
		for _, want := range []int{4, 6} {
			pass(time.Second)
			s.set(func() {
				if len(s.batches) != want {
					t.Errorf("batches of %v, want %d of them", s.batches, want)
				}
			})
		}
	})
}

// With --publish-map, the other sites of an ISP cost up to 0.75.
func TestHithersCostsBelowOneAreLocal(t *testing.T) {
	for cost, local := range map[string]bool{"0": true, "0.75": true, "1": false} {
		other := &otherServer{cost: func(netip.Addr) string { return cost }}
		s := server{client: &http.Client{Transport: other}, costs: "http://alto.example/lookup", properties: "http://alto.example/properties"}
		if answers, err := s.rate(t.Context(), []netip.Addr{host(1)}); err != nil || answers[0].Local != local {
			t.Errorf("%s is read as %+v, %v", cost, answers, err)
		}
	}
}

func TestRanksAreAskedForTogether(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &otherServer{mode: alto.Ordinal, cost: lastByte}
		c := run(t, s)
		for i := range 3 {
			c.Lookup(host(i))
			pass(time.Second)
		}
		if fmt.Sprint(s.batches) != "[1 2 3]" {
			t.Errorf("batches of %v", s.batches)
		}
	})
}

func TestNonsenseRatesNothing(t *testing.T) {
	for _, cost := range []string{"-1", `"cheap"`, "1e999", "[", "null"} {
		synctest.Test(t, func(t *testing.T) {
			c := run(t, &otherServer{mode: alto.Numerical, cost: func(netip.Addr) string { return cost }})
			c.Lookup(host(1))
			if pass(time.Minute); c.Lookup(host(1)) != (Answer{}) {
				t.Errorf("%s is read as %+v", cost, c.Lookup(host(1)))
			}
		})
	}
}

func TestAServerThatRefusesIsLeftAloneAndItsAnswersLastAnHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &otherServer{mode: alto.Numerical, cost: lastByte}
		c := run(t, s)
		c.Lookup(host(1))
		pass(time.Second)
		asked := 0
		s.refuse = func(w http.ResponseWriter, _ *http.Request) {
			asked++
			w.Header().Set("Retry-After", "100")
			w.WriteHeader(http.StatusTooManyRequests)
		}
		for i := range 90 {
			c.Lookup(host(2 + i))
			pass(time.Second)
		}
		if asked != 1 || !c.Lookup(host(1)).Rated {
			t.Fatalf("asked %d times; the old answer is %+v", asked, c.Lookup(host(1)))
		}
		if pass(keepFor + 2*reviewEvery); c.Lookup(host(1)).Rated {
			t.Error("the old answer outlived its hour")
		}
		if home := c.Home(); home.Addr.IsValid() {
			t.Errorf("a host that has left is still at %+v", home)
		}
		s.set(func() { s.refuse = nil })
		if pass(reviewEvery); !c.Lookup(host(1)).Rated {
			t.Error("the server was not asked again")
		}
	})
}

func TestTheCacheIsBounded(t *testing.T) {
	c := New(Config{})
	for i := range maxEntries + 100 {
		c.Lookup(host(i))
	}
	if len(c.entries) != maxEntries || len(c.wanted) != maxEntries {
		t.Errorf("%d entries, %d wanted", len(c.entries), len(c.wanted))
	}
}
