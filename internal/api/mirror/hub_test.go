package mirror

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"

	"hither/e2e/lab/testhub"
	"hither/internal/origin"
	web "hither/internal/origin/http"
)

const (
	newLibrary  = "unknown/None; hf_hub/1.32.0; python/3.14.0"
	oldLibrary  = "transformers/4.57.1; hf_hub/0.36.0; python/3.12.3"
	weightsPath = "/org/llama/resolve/main/model.bin"
)

var weights = bytes.Repeat([]byte("weights."), testhub.LargeFile)

// A hubCaller calls a mirror that stands before one hub.
type hubCaller struct {
	t        *testing.T
	endpoint string
}

func mirrorHub(t *testing.T, fetcher origin.Fetcher, hub *httptest.Server) hubCaller {
	t.Cleanup(hub.Close)
	policy, err := web.ParsePolicy([]string{hub.URL})
	if err != nil {
		t.Fatal(err)
	}
	client := web.NewClient(web.ClientConfig{Policy: policy})
	mirror := httptest.NewServer(Handler(Config{Client: client, Fetcher: fetcher, Lookups: origin.Alone{}, Log: slog.New(slog.DiscardHandler)}))
	t.Cleanup(mirror.Close)
	return hubCaller{t, mirror.URL + "/hf/" + hub.Listener.Addr().String()}
}

func mirrorTestHub(t *testing.T, fetcher origin.Fetcher) (hubCaller, *testhub.Hub) {
	server := httptest.NewUnstartedServer(nil)
	hub := testhub.New("http://" + server.Listener.Addr().String())
	hub.Commit("org/llama", "main", testhub.Files{"model.bin": weights, "a": nil, "b": nil, "c": nil})
	server.Config.Handler = hub
	server.Start()
	return mirrorHub(t, fetcher, server), hub
}

type hubReply struct {
	status int
	header http.Header
	body   []byte
}

// call asks for a path below the endpoint, or for a URL. The headers are pairs of a name and a value.
func (c hubCaller) call(method, path, body string, headers ...string) hubReply {
	c.t.Helper()
	req, err := http.NewRequestWithContext(c.t.Context(), method, c.endpoint+strings.TrimPrefix(path, c.endpoint), strings.NewReader(body))
	if err != nil {
		c.t.Fatal(err)
	}
	for i := 0; i < len(headers); i += 2 {
		req.Header.Set(headers[i], headers[i+1])
	}
	reply, err := http.DefaultTransport.RoundTrip(req)
	if err != nil {
		c.t.Fatal(err)
	}
	defer reply.Body.Close()
	got, err := io.ReadAll(reply.Body)
	if err != nil {
		c.t.Fatal(err)
	}
	return hubReply{reply.StatusCode, reply.Header, got}
}

func TestAHubsAnswersLeadOnlyToTheMirror(t *testing.T) {
	c, _ := mirrorTestHub(t, origin.Direct{})
	first := c.call("GET", "/api/models/org/llama/tree/main?recursive=true", "")
	next, _, _ := strings.Cut(strings.TrimPrefix(first.header.Get("Link"), "<"), ">")
	head := c.call("HEAD", weightsPath, "")
	for _, link := range []string{next, head.header.Get("Location")} {
		if !strings.HasPrefix(link, c.endpoint+"/") {
			t.Fatalf("%q leads away from %s", link, c.endpoint)
		}
	}
	info := c.call("POST", "/api/models/org/llama/paths-info/main", "paths=model.bin", "Content-Type", "application/x-www-form-urlencoded")
	for _, reply := range []hubReply{c.call("GET", next, ""), info} {
		if !bytes.Contains(reply.body, []byte("model.bin")) || bytes.Contains(reply.body, []byte("xet")) {
			t.Errorf("got %d: %s", reply.status, reply.body)
		}
	}
	for _, name := range []string{"X-Xet-Hash", "X-Xet-Refresh-Route", "Link"} {
		if value := head.header.Get(name); value != "" {
			t.Errorf("a HEAD has %s: %s", name, value)
		}
	}
}

func TestXetHashesLeaveValidJSON(t *testing.T) {
	for from, want := range map[string]string{
		`[{"xetHash":"ab"}]`:                   `[{}]`,
		`{ "xetHash" : "ab" , "a":1}`:          `{ "a":1}`,
		`{"a":1,"xetHash":"ab","b":2}`:         `{"a":1,"b":2}`,
		`{"path":",\"xetHash\":\"ab\"","a":1}`: `{"path":",\"xetHash\":\"ab\"","a":1}`,
	} {
		if got := xetHash.ReplaceAllString(from, "$1"); got != want {
			t.Errorf("%s became %s", from, got)
		}
	}
}

