package isp

import (
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
)

func TestAReloadChangesAllOfTheSettingsOrNone(t *testing.T) {
	notes := make(chan string, 1)
	settings := Settings{
		Ports:  Ports{HTTP: netip.MustParseAddrPort("127.0.0.1:0")},
		Routes: routesConfig(t, testConfig().Local, someRoutes),
		Server: Config{Local: testConfig().Local},
		Notef:  func(format string, args ...any) { notes <- fmt.Sprintf(format, args...) },
	}
	settings.Routes.Log = slog.New(slog.DiscardHandler)
	in := must(Open(settings))
	t.Cleanup(in.Close)
	var serving sync.WaitGroup
	t.Cleanup(serving.Wait)
	reloads, next := make(chan os.Signal), settings
	serving.Go(func() { _ = in.Serve(t.Context(), reloads, func() (Settings, error) { return next, nil }) })
	get := func(path string) string {
		response, err := http.Get("http://" + in.Ports().HTTP.String() + path)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		return string(must(io.ReadAll(response.Body)))
	}

	for _, step := range []struct {
		change       func(*Settings)
		note, health string
		applied      bool
	}{
		{func(s *Settings) { s.Ports.TLS = true }, "needs a restart", healthDegraded, false},
		{func(s *Settings) { s.SitesFile = "no such sites" }, "no such sites", healthDegraded, false},
		{func(s *Settings) { s.Routes.Files = []string{"no such dump"} }, "no such dump", healthDegraded, false},
		{func(*Settings) {}, "reloaded the configuration", healthOK, true},
	} {
		next = settings
		next.Server.Allies = testConfig().Allies
		step.change(&next)
		reloads <- syscall.SIGHUP
		note, health, allies := <-notes, get(healthPath), get("/allies")
		if !strings.Contains(note, step.note) || !strings.Contains(health, `"status":"`+step.health) || strings.Contains(allies, "as64501") != step.applied {
			t.Errorf("after %q, its health is %s and its allies are %s", note, health, allies)
		}
	}
}
