package webseed

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"hither/internal/core/swarm"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

// The tests here are of what nginx cannot be made to do. Those in e2e have the rest.

func infoOf(t testing.TB, files ...metainfo.File) *metainfo.Info {
	var length int64
	for _, f := range files {
		length += f.Size
	}
	info, err := metainfo.NewInfo(files[0].Path[0], swarm.BlockSize, files, make([]metainfo.Hash, (length+swarm.BlockSize-1)/swarm.BlockSize), false)
	if err != nil {
		t.Fatal(err)
	}
	return info
}

func file(path string, size int64) metainfo.File {
	return metainfo.File{Path: strings.Split(path, "/"), Size: size, Pad: strings.Contains(path, ".pad")}
}

// fetchAll plays a swarm that asks for everything, and returns what came.
func fetchAll(t *testing.T, url string, info *metainfo.Info, cfg Config) ([]byte, Outcome) {
	o, err := New(url, info, cfg)
	if err != nil {
		t.Fatal(err)
	}
	return fetchFrom(t, o)
}

func fetchFrom(t *testing.T, o *Origin) ([]byte, Outcome) {
	info := o.info
	ours, theirs := net.Pipe()
	outcome := make(chan Outcome)
	go func() {
		result := o.Serve(t.Context(), theirs, func(netip.Addr) {})
		theirs.Close()
		outcome <- o.Conclude(result, swarm.Verdicts{})
	}()
	var requests []byte
	for piece := range info.Pieces() {
		requests = peer.Message{Type: peer.Request, Index: uint32(piece), Length: uint32(info.PieceSize(piece))}.Append(requests)
	}
	_, err := ours.Write(requests)
	content := make([]byte, info.Length)
	for got := 0; err == nil && got < info.Pieces(); got++ {
		header := make([]byte, 13)
		if _, err = io.ReadFull(ours, header); err == nil {
			piece := int(header[8])
			_, err = io.ReadFull(ours, content[piece*swarm.BlockSize:][:info.PieceSize(piece)])
		}
	}
	ours.Close()
	return content, <-outcome
}

func noise(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // it never fails
	return b
}

func serve(t *testing.T, handle http.HandlerFunc) string {
	server := httptest.NewServer(handle)
	t.Cleanup(server.Close)
	return server.URL + "/"
}

func TestURLs(t *testing.T) {
	single, folder := infoOf(t, file("a b+c.iso", 1)), infoOf(t, file("d/e/100%?.txt", 1), file("d/f", 1))
	for _, c := range []struct {
		base string
		info *metainfo.Info
		want string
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
		{"http://h/x/f?sig=ab/", infoOf(t, file("f", 1)), "http://h/x/f?sig=ab/"},
		{"http://h/x/f", infoOf(t, file("d/f", 1), file("d/.pad/1", 1)), "http://h/x/f"},
		{"http://h/pub/", infoOf(t, file("d/../../f", 1)), "<nil>"},
	} {
		base, err := parse(c.base)
		if err != nil {
			t.Fatalf("%s: %v", c.base, err)
		}
		if got := fmt.Sprint(locate(base, c.info, 0)); got != c.want {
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
	got, out := fetchAll(t, url, infoOf(t, file("d/a", 20_000), file("d/.pad/1", 30_000), file("d/b", 20_000)), Config{})
	if want := bytes.Join([][]byte{data, data}, make([]byte, 30_000)); out.Err != nil || !bytes.Equal(got, want) {
		t.Errorf("the content is wrong, after %+v", out)
	}
}

func TestShortRangesAndExpiredRedirectsAreFollowedUp(t *testing.T) {
	data, token := noise(100_000), 0
	url := serve(t, func(w http.ResponseWriter, r *http.Request) { // the requests come one at a time
		switch r.URL.RawQuery {
		case "":
			http.Redirect(w, r, fmt.Sprint("/f?", token), http.StatusFound)
		case fmt.Sprint(token):
			token++
			var from int
			_, _ = fmt.Sscanf(r.Header.Get("Range"), "bytes=%d", &from) // the content is checked below
			r.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", from, from+9999))
			http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(data))
		default:
			w.WriteHeader(http.StatusForbidden)
		}
	})
	if got, out := fetchAll(t, url, infoOf(t, file("f", 100_000)), Config{}); out.Err != nil || !bytes.Equal(got, data) {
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
		_, out := fetchAll(t, serve(t, handle), infoOf(t, file("f", 100)), Config{})
		if out.Err == nil || !strings.Contains(out.Err.Error(), want) || out.Lasting || out.RetryIn < time.Second {
			t.Errorf("the outcome is %+v, want a retry after %q", out, want)
		}
	}
}

func TestControlAndTheBlockListAreObeyed(t *testing.T) {
	url := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("the server was reached") })
	for want, cfg := range map[string]Config{
		"block list": {Blocked: netip.Addr.IsLoopback},
		"no device":  {Control: func(string, string, syscall.RawConn) error { return errors.New("no device") }},
	} {
		for _, url := range []string{url, strings.Replace(url, "127.0.0.1", "localhost", 1)} {
			if _, out := fetchAll(t, url, infoOf(t, file("f", 1)), cfg); out.Err == nil || !strings.Contains(out.Err.Error(), want) {
				t.Errorf("%s ended with %v, want %q", url, out.Err, want)
			}
		}
	}
}

