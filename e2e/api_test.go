//go:build unix

package e2e

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"hither/e2e/lab"
	"hither/internal/api/native"
	"hither/internal/daemon/model"
)

// open sends a request with headers that are written like "Name: value". The response is
// closed when the test ends.
func (d *daemon) open(method, path string, headers ...string) (status int, header http.Header, body io.Reader) {
	d.s.Helper()
	request, err := http.NewRequestWithContext(d.s.ctx, method, d.api.Base+path, nil)
	d.s.check(err)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Set(name, value)
	}
	request.Host = request.Header.Get("Host")
	response, err := http.DefaultTransport.RoundTrip(request)
	d.s.check(err)
	d.s.Cleanup(func() { response.Body.Close() })
	return response.StatusCode, response.Header, response.Body
}

func (d *daemon) bearer() string { return "Authorization: Bearer " + d.api.Token }

func (d *daemon) body(path string, headers ...string) []byte {
	d.s.Helper()
	status, _, body := d.open(http.MethodGet, path, headers...)
	data, err := io.ReadAll(body)
	d.s.check(err)
	if status >= http.StatusMultipleChoices {
		d.s.Fatalf("%s: status %d: %s", path, status, data)
	}
	return data
}

func (d *daemon) files(torrent lab.Torrent) []model.File {
	files, err := native.Get[[]model.File](d.s.ctx, d.api, "/torrents/"+torrent.InfoHash+"/files")
	d.s.check(err)
	return files
}

func TestTheAPIChecksTokenHostAndOrigin(t *testing.T) {
	s := newScene(t)
	d, content := s.daemon("--api-host", "nas.example"), s.content(album)
	torrent := s.create(content)
	d.do("add", torrent.Path, "--dir", content.Dir)
	token, stream := d.bearer(), d.files(torrent)[1].URL
	_, key, _ := strings.Cut(stream, "?")
	for _, c := range []struct {
		want    int
		request string
		headers []string
	}{
		{200, "GET /", nil},
		{200, "GET /api/torrents", []string{token, "Host: localhost:1", "Origin: http://localhost:1"}},
		{200, "GET /api/openapi.json", []string{token, "Host: NAS.example"}},
		{200, "GET " + stream, nil},
		{401, "GET /api/torrents", nil},
		{401, "GET /api/events", []string{token + "x"}},
		{401, "GET /metrics", []string{"Authorization: Bearer "}},
		{401, "GET /api/torrents?" + key, nil},
		{401, "GET " + strings.Replace(stream, "/1?", "/2?", 1), nil},
		{401, "DELETE " + stream, nil},
		{404, "GET //api/torrents", nil},
		{403, "GET /", []string{"Host: rebound.example"}},
		{403, "GET /api/torrents", []string{token, "Host: localhost.rebound.example"}},
		{403, "DELETE /api/torrents/" + torrent.InfoHash, []string{token, "Origin: http://127.0.0.1:1"}},
		{403, "POST /api/torrents", []string{token, "Origin: null"}},
		{403, "GET " + stream, []string{"Sec-Fetch-Site: cross-site"}},
	} {
		method, path, _ := strings.Cut(c.request, " ")
		if status, header, _ := d.open(method, path, c.headers...); status != c.want || header.Get("Access-Control-Allow-Origin") != "" {
			t.Errorf("%s with %q: status %d, want %d", c.request, c.headers, status, c.want)
		}
	}
	if _, err := native.Send[model.Torrent](s.ctx, d.api, http.MethodPost, "/torrents", model.Add{Source: torrent.Path}); err == nil {
		t.Error("the API read a file of the daemon's host")
	}
}

// At the seed's upload limit the whole file would take 17 minutes, so a range arrives in time
// only if it is fetched first.
func TestARequestedRangeIsFetchedFirst(t *testing.T) {
	s := newScene(t)
	const page = "site/\"a\"\r\nX-Evil: 1.html"
	content := s.content(lab.Files{"site/film.mp4": 128 * mib, page: 100})
	torrent, d := s.create(content), s.daemon()
	_, link := s.share(s.local(), content, "--upload-limit", "128KiB")
	d.do("add", link)
	d.awaitStates(model.Downloading)
	files, film := d.files(torrent), s.read(filepath.Join(content.Dir, "site/film.mp4"))
	for _, at := range []int{100 * mib, len(film) - 100_000} {
		if got := d.body(files[1].URL, fmt.Sprintf("Range: bytes=%d-%d", at, at+99_999)); !bytes.Equal(got, film[at:at+100_000]) {
			t.Errorf("the range at %d is wrong", at)
		}
	}
	_, h, _ := d.open(http.MethodGet, files[0].URL)
	if h.Get("Content-Type") != "application/octet-stream" || !strings.HasPrefix(h.Get("Content-Security-Policy"), "sandbox;") ||
		!strings.HasPrefix(h.Get("Content-Disposition"), "attachment;") || h.Get("X-Evil") != "" {
		t.Errorf("a page comes with %v", h)
	}
	d.body(files[0].URL)
	d.do("pause", torrent.InfoHash)
	if status, _, _ := d.open(http.MethodGet, files[1].URL); status != http.StatusConflict || !bytes.Equal(d.body(files[0].URL), s.read(filepath.Join(content.Dir, page))) {
		t.Errorf("while paused, a part gives status %d, or a whole file is wrong", status)
	}
}

func TestEventsAndMetricsFollowADownload(t *testing.T) {
	s := newScene(t)
	torrent, seed := s.seededTorrent(s.content(oneFile(mib)), "--site", "paris")
	d := s.daemon("--site", "turin")
	_, _, body := d.open(http.MethodGet, "/api/events", d.bearer())
	lines := bufio.NewScanner(body)
	awaitEvent := func(text string) {
		for lines.Scan() {
			if strings.Contains(lines.Text(), text) {
				return
			}
		}
		t.Fatalf("no event has %s", text)
	}
	awaitEvent(`"site":"turin"`)
	d.do(append([]string{"add", torrent.Path}, seed...)...)
	awaitEvent(`"state":"seeding"`)
	d.do("remove", torrent.InfoHash)
	awaitEvent("event: removed")
	if metrics := d.body("/metrics", d.bearer()); !bytes.Contains(metrics, []byte(`hither_downloaded_bytes_total{tier="world"} 1.048576e+06`)) {
		t.Errorf("%s", metrics)
	}
	// The open event stream must not delay the stop.
	d.stop()
}
