package http

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"hither/internal/content"
	"hither/internal/core/origins"
	"hither/internal/core/swarm/protocol"
	"hither/internal/origin"
	"hither/internal/transport"
)

// The tests here are of what nginx cannot be made to do. Those in e2e have the rest.

func layoutOf(files ...content.File) *content.Layout {
	layout := &content.Layout{PieceLength: protocol.BlockSize, Files: files}
	for i := range files {
		files[i].Offset = layout.Length
		layout.Length += files[i].Size
	}
	return layout
}

func file(path string, size int64) content.File {
	return content.File{Path: strings.Split(path, "/"), Size: size, Pad: strings.Contains(path, ".pad")}
}

// A download is a receiver that ends its session once it has every block.
type download struct {
	content []byte
	missing atomic.Int64
	done    context.CancelFunc
}

func (*download) Answered(origin.Answer) {}

func (d *download) Block(_ context.Context, b protocol.Block, payload []byte) {
	copy(d.content[b.Piece*protocol.BlockSize:], payload)
	if d.missing.Add(-1) == 0 {
		d.done()
	}
}

// fetchAll plays a swarm that asks for everything, and returns what came.
func fetchAll(t *testing.T, url string, layout *content.Layout, cfg Config) ([]byte, origins.Result) {
	o, err := New(url, layout, cfg)
	if err != nil {
		t.Fatal(err)
	}
	return fetchFrom(t, o, layout)
}

func fetchFrom(t *testing.T, o origin.Origin, layout *content.Layout) ([]byte, origins.Result) {
	ctx, done := context.WithCancel(t.Context())
	defer done()
	d := &download{content: make([]byte, layout.Length), done: done}
	d.missing.Store(int64(layout.Pieces()))
	session := origin.Start(ctx, o, layout, origins.Mode{}, d)
	for piece := range layout.Pieces() {
		_, size := layout.Piece(piece)
		session.Request(protocol.Block{Piece: piece, Length: int(size)})
	}
	session.Flush(1)
	return d.content, session.Wait()
}

func noise(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // It never fails.
	return b
}

func serve(t *testing.T, handle http.HandlerFunc) string {
	server := httptest.NewServer(handle)
	t.Cleanup(server.Close)
	return server.URL + "/"
}

func TestURLs(t *testing.T) {
	single, folder := layoutOf(file("a b+c.iso", 1)), layoutOf(file("d/e/100%?.txt", 1), file("d/f", 1))
	for _, c := range []struct {
		base   string
		layout *content.Layout
		want   string
	}{
		{"http://h/pub/", single, "http://h/pub/a%20b%2Bc.iso"},
		{"http://h", single, "http://h/a%20b%2Bc.iso"},
		{"HTTP://h/other name.iso?k=a b", single, "http://h/other%20name.iso?k=a%20b"},
		{"http://h/100% free/", single, "http://h/100%25%20free/a%20b%2Bc.iso"},
		{"https://u:p@h/a%2Fb/?k=1", folder, "https://u:p@h/a%2Fb/d/e/100%25%3F.txt?k=1"},
		{"http://h/pub", folder, "http://h/pub/d/e/100%25%3F.txt"},
		{"http://h/dl?path=/", single, "http://h/dl?path=/a%20b%2Bc.iso"},
		{"http://h/dl?k=1&path=pub/", folder, "http://h/dl?k=1&path=pub/d/e/100%25%3F.txt"},
		{"http://h/?/", single, "http://h/?/a%20b%2Bc.iso"},
		{"http://h/dl?path=%2Fpub%2F", single, "http://h/dl?path=%2Fpub%2Fa%20b%2Bc.iso"},
		{"http://h/dl?path=/pub", folder, "http://h/dl?path=/pub/d/e/100%25%3F.txt"},
		{"http://h/dl?path=/pub/x.iso", single, "http://h/dl?path=/pub/x.iso"},
		{"http://h/pub?k=1", folder, "http://h/pub/d/e/100%25%3F.txt?k=1"},
		{"http://h/pub/?sig=%2Fab%2F", single, "http://h/pub/a%20b%2Bc.iso?sig=%2Fab%2F"},
		{"http://h/x/f?sig=ab/", layoutOf(file("f", 1)), "http://h/x/f?sig=ab/"},
		{"http://h/x/f", layoutOf(file("d/f", 1), file("d/.pad/1", 1)), "http://h/x/f"},
		{"http://h/pub/", layoutOf(file("d/../../f", 1)), "<nil>"},
	} {
		base, err := parse(c.base)
		if err != nil {
			t.Fatalf("%s: %v", c.base, err)
		}
		if got := fmt.Sprint(urlOf(base, c.layout.Files, 0)); got != c.want {
			t.Errorf("%s gives %s, want %s", c.base, got, c.want)
		}
	}
	for _, raw := range []string{"ftp://u:secret@h/", "file:///secret", "http://u:secret@[/", "u:secret@h"} {
		if _, err := New(raw, single, Config{}); err == nil || strings.Contains(Name(raw)+err.Error(), "secret") {
			t.Errorf("%s is called %s, with the error %v", raw, Name(raw), err)
		}
	}
}

