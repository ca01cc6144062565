package engine

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"hither/internal/store/create"
)

// webFile is the size of each file that a test's web seed has. It is too large to be
// taken whole for a range.
const webFile = 8 * testPiece

// webSample returns a torrent of the files a, b and c, and a handler that serves them.
func webSample(t *testing.T) (sample, http.HandlerFunc) {
	s, dir := newSample(t, 3*webFile/testPiece, false), t.TempDir()
	for i, name := range []string{"a", "b", "c"} {
		if err := os.WriteFile(filepath.Join(dir, name), s.content[i*webFile:][:webFile], 0o666); err != nil {
			t.Fatal(err)
		}
	}
	var err error
	if s.info, err = create.Torrent(t.Context(), dir, create.Options{PieceLength: testPiece}); err != nil {
		t.Fatal(err)
	}
	return s, func(w http.ResponseWriter, r *http.Request) {
		http.ServeFile(w, r, filepath.Join(dir, path.Base(r.URL.Path+r.URL.Query().Get("path"))))
	}
}

func serveWeb(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func sendsStatus(code int) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(code) }
}

func sendsZeros(size int) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(make([]byte, size)))
	}
}

// badAnswers are what a web server may send in place of a file.
var badAnswers = map[string]http.HandlerFunc{
	"403":        sendsStatus(http.StatusForbidden),
	"404":        sendsStatus(http.StatusNotFound),
	"416":        sendsStatus(http.StatusRequestedRangeNotSatisfiable),
	"500":        sendsStatus(http.StatusInternalServerError),
	"503":        sendsStatus(http.StatusServiceUnavailable),
	"error page": func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>Back soon</html>") },
	"error page of unknown length": func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, "<html>", strings.Repeat("Back soon. ", 2000))
	},
	"other bytes":   sendsZeros(webFile),
	"another size":  sendsZeros(webFile + 1),
	"redirect loop": func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, r.URL.Path, http.StatusFound) },
}

// inParallel runs a test for each bad answer at once, since they spend their time in pauses.
func inParallel(t *testing.T, test func(t *testing.T, bad http.HandlerFunc)) {
	t.Parallel()
	done := make(chan struct{})
	for name, bad := range badAnswers {
		go func() {
			t.Run(name, func(t *testing.T) { test(t, bad) })
			done <- struct{}{}
		}()
	}
	for range badAnswers {
		<-done
	}
}

func expectContent(t *testing.T, s sample, m *memory, torrent running) {
	t.Helper()
	receive(t, "the download", torrent.Complete())
	if !bytes.Equal(m.content, s.content) {
		t.Error("the content is wrong")
	}
}

func TestOneBadAnswerDoesNotEndAWebSeed(t *testing.T) {
	inParallel(t, func(t *testing.T, bad http.HandlerFunc) {
		s, good := webSample(t)
		var requests atomic.Int32
		url := serveWeb(t, func(w http.ResponseWriter, r *http.Request) {
			if requests.Add(1) == 1 {
				bad(w, r)
			} else {
				good(w, r)
			}
		})
		m := s.empty()
		expectContent(t, s, m, s.start(t, m, Spec{WebSeeds: []string{url}}))
	})
}

func TestAWebSeedGivesItsOtherFilesAndThenTheMendedOne(t *testing.T) {
	inParallel(t, func(t *testing.T, bad http.HandlerFunc) {
		s, good := webSample(t)
		var mended atomic.Bool
		url := serveWeb(t, func(w http.ResponseWriter, r *http.Request) {
			if path.Base(r.URL.Path) == "b" && !mended.Load() {
				bad(w, r)
			} else {
				good(w, r)
			}
		})
		m := s.empty()
		torrent := s.start(t, m, Spec{WebSeeds: []string{url}})
		eventually(t, "a and c have come, and the fault is shown", func() bool {
			status := torrent.QuickStatus()
			return status.Verified == 2*webFile && status.WebSeeds[0].Err != nil
		})
		mended.Store(true)
		expectContent(t, s, m, torrent)
	})
}

func TestAWebSeedBehindABalancerALoginAndAScript(t *testing.T) {
	t.Parallel()
	s, good := webSample(t)
	var tag atomic.Int32
	url := serveWeb(t, func(w http.ResponseWriter, r *http.Request) {
		switch _, password, _ := r.BasicAuth(); {
		case password != "word":
			w.WriteHeader(http.StatusUnauthorized)
		case r.URL.Path == "/old":
			http.Redirect(w, r, "http://"+r.Host+"/dl?"+r.URL.RawQuery, http.StatusFound)
		default:
			w.Header().Set("Etag", fmt.Sprintf(`"%d"`, tag.Add(1)))
			good(w, r)
		}
	})
	m := s.empty()
	expectContent(t, s, m, s.start(t, m, Spec{WebSeeds: []string{strings.Replace(url, "//", "//user:word@", 1) + "/old?path=/"}}))
}

func TestAWebSeedServesPiecesThatBecomeWantedAfterCompletion(t *testing.T) {
	t.Parallel()
	s, good := webSample(t)
	m := s.empty(3, 20)
	torrent := s.start(t, m, Spec{WebSeeds: []string{serveWeb(t, good)}, Seed: true})
	receive(t, "the selection", torrent.Complete())
	torrent.Select([]int{3, 20}, nil)
	expectContent(t, s, m, torrent)
	if got := len(torrent.QuickStatus().WebSeeds); got != 1 {
		t.Errorf("there are %d web seeds", got)
	}
}
