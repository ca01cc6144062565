package tracker

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"hither/internal/base/watch"
	"hither/internal/locate"
	"hither/internal/locate/geo"
	"hither/internal/server/tracker/swarms"
)

func (r fixture) healthFor(to audience) string {
	return strings.TrimSpace(get(newMonitor(r.Server, to), "10.1.0.1", "/healthz").Body.String())
}

func TestATrackerThatCannotSaveIsDegradedFromTheStart(t *testing.T) {
	r := newFixture(t, func(_ *Config, store *swarms.Config) { store.SnapshotErr = errors.New("the disk is full") })
	if got := r.healthFor(operator); got != `{"status":"degraded","snapshot_error":"the disk is full"}` {
		t.Errorf("got %s", got)
	}
}

func TestAFaultyFileOfPlacesDegradesATracker(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const table = "192.0.2.0/24 64500\n"
		sitesPath, tablePath := writeFile(t, sitesFile), writeFile(t, table)
		r := newFixture(t, func(cfg *Config, _ *swarms.Config) {
			sites, err := locate.LoadSites(sitesPath)
			check(t, err)
			databases, err := geo.Open([]string{tablePath}, nil)
			check(t, err)
			cfg.Locator, err = locate.New(locate.Config{Sites: sites, Geo: databases})
			check(t, err)
		})
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		go r.cfg.Locator.Run(ctx)
		for path, good := range map[string]string{sitesPath: sitesFile, tablePath: table} {
			check(t, os.WriteFile(path, []byte("<html>"), 0o600))
			time.Sleep(3 * watch.Interval)
			if public, own := r.healthFor(everyone), r.healthFor(operator); public != `{"status":"degraded"}` || !strings.Contains(own, "places_error") {
				t.Errorf("got %s and %s", public, own)
			}
			check(t, os.WriteFile(path, []byte(good), 0o600))
			time.Sleep(3 * watch.Interval)
			if got := r.healthFor(operator); got != `{"status":"ok"}` {
				t.Errorf("once it is mended, got %s", got)
			}
		}
	})
}
