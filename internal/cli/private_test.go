package cli

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
)

func TestAnotherTrackersPrivateTorrentGoesToNoTrackerFromAVariable(t *testing.T) {
	var announces atomic.Int64
	tracker := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		announces.Add(1)
		_, _ = io.WriteString(w, "d8:intervali1800e5:peers0:15:warning message9:low ratioe")
	}))
	defer tracker.Close()
	t.Setenv("HITHER_TRACKER", tracker.URL+"/announce")
	t.Setenv("HITHER_CONFIG", os.DevNull)
	t.Setenv("HITHER_STATE", t.TempDir())
	hither := func(args ...string) string {
		var stdout strings.Builder
		run(t.Context(), args, &output{stdout: &stdout, stderr: io.Discard})
		return stdout.String()
	}
	torrent := filepath.Join(t.TempDir(), "a.torrent")
	doctor := []string{"doctor", torrent, "--offline", "--listen", "127.0.0.1:0", "--timeout", "30s"}

	if made := hither("create", "testdata", "--out", torrent, "--private"); !strings.Contains(made, "&tr=") {
		t.Errorf("create printed %q, want a link with its author's tracker", made)
	}
	hither("create", "testdata", "--out", torrent, "--force", "--private", "--tracker", "udp://127.0.0.1:1")
	if report := hither(doctor...); report == "" || announces.Load() > 0 {
		t.Errorf("doctor announced %d times, and printed %q", announces.Load(), report)
	}
	if report := hither(append(doctor, "--tracker", tracker.URL+"/announce")...); !strings.Contains(report, "and warns: low ratio") {
		t.Errorf("doctor does not show the answer of the tracker on its command line: %q", report)
	}
}
