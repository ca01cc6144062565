package native

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"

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
