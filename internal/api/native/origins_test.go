package native

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"hither/internal/core/place"
	"hither/internal/origin"
	web "hither/internal/origin/http"
	"hither/internal/pull"
	"hither/internal/pull/source"
)

// A scriptedOpener is also the one stream that it opens.
type scriptedOpener struct {
	io.Reader
	refusal error
	fetched pull.Bytes
	asked   Read
}

func (o *scriptedOpener) Open(_ context.Context, l source.Locator, from int64) (pull.Stream, error) {
	o.asked = Read{l, from}
	return o, o.refusal
}
func (*scriptedOpener) Close() error          { return nil }
func (o *scriptedOpener) Fetched() pull.Bytes { return o.fetched }

func clientOf(t *testing.T, handle http.HandlerFunc) *Client {
	server := httptest.NewServer(handle)
	t.Cleanup(server.Close)
	return &Client{Base: server.URL}
}

func readerOf(t *testing.T, opener pull.Opener) *Client {
	return clientOf(t, func(w http.ResponseWriter, r *http.Request) { serveRead(w, r, opener) })
}

func TestAReadCarriesItsAccountAndItsErrorAfterItsBytes(t *testing.T) {
	fetched := pull.Bytes{Origin: 2}
	fetched.Members[place.Area] = 3
	for _, end := range []error{io.EOF, errors.New("the origin went away")} {
		opener := &scriptedOpener{Reader: io.MultiReader(strings.NewReader("hello"), iotest.ErrReader(end)), fetched: fetched}
		stream, err := readerOf(t, opener).Open(t.Context(), source.Locator{Web: &source.WebLocator{URL: "https://a.example/f"}}, 7)
		if err != nil {
			t.Fatal(err)
		}
		got, err := io.ReadAll(stream)
		stream.Close()
		if string(got) != "hello" || stream.Fetched() != fetched || opener.asked.From != 7 || opener.asked.Web.URL != "https://a.example/f" {
			t.Errorf("read %q and %+v for %+v", got, stream.Fetched(), opener.asked)
		}
		if errors.Is(end, io.EOF) != (err == nil) || err != nil && (err.Error() != end.Error() || errors.Is(err, pull.ErrUnreachable)) {
			t.Errorf("a stream that ends with %v gave %v", end, err)
		}
	}
}

func TestTheCallerCanTellWhyAReadFailed(t *testing.T) {
	_, err := readerOf(t, &scriptedOpener{refusal: origin.ErrStartOver}).Open(t.Context(), source.Locator{}, 1)
	if !errors.Is(err, origin.ErrStartOver) {
		t.Errorf("a file that must be begun again gave %v", err)
	}
	_, err = readerOf(t, &scriptedOpener{refusal: errors.New("HTTP 404")}).Open(t.Context(), source.Locator{}, 0)
	if err == nil || err.Error() != "HTTP 404" || errors.Is(err, pull.ErrUnreachable) {
		t.Errorf("an origin's refusal gave %v", err)
	}
	dying := clientOf(t, func(w http.ResponseWriter, _ *http.Request) {
		_, _ = flushingWriter{w, http.NewResponseController(w)}.Write([]byte("half"))
		panic(http.ErrAbortHandler)
	})
	stream, err := dying.Open(t.Context(), source.Locator{}, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer stream.Close()
	if _, err := io.ReadAll(stream); !errors.Is(err, pull.ErrUnreachable) {
		t.Errorf("a daemon that died gave %v", err)
	}
	if _, err := clientOf(t, http.NotFound).Origins(t.Context()); err == nil || !strings.Contains(err.Error(), "too old") {
		t.Errorf("a daemon without the route gave %v", err)
	}
}

func TestAMalformedReadIsRefusedWithoutBeingQuoted(t *testing.T) {
	opener := pull.Local{Resolver: source.NewResolver(web.NewClient(web.ClientConfig{}), origin.Alone{})}
	for _, request := range []string{
		`secret`, `{}`, `{"web": {"url": "file:///secret"}}`, `{"web": {"url": "http://u:secret@[/"}}`, `{"web": {"url": "secret"}, "from": -1}`,
		`{"web": {}, "hub": {"authorization": "secret"}}`, `{"registry": {"server": "http://127.0.0.1:1", "repository": "../x", "password": "secret"}}`,
		`{"web": {"url": "` + strings.Repeat("secret", maxReadRequest) + `"}}`,
	} {
		response := httptest.NewRecorder()
		serveRead(response, httptest.NewRequest(http.MethodPost, "/", strings.NewReader(request)), opener)
		if response.Code != http.StatusUnprocessableEntity || strings.Contains(response.Body.String(), "secret") {
			t.Errorf("%.80s gave %d: %s", request, response.Code, response.Body)
		}
	}
}

// refusedLookups is the Lookups of a process that must not ask the origin itself.
type refusedLookups struct{}

func (refusedLookups) Share(context.Context, string, time.Duration, func(context.Context) ([]byte, error)) ([]byte, error) {
	return nil, errors.New("the command asked the origin itself")
}

func TestAListingGoesThroughTheDaemonIfThatCanGiveIt(t *testing.T) {
	digest := "sha256:" + strings.Repeat("1", 64)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case strings.Contains(r.URL.Path, "/revision/"):
			fmt.Fprintf(w, `{"sha": %q}`, strings.Repeat("a", 40))
		case strings.Contains(r.URL.Path, "/tree/"):
			fmt.Fprintf(w, `[{"type": "file", "path": "a", "size": 3, "lfs": {"oid": %q}}]`, strings.Repeat("1", 64))
		default:
			fmt.Fprintf(w, `{"config": {"digest": %q, "size": 3}}`, digest)
		}
	}))
	t.Cleanup(server.Close)
	t.Setenv("HF_ENDPOINT", server.URL)
	policy, _ := web.ParsePolicy([]string{server.URL})
	client := web.NewClient(web.ClientConfig{Policy: policy})
	own := source.NewResolver(client, origin.Alone{})
	daemon := clientOf(t, func(w http.ResponseWriter, r *http.Request) { serveQuestion(w, r, pull.Local{Resolver: own}) })
	for _, name := range []string{"hf://org/llama", "oci://" + server.Listener.Addr().String() + "/app:v1"} {
		for way, cfg := range map[string]source.Config{
			"through the daemon":   {Resolver: source.NewResolver(client, refusedLookups{}), Fleet: daemon, Anonymous: true},
			"around an old daemon": {Resolver: own, Fleet: clientOf(t, http.NotFound), Anonymous: true},
		} {
			src, _ := source.Parse(name)
			listing, err := src.List(t.Context(), cfg)
			if err != nil || listing.Files[0].Checksum.String() != digest || listing.Files[0].Size != 3 {
				t.Errorf("%s %s gives %+v, %v", name, way, listing, err)
			}
		}
	}
}