func TestPadsAreZerosThatNobodyIsAskedFor(t *testing.T) {
	data := noise(20_000)
	url := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.URL.Path, "pad") {
			t.Errorf("%s was asked for", r.URL)
		}
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(data))
	})
	got, out := fetchAll(t, url, layoutOf(file("d/a", 20_000), file("d/.pad/1", 30_000), file("d/b", 20_000)), Config{})
	if want := bytes.Join([][]byte{data, data}, make([]byte, 30_000)); out.Err != nil || !bytes.Equal(got, want) {
		t.Errorf("the content is wrong, after %+v", out)
	}
}

func TestShortRangesAndExpiredRedirectsAreFollowedUp(t *testing.T) {
	data, token := noise(100_000), 0
	url := serve(t, func(w http.ResponseWriter, r *http.Request) { // The requests come one at a time.
		switch r.URL.RawQuery {
		case "":
			http.Redirect(w, r, fmt.Sprint("/f?", token), http.StatusFound)
		case fmt.Sprint(token):
			token++
			var from int
			_, _ = fmt.Sscanf(r.Header.Get("Range"), "bytes=%d", &from) // The content is checked below.
			r.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", from, from+9999))
			http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(data))
		default:
			w.WriteHeader(http.StatusForbidden)
		}
	})
	if got, out := fetchAll(t, url, layoutOf(file("f", 100_000)), Config{}); out.Err != nil || !bytes.Equal(got, data) {
		t.Errorf("the content is wrong, after %+v", out)
	}
}

func TestFaultsThatMayPassAreRetried(t *testing.T) {
	for want, handle := range map[string]http.HandlerFunc{
		"closed the connection early": func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Content-Length", "100") },
		"redirected more than":        func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, "/f", http.StatusFound) },
		"HTTP 502":                    func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) },
		"another part": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Range", "bytes 1-99/100")
			w.WriteHeader(http.StatusPartialContent)
		},
	} {
		_, out := fetchAll(t, serve(t, handle), layoutOf(file("f", 100)), Config{})
		if out.Err == nil || !strings.Contains(out.Err.Error(), want) || out.Fault != origins.Unavailable {
			t.Errorf("the outcome is %+v, want a retry after %q", out, want)
		}
	}
}

func TestControlAndTheBlockListAreObeyed(t *testing.T) {
	url := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("the server was reached") })
	for want, dialer := range map[string]transport.Dialer{
		"block list": {Blocked: netip.Addr.IsLoopback},
		"no device":  {Control: func(string, string, syscall.RawConn) error { return errors.New("no device") }},
	} {
		for _, url := range []string{url, strings.Replace(url, "127.0.0.1", "localhost", 1)} {
			if _, out := fetchAll(t, url, layoutOf(file("f", 1)), Config{Dialer: dialer}); out.Err == nil || !strings.Contains(out.Err.Error(), want) {
				t.Errorf("%s ended with %v, want %q", url, out.Err, want)
			}
		}
	}
}

