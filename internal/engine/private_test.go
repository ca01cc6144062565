package engine

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"hither/internal/content"
	"hither/internal/store"
	"hither/internal/store/create"
	"hither/internal/wire/metainfo"
)

// runOnLoopback runs a torrent in a node of its own, with its content in dir.
func runOnLoopback(t *testing.T, dir string, spec Spec) running {
	spec.Seed = true
	spec.Open = func(ctx context.Context, info *metainfo.Info) (Storage, error) {
		return store.Open(ctx, dir, content.FromTorrent(info), store.Options{})
	}
	return sample{}.start(t, nil, spec)
}

func TestALinkThatProvesPrivateKeepsToOneTrackerAndItsPeers(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "f"), []byte("content"), 0o666); err != nil {
		t.Fatal(err)
	}
	info, err := create.Torrent(t.Context(), filepath.Join(dir, "f"), create.Options{Private: true})
	if err != nil {
		t.Fatal(err)
	}
	stranger := runOnLoopback(t, dir, Spec{Hash: info.Hash, Info: info})
	<-stranger.Complete()

	heard := make(chan string, 100)
	tracker := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		heard <- r.URL.Path + " " + r.URL.Query().Get("event")
		fmt.Fprint(w, "d8:intervali1800e12:min intervali1800e5:peers0:e")
	}))
	t.Cleanup(tracker.Close)
	expect := func(want ...string) {
		t.Helper()
		var got []string
		for range want {
			select {
			case announce := <-heard:
				got = append(got, announce)
			case <-time.After(time.Minute):
			}
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			t.Fatalf("the trackers heard %q, want %q", got, want)
		}
	}

	link := runOnLoopback(t, t.TempDir(), Spec{
		Hash: info.Hash, Trackers: []Tiers{{{tracker.URL + "/a"}}, {{tracker.URL + "/b"}}},
		NamedTrackers: []Tiers{{{tracker.URL + "/named"}}},
	})
	expect("/a started", "/b started", "/named started")
	eventually(t, "all three have answered, and so are owed a stop", func() bool {
		trackers := link.Status().Trackers
		return len(trackers) == 3 && trackers[0].Answered && trackers[1].Answered && trackers[2].Answered
	})
	link.hearOf(stranger, fromPublic)
	expect("/a stopped", "/b stopped", "/named stopped")
	expect("/a started", "/named started")

	contacts := link.Contacts()
	if n := len(contacts.Connected) + len(contacts.Known); n > 0 || len(heard) > 0 || link.Status().Downloaded > 0 {
		t.Errorf("%d peers are left, %d more announces came, and %d bytes", n, len(heard), link.Status().Downloaded)
	}
}
