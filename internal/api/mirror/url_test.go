package mirror

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"hither/internal/core/origins"
	"hither/internal/origin"
	web "hither/internal/origin/http"
)

const digits = "0123456789"

func serveDigits(w http.ResponseWriter, r *http.Request) {
	http.ServeContent(w, r, "", time.Unix(1e9, 0), strings.NewReader(digits))
}

// A fetcherFunc is a Fetcher that gives whatever a test wants for a range.
type fetcherFunc func(from, to int64) (io.Reader, error)

func (f fetcherFunc) Open(_ context.Context, _ origin.Object, from, to int64) (io.ReadCloser, error) {
	r, err := f(from, to)
	return io.NopCloser(r), err
}

// A urlFixture is a mirror that may call one origin.
type urlFixture struct {
	*testing.T
	mirror *httptest.Server
	base   string // It is the mirror's path for the origin.
}

func newURLFixture(t *testing.T, fetcher origin.Fetcher, handler http.HandlerFunc) urlFixture {
	upstream := httptest.NewServer(handler)
	t.Cleanup(upstream.Close)
	mirror := httptest.NewUnstartedServer(nil)
	t.Cleanup(mirror.Close)
	policy, err := web.ParsePolicy([]string{upstream.URL, "http://" + mirror.Listener.Addr().String()})
	if err != nil {
		t.Fatal(err)
	}
	mirror.Config.Handler = Handler(Config{
		Client: web.NewClient(web.ClientConfig{Policy: policy}), Fetcher: fetcher, Lookups: origin.Alone{}, Log: slog.New(slog.DiscardHandler),
	})
	mirror.Start()
	return urlFixture{t, mirror, "/url/" + upstream.Listener.Addr().String()}
}

// A rawAnswer is a response whose connection is closed when its test ends.
type rawAnswer struct{ *http.Response }

// ask sends a request exactly as it is written, and returns the answer once its header has come.
func (f urlFixture) ask(methodAndTarget string, headers ...string) rawAnswer {
	f.Helper()
	conn, err := net.Dial("tcp", f.mirror.Listener.Addr().String())
	if err != nil {
		f.Fatal(err)
	}
	f.Cleanup(func() { conn.Close() })
	lines := strings.Join(append(headers, ""), "\r\n")
	if !strings.Contains(lines, "Host: ") {
		lines += "Host: localhost\r\n"
	}
	fmt.Fprintf(conn, "%s HTTP/1.1\r\n%s\r\n", methodAndTarget, lines)
	reply, err := http.ReadResponse(bufio.NewReader(conn), &http.Request{Method: strings.Fields(methodAndTarget)[0]}) //nolint:bodyclose // The connection is closed instead.
	if err != nil {
		f.Fatal(err)
	}
	return rawAnswer{reply}
}

// want checks an answer's status, and that its body is whole and has these words.
func (f urlFixture) want(reply rawAnswer, status int, words string) {
	f.Helper()
	body, err := io.ReadAll(reply.Body)
	if reply.StatusCode != status || err != nil || !strings.Contains(string(body), words) {
		f.Errorf("got %d %q, %v; want %d with %q", reply.StatusCode, body, err, status, words)
	}
}

func TestTheOriginSeesThePathAndQueryAsTheyWereWritten(t *testing.T) {
	f := newURLFixture(t, origin.Direct{}, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, "<%s%s>", r.RequestURI, r.Header.Get("Cookie"))
	})
	for _, target := range []string{"/", "/a%2Fb/%7e+c", "//a/../b/./", "/a?", "/a?b=%2f&b=+;c|d", "/a:b@c,(d)[e]"} {
		f.want(f.ask("GET "+f.base+target, "Cookie: a=b"), 200, "<"+target+">")
	}
	f.want(f.ask("GET "+f.base+"/a%2Fb|ä"), 200, "</a%2Fb%7C%C3%A4>")
}

func TestTheMirrorIsNoProxyAndNoWebPageCanUseIt(t *testing.T) {
	f := newURLFixture(t, origin.Direct{}, func(http.ResponseWriter, *http.Request) { t.Error("the origin was called") })
	f.want(f.ask("PUT "+f.base+"/a"), 405, "only GET and HEAD")
	f.want(f.ask("CONNECT localhost:1"), 405, "only GET and HEAD")
	f.want(f.ask("GET http://localhost"+f.base+"/a"), 400, "no proxy")
	f.want(f.ask("GET "+f.base+"/a", "Host: rebound.example"), 403, "--api-host")
	f.want(f.ask("GET "+f.base+"/a", "Origin: null"), 403, "web page")
	f.want(f.ask("GET "+f.base+"/a", "Sec-Fetch-Site: same-origin"), 403, "web page")
	f.want(f.ask("GET /url/127.0.0.1:1/a"), 403, "--origin http://127.0.0.1:1")
	f.want(f.ask("GET /url/"+f.mirror.Listener.Addr().String()+f.base+"/a"), 508, "leads back")
	f.want(f.ask("GET /url/https://localhost/a"), 400, "no scheme")
	f.want(f.ask("GET /url/me:secret@localhost/a"), 400, "not HOST")
	f.want(f.ask("GET /other"), 404, "/url/HOST/PATH")
	f.want(f.ask("GET /healthz"), 200, "ok")
}