func TestAStatusSaysWhoseFaultItIs(t *testing.T) {
	for _, c := range []struct {
		code       int
		retryAfter time.Duration
		want       origins.Fault
	}{{429, time.Minute, origins.Busy}, {503, 0, origins.Busy}, {504, 0, origins.Unavailable}, {403, time.Minute, origins.Unavailable}, {403, 0, origins.BadFile}, {416, 0, origins.BadFile}} {
		url := serve(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Retry-After", fmt.Sprint(c.retryAfter.Seconds()))
			w.WriteHeader(c.code)
		})
		if _, out := fetchAll(t, url, layoutOf(file("f", 1)), Config{}); out.Fault != c.want || out.RetryAfter != c.retryAfter {
			t.Errorf("%+v gives %+v", c, out)
		}
	}
}

func TestAnAddressWithABadAnswerGivesWayToAnother(t *testing.T) {
	data := noise(100)
	good := serve(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(data) })
	listener, err := net.Listen("tcp", strings.Trim(strings.Replace(good, "http://127.0.0.1", "127.0.0.2", 1), "/"))
	if err != nil {
		t.Skip("this host has no such loopback address:", err)
	}
	bad := &httptest.Server{Listener: listener, Config: &http.Server{Handler: http.NotFoundHandler()}}
	bad.Start()
	defer bad.Close()
	lookUp := func(context.Context, string, string) ([]netip.Addr, error) {
		return []netip.Addr{netip.MustParseAddr("127.0.0.2"), netip.MustParseAddr("127.0.0.1")}, nil
	}
	layout := layoutOf(file("f", 100))
	o, err := New(strings.Replace(good, "127.0.0.1", "localhost", 1), layout, Config{Dialer: transport.Dialer{LookUp: lookUp}})
	if err != nil {
		t.Fatal(err)
	}
	fetchFrom(t, o, layout)
	if got, out := fetchFrom(t, o, layout); out.Err != nil || !bytes.Equal(got, data) {
		t.Errorf("the content is wrong, after %+v", out)
	}
}

func TestNoConnectionOutlivesItsSession(t *testing.T) {
	closed, done := context.WithTimeout(t.Context(), time.Minute)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "x") }))
	server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateClosed {
			done()
		}
	}
	server.Start()
	defer server.Close()
	began := time.Now()
	fetchAll(t, server.URL, layoutOf(file("f", 1)), Config{})
	if <-closed.Done(); time.Since(began) >= idleTimeout {
		t.Error("the connection was left to time out")
	}
}

func FuzzHeaders(f *testing.F) {
	f.Add("bytes 0-9/10")
	f.Fuzz(func(t *testing.T, value string) {
		if start, end, size, ok := parseRange(value); ok && (start < 0 || end <= start || size >= 0 && end > size) {
			t.Errorf("%q is read as %d to %d of %d", value, start, end, size)
		}
	})
}

func FuzzURLs(f *testing.F) {
	f.Add("http://h/pub/?k=1", "a b?#")
	f.Fuzz(func(t *testing.T, raw, name string) {
		base, err := parse(raw)
		if err != nil {
			return
		}
		u := urlOf(base, []content.File{{Path: []string{"d", name}}, {}}, 0)
		if u != nil && (u.Host != base.Host || !strings.HasPrefix(u.RawQuery, base.RawQuery) ||
			strings.ContainsAny(u.EscapedPath()+u.RawQuery[len(base.RawQuery):], " ?#\r\n") || strings.Count(u.RawQuery, "&") != strings.Count(base.RawQuery, "&")) {
			t.Errorf("%q and %q give %s", raw, name, u)
		}
	})
}
