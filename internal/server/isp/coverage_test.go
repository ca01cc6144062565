package isp

import (
	"errors"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"hither/internal/server/isp/routes"
	"hither/internal/wire/alto"
)

// withDumps returns a server whose routes come from files with these contents.
func withDumps(t *testing.T, contents ...[]byte) fixture {
	cfg := routesConfig(t, testConfig().Local, nil)
	cfg.Files = nil
	for _, content := range contents {
		path := filepath.Join(t.TempDir(), "rib.mrt")
		if err := os.WriteFile(path, content, 0o644); err != nil {
			t.Fatal(err)
		}
		cfg.Files = append(cfg.Files, path)
	}
	service := must(routes.Open(cfg))
	t.Cleanup(service.Close)
	return fixture{New(service, must(NewPolicy(testConfig())), slog.New(slog.DiscardHandler)), t}
}

func cutOff(file []byte) []byte { return file[:len(file)-1] }

func TestWithNoTableNothingIsRated(t *testing.T) {
	f := withDumps(t, cutOff(dump(someRoutes)))
	for _, res := range resources {
		body, want := "", http.StatusServiceUnavailable
		if res.accepts != "" {
			body = "{}"
		}
		if res.id == "allies" {
			want = http.StatusOK
		}
		if w := f.ask(turin, res.path, body); w.Code != want || (w.Header().Get("Retry-After") == "") != (want == http.StatusOK) {
			t.Errorf("%s: got %d and %v", res.path, w.Code, w.Header())
		}
	}
	if w := f.ask(turin, healthPath, ""); w.Code != http.StatusServiceUnavailable || !strings.Contains(w.Body.String(), healthEmpty) {
		t.Errorf("its health is %d %s", w.Code, w.Body)
	}
}

func TestWhileASourceIsMissingNoAddressIsUnrouted(t *testing.T) {
	f := withDumps(t, dump(someRoutes[:3]), cutOff(dump(someRoutes)))
	q := alto.EndpointCostRequest{CostType: costTypes[numericalName], Endpoints: alto.EndpointFilter{Dsts: endpoints(milan, peer, "2001:db9::1")}}
	if row := f.costs(turin, q)[endpoints(turin)[0]]; len(row) != 2 || row[endpoints(peer)[0]] != peerCost {
		t.Errorf("got %v", row)
	}
	if w := f.ask(turin, "/costmap", ""); w.Code != http.StatusOK || strings.Contains(w.Body.String(), `"default"`) {
		t.Errorf("got %d %s", w.Code, w.Body)
	}
	if w := f.ask(turin, healthPath, ""); !strings.Contains(w.Body.String(), healthStale) {
		t.Errorf("its health is %s", w.Body)
	}
}

func TestAFailedReloadShowsInEveryHealthCheck(t *testing.T) {
	f := newFixture(t, someRoutes, nil)
	f.ReportReload(errors.New("isp.toml line 2"))
	if w := f.ask(turin, healthPath, ""); w.Code != http.StatusOK || w.Body.String() != `{"status":"degraded"}`+"\n" {
		t.Errorf("got %d %s", w.Code, w.Body)
	}
}
