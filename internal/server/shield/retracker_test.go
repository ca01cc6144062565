package shield

import (
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"testing"

	"hither/internal/base/serve"
	"hither/internal/wire/announce"
	"hither/internal/wire/metainfo"
)

func TestTheRetrackerCountsAPeerBehindAProxyOnce(t *testing.T) {
	r := &retracker{trackerService: newFixture().trackers, proxies: serve.Proxies{Trusted: serve.Prefixes{netip.MustParsePrefix("10.9.0.1/32")}}}
	ask := func(client string, req announce.Request) (announce.Response, error) {
		request, w := httptest.NewRequest(http.MethodGet, req.URL(&url.URL{Path: "/announce"}), nil), httptest.NewRecorder()
		request.RemoteAddr = "10.9.0.1:5000"
		if client != "" {
			request.Header.Set("X-Real-IP", client)
		}
		r.serveHTTP(t.Context(), w, request)
		return announce.ParseHTTP(w.Body.Bytes())
	}
	dual := aRequest
	dual.Key = 7
	for _, dual.Event = range []announce.Event{announce.Started, announce.Completed, announce.Started, announce.Completed} {
		dual.Left = map[announce.Event]int64{announce.Started: 1}[dual.Event]
		for _, client := range []string{"10.0.0.2", "2001:db8::2"} {
			if got, err := ask(client, dual); err != nil || len(got.Peers) != 0 {
				t.Errorf("%s gets %+v and %v", client, got, err)
			}
		}
	}
	if _, err := ask("", aRequest); err == nil {
		t.Error("a request that names no client is answered")
	}
	if counts, _ := r.scrape(nil, []metainfo.Hash{aRequest.InfoHash}); counts[0] != (announce.Counts{Seeds: 1, Completed: 1}) {
		t.Errorf("got %+v", counts)
	}
	if got, err := ask("10.0.0.3", aRequest); err != nil || len(got.Peers) != 2 || got.Peers[0].Addr().String() != "10.0.0.2" {
		t.Errorf("got %+v and %v", got, err)
	}
}
