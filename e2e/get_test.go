//go:build unix

package e2e

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestShareThenGetByTheLink(t *testing.T) {
	t.Parallel()
	for _, ip := range []string{"127.0.0.1", "::1"} {
		t.Run(ip, func(t *testing.T) {
			s := newScene(t)
			content := s.content(album)
			_, link := s.share(s.localAt(ip), content)
			get := s.get(s.localAt(ip), link, s.TempDir())
			if got := fetched(get.completes(content)); got != content.Size {
				s.Errorf("fetched %d bytes of %d", got, content.Size)
			}
			get.exits(0)
			if names := s.list(get.dir); !slices.Equal(names, []string{content.Name}) {
				s.Errorf("the folder holds %q, want the content alone", names)
			}
		})
	}
}

func TestGetFromAURL(t *testing.T) {
	s := newScene(t)
	origin, content := s.local(), s.content(album)
	torrent := s.create(content)
	s.seed(origin, torrent, content)
	web := httptest.NewServer(http.FileServer(http.Dir(filepath.Dir(torrent.Path))))
	defer web.Close()

	s.get(s.local(), web.URL+"/"+filepath.Base(torrent.Path), s.TempDir(), peerFlags(origin)...).completes(content)
	s.get(s.local(), web.URL+"/gone.torrent", s.TempDir()).fails(1, "404")
}

func TestRateLimitsHold(t *testing.T) {
	// The content takes four seconds at the limit, and a limiter may let one second's worth
	// through at once.
	const size, limit, least = 4 * mib, "1MiB", 3 * time.Second
	t.Parallel()
	for name, flags := range map[string]struct{ share, get []string }{
		"upload":   {share: []string{"--upload-limit", limit}},
		"download": {get: []string{"--download-limit", limit}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			content := s.content(oneFile(size))
			_, link := s.share(s.local(), content, flags.share...)
			get := s.get(s.local(), link, s.TempDir(), flags.get...)
			if took := get.completes(content).At.Sub(get.Started); took < least {
				s.Errorf("took %v, want at least %v", took, least)
			}
		})
	}
}

func TestCtrlC(t *testing.T) {
	s := newScene(t)
	content, dir := s.content(album), s.TempDir()
	share, link := s.share(s.local(), content)

	get := s.get(s.local(), link, dir, tinyDownloadLimit...)
	get.awaitStderr("% of ")
	s.check(get.Signal(os.Interrupt))
	get.fails(1, "run the same command again to resume")
	s.get(s.local(), link, dir).completes(content)

	s.check(share.Signal(os.Interrupt))
	share.awaitStderr("stopped after sending")
	share.exits(0)
}

func TestStalledDownloadSaysWhy(t *testing.T) {
	s := newScene(t)
	torrent, absent := s.create(s.content(album)), s.local()
	alone := s.get(s.local(), torrent.Path, s.TempDir())
	refused := s.get(s.local(), torrent.Path, s.TempDir(), peerFlags(absent)...)
	untracked := s.get(s.local(), torrent.Path, s.TempDir(), "--tracker", absent.AnnounceURL("http"))

	alone.awaitStderr(noPeerKnown + " and there is no tracker to ask")
	refused.awaitStderr("stalled: no peer is connected")
	refused.awaitStderr("connection refused")
	untracked.awaitStderr(noPeerKnown + "; tracker ")
}

func TestExitStatuses(t *testing.T) {
	s := newScene(t)
	content, busy := s.content(oneFile(kib)), s.local()
	torrent := s.create(content)
	s.seed(busy, torrent, content)

	s.command("--help").exits(0)
	s.command("inspect", torrent.Path).exits(0)
	for _, c := range []struct {
		process peer
		status  int
		cause   string
	}{
		{s.command("fetch"), 2, "fetch"},
		{s.command("get", "--offline"), 2, "SOURCE"},
		{s.command("create", content.Path()), 2, "--out"},
		{s.get(s.local(), torrent.Path, s.TempDir(), "--colour"), 2, "--colour"},
		{s.get(s.local(), torrent.Path, s.TempDir(), "--peer", "nowhere"), 2, "HOST:PORT"},
		{s.get(s.local(), "absent.torrent", s.TempDir()), 1, "absent.torrent"},
		{s.get(s.local(), content.Path(), s.TempDir()), 1, "torrent"},
		{s.get(busy, torrent.Path, s.TempDir()), 1, "cannot listen on " + busy.Addr.String()},
	} {
		c.process.fails(c.status, c.cause)
		if said := c.process.Stderr.String(); strings.Count(said, "\n") != 1 {
			s.Errorf("want one line, got %q", said)
		}
	}
}