func TestAnOriginCannotActOnTheMirrorsAddress(t *testing.T) {
	f := newURLFixture(t, origin.Direct{}, func(w http.ResponseWriter, r *http.Request) {
		for _, name := range []string{"Set-Cookie", "Access-Control-Allow-Origin", "Content-Security-Policy", "Refresh", "WWW-Authenticate"} {
			w.Header().Set(name, "theirs")
		}
		switch r.URL.Path {
		case "/object":
			serveDigits(w, r)
		case "/refusal":
			http.Error(w, digits, http.StatusUnauthorized)
		default:
			fmt.Fprint(w, digits)
		}
	})
	for path, status := range map[string]int{"/object": 200, "/refusal": 401, "/unshared": 200} {
		reply := f.ask("GET " + f.base + path)
		f.want(reply, status, digits)
		if challenge := reply.Header.Get("WWW-Authenticate"); status == 401 && challenge == "" {
			t.Error("the challenge is missing")
		}
		reply.Header.Del("WWW-Authenticate")
		if strings.Contains(fmt.Sprint(reply.Header), "theirs") || !strings.HasPrefix(reply.Header.Get("Content-Security-Policy"), "sandbox") {
			t.Errorf("%s has the headers %v", path, reply.Header)
		}
	}
}

func TestAnAnswerWithNoBodyFetchesNothing(t *testing.T) {
	f := newURLFixture(t, fetcherFunc(func(int64, int64) (io.Reader, error) { return nil, errors.New("it was opened") }), serveDigits)
	if reply := f.ask("HEAD " + f.base + "/a"); reply.StatusCode != http.StatusOK || reply.ContentLength != 10 {
		t.Errorf("HEAD gives %+v", reply)
	}
	if reply := f.ask("GET "+f.base+"/a", "Range: bytes=10-"); reply.StatusCode != http.StatusRequestedRangeNotSatisfiable || reply.Header.Get("Content-Range") != "bytes */10" {
		t.Errorf("a range beyond the end gives %+v", reply)
	}
	f.want(f.ask("GET "+f.base+"/a", "If-None-Match: *"), 304, "")
}

func TestAFailureBeforeTheFirstByteIsAStatus(t *testing.T) {
	for status, err := range map[int]error{502: errors.New("no\nluck"), 429: &origin.Error{Fault: origins.Busy, Message: "no\nluck", RetryAfter: time.Minute}} {
		f := newURLFixture(t, fetcherFunc(func(int64, int64) (io.Reader, error) { return iotest.ErrReader(err), nil }), serveDigits)
		reply := f.ask("GET " + f.base + "/a")
		f.want(reply, status, `hither: no\nluck`)
		if reply.Header.Get("Last-Modified") != "" || (reply.Header.Get("Retry-After") == "60") != (status == 429) {
			t.Errorf("the error has the headers %v", reply.Header)
		}
	}
}

func TestBytesGoOutAsTheyComeAndACutIsSeenAsOne(t *testing.T) {
	source, feed := io.Pipe()
	f := newURLFixture(t, fetcherFunc(func(int64, int64) (io.Reader, error) { return source, nil }), serveDigits)
	go fmt.Fprint(feed, "012")
	reply := f.ask("GET " + f.base + "/a")
	if _, err := io.ReadFull(reply.Body, make([]byte, 3)); err != nil {
		t.Fatal(err)
	}
	feed.CloseWithError(errors.New("the digest is wrong"))
	if _, err := io.ReadAll(reply.Body); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("the body ends with %v, want an orderly close with bytes missing", err)
	}
}

func TestACutStreamOfUnknownLengthDoesNotLookWhole(t *testing.T) {
	f := newURLFixture(t, origin.Direct{}, func(w http.ResponseWriter, _ *http.Request) {
		write(w, []byte(digits))
		abort()
	})
	if body, err := io.ReadAll(f.ask("GET " + f.base + "/a").Body); string(body) != digits || !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("the body is %q, and ends with %v", body, err)
	}
}

func TestAClientThatMayHoldWrongBytesGetsTheWholeBlob(t *testing.T) {
	f := newURLFixture(t, fetcherFunc(func(from, to int64) (io.Reader, error) {
		if from > 0 {
			return nil, origin.ErrStartOver
		}
		return strings.NewReader(digits[:to]), nil
	}), serveDigits)
	f.want(f.ask("GET "+f.base+"/a", "Range: bytes=5-"), 200, digits)
}

func TestAFileThatChangesAfterTheProbeIsServedAsItIsNow(t *testing.T) {
	var requests atomic.Int32
	f := newURLFixture(t, origin.Direct{}, func(w http.ResponseWriter, r *http.Request) {
		version := fmt.Sprintf(`"%d"`, min(requests.Add(1), 2))
		w.Header().Set("ETag", version)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(version))
	})
	f.want(f.ask("GET "+f.base+"/a"), 200, `"2"`)
}