func TestABusyServerGetsFewerAndLongerRequests(t *testing.T) {
	o, err := New("http://h/", infoOf(t, file("f", 1)), Config{})
	if err != nil {
		t.Fatal(err)
	}
	for range 7 {
		if out := o.Conclude(Result{err: &statusError{http.StatusTooManyRequests, time.Minute}}, swarm.Verdicts{}); out.RetryIn < time.Minute {
			t.Errorf("it is asked again in %v", out.RetryIn)
		}
	}
	if o.conns != 1 || o.run != maxRun {
		t.Errorf("a busy server gets %d connections and runs of %d bytes", o.conns, o.run)
	}
}

func TestAnAvoidedFileIsOfferedAgainDuringALongServe(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, err := New("http://h/", infoOf(t, file("d/a", swarm.BlockSize), file("d/b", swarm.BlockSize)), Config{})
		if err != nil {
			t.Fatal(err)
		}
		o.Conclude(Result{err: fileError("HTTP 404"), file: 1}, swarm.Verdicts{})
		if offer := o.Offer().Pieces; !offer.Has(0) || offer.Has(1) {
			t.Errorf("the offer is %b", offer)
		}
		ours, theirs := net.Pipe()
		defer ours.Close()
		go o.Serve(t.Context(), theirs, nil) // it is asked for nothing
		want := peer.Message{Type: peer.Bitfield, Payload: []byte{0b1100_0000}}.Append(nil)
		got := make([]byte, len(want))
		if _, err := io.ReadFull(ours, got); err != nil || !bytes.Equal(got, want) {
			t.Errorf("got %x, %v", got, err)
		}
	})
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
	o, err := New(strings.Replace(good, "127.0.0.1", "localhost", 1), infoOf(t, file("f", 100)), Config{})
	if err != nil {
		t.Fatal(err)
	}
	o.dialer.LookUp = func(context.Context, string, string) ([]netip.Addr, error) {
		return []netip.Addr{netip.MustParseAddr("127.0.0.2"), netip.MustParseAddr("127.0.0.1")}, nil
	}
	fetchFrom(t, o)
	if got, out := fetchFrom(t, o); out.Err != nil || !bytes.Equal(got, data) {
		t.Errorf("the content is wrong, after %+v", out)
	}
}

func TestNoConnectionOutlivesServe(t *testing.T) {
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
	fetchAll(t, server.URL, infoOf(t, file("f", 1)), Config{})
	if <-closed.Done(); time.Since(began) >= idleFor {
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
		u := locate(base, &metainfo.Info{Files: []metainfo.File{{Path: []string{"d", name}}, {}}}, 0)
		if u != nil && (u.Host != base.Host || !strings.HasPrefix(u.RawQuery, base.RawQuery) ||
			strings.ContainsAny(u.EscapedPath()+u.RawQuery[len(base.RawQuery):], " ?#\r\n") || strings.Count(u.RawQuery, "&") != strings.Count(base.RawQuery, "&")) {
			t.Errorf("%q and %q give %s", raw, name, u)
		}
	})
}