func TestADownloadGetsTheCommitThatItsHeadDescribed(t *testing.T) {
	c, hub := mirrorTestHub(t, origin.Direct{})
	location := c.call("HEAD", weightsPath, "").header.Get("Location")
	hub.Commit("org/llama", "main", testhub.Files{"model.bin": bytes.ToUpper(weights)})
	if got := c.call("GET", location, ""); !bytes.Equal(got.body, weights) {
		t.Errorf("got %d: %.16s", got.status, got.body)
	}
}

// A doubter is a Fetcher that may have handed out wrong bytes of every blob.
type doubter struct{ origin.Direct }

func (d doubter) Open(ctx context.Context, object origin.Object, from, to int64) (io.ReadCloser, error) {
	if from > 0 {
		return nil, origin.ErrStartOver
	}
	return d.Direct.Open(ctx, object, from, to)
}

// HfFileSystem would take a whole file for the range that it asked for, so only a download may be given one.
func TestNoRangeCompletesAFileThatMayHaveWrongBytes(t *testing.T) {
	for _, want := range []struct {
		fetcher                   origin.Fetcher
		query, library, byteRange string
		status                    int
	}{
		{origin.Direct{}, "", newLibrary, "bytes=8-", 206},
		{origin.Direct{}, downloadMark, oldLibrary, "bytes=8-", 206},
		{origin.Direct{}, downloadMark, newLibrary, "bytes=8-15", 206},
		{origin.Direct{}, downloadMark, newLibrary, "bytes=8-", 200},
		{doubter{}, downloadMark, oldLibrary, "bytes=8-", 200},
		{doubter{}, "", newLibrary, "bytes=8-", 502},
		{doubter{}, "", newLibrary, "bytes=8-15", 502},
	} {
		c, _ := mirrorTestHub(t, want.fetcher)
		got := c.call("GET", weightsPath+"?"+want.query, "", "Range", want.byteRange, "User-Agent", want.library)
		if got.status != want.status || got.status == 200 && !bytes.Equal(got.body, weights) {
			t.Errorf("%+v: got %d: %.200s", want, got.status, got.body)
		}
	}
}

func TestTheLibraryIsNotToldASizeThatItWouldRefuse(t *testing.T) {
	size := strconv.FormatInt(maxPlainDownload+1, 10)
	c := mirrorHub(t, origin.Direct{}, httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("X-Repo-Commit", strings.Repeat("c", 40))
		w.Header().Set("ETag", strings.Repeat("e", 64))
		w.Header().Set("Content-Length", size)
	})))
	for library, want := range map[string]string{newLibrary: "", "curl/8": size} {
		got := c.call("HEAD", weightsPath, "", "User-Agent", library)
		if got.status != 200 || got.header.Get("Content-Length") != want || got.header.Get("X-Linked-Size") != want {
			t.Errorf("%s got %d: %v", library, got.status, got.header)
		}
	}
}

func TestWhatIsNoReadDoesNotReachTheHub(t *testing.T) {
	c, hub := mirrorTestHub(t, origin.Direct{})
	for _, bad := range []struct {
		method, path, body string
		status             int
		cause              string
	}{
		{"POST", "/api/models/org/llama/commit/main", "{}", 405, "unset HF_ENDPOINT"},
		{"POST", "/api/models/org/llama/paths-info/..%2Fcommit%2Fmain", "{}", 404, "/api/"},
		{"DELETE", "/api/models/org/llama/paths-info/main", "", 405, "unset HF_ENDPOINT"},
		{"PUT", weightsPath, "", 405, "unset HF_ENDPOINT"},
		{"GET", "/api/models/org/llama/xet-write-token/main", "", 405, "unset HF_ENDPOINT"},
		{"POST", "/api/models/org/llama/paths-info/main", strings.Repeat("x", maxHubQuestion+1), 413, "fewer paths"},
		{"GET", "/settings/tokens", "", 404, "HF_ENDPOINT"},
	} {
		got := c.call(bad.method, bad.path, bad.body)
		if got.status != bad.status || !strings.Contains(got.header.Get("X-Error-Message"), bad.cause) {
			t.Errorf("%s %s: got %d: %s", bad.method, bad.path, got.status, got.body)
		}
	}
	if counts := hub.Counts(); counts != (testhub.Counts{}) {
		t.Errorf("the hub saw %+v", counts)
	}
}
