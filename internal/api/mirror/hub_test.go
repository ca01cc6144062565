package mirror

import (
	"bytes"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"hither/e2e/lab/testhub"
	"hither/internal/content"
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

func mirrorHub(t *testing.T, hub *httptest.Server) hubCaller {
	t.Cleanup(hub.Close)
	policy, err := web.ParsePolicy([]string{hub.URL})
	if err != nil {
		t.Fatal(err)
	}
	client := web.NewClient(web.ClientConfig{Policy: policy})
	mirror := httptest.NewServer(Handler(Config{Client: client, Fetcher: origin.Direct{}, Lookups: origin.Alone{}, Log: slog.New(slog.DiscardHandler)}))
	t.Cleanup(mirror.Close)
	return hubCaller{t, mirror.URL + "/hf/" + hub.Listener.Addr().String()}
}

func mirrorTestHub(t *testing.T) (hubCaller, *testhub.Hub) {
	server := httptest.NewUnstartedServer(nil)
	hub := testhub.New("http://" + server.Listener.Addr().String())
	hub.Commit("org/llama", "main", testhub.Files{"model.bin": weights, "a": nil, "b": nil, "c": nil})
	server.Config.Handler = hub
	server.Start()
	return mirrorHub(t, server), hub
}

type hubReply struct {
	status int
	header http.Header
	body   []byte
	cut    bool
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
	return hubReply{reply.StatusCode, reply.Header, got, err != nil}
}

func TestAHubsAnswersLeadOnlyToTheMirror(t *testing.T) {
	c, _ := mirrorTestHub(t)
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
	c, hub := mirrorTestHub(t)
	location := c.call("HEAD", weightsPath, "").header.Get("Location")
	hub.Commit("org/llama", "main", testhub.Files{"model.bin": bytes.ToUpper(weights)})
	if got := c.call("GET", location, ""); !bytes.Equal(got.body, weights) {
		t.Errorf("got %d: %.16s", got.status, got.body)
	}
}

func TestNoRangeCompletesAFileThatFailedItsChecksum(t *testing.T) {
	c, hub := mirrorTestHub(t)
	download := c.call("HEAD", weightsPath, "").header.Get("Location")
	want := func(status int, url, byteRange, library string) hubReply {
		t.Helper()
		got := c.call("GET", url, "", "Range", byteRange, "User-Agent", library)
		if got.status != status {
			t.Fatalf("%s of %s by %s: got %d, want %d: %.200s", byteRange, url, library, got.status, status, got.body)
		}
		return got
	}
	want(206, weightsPath, "bytes=8-", newLibrary)
	want(206, download, "bytes=8-", oldLibrary)
	want(200, download, "bytes=8-", newLibrary)

	hub.SetFaults(testhub.Faults{WrongBodies: 1})
	if got := want(200, download, "", oldLibrary); !got.cut {
		t.Fatal("wrong bytes were sent whole")
	}
	if got := want(200, download, "bytes=8-", oldLibrary); !bytes.Equal(got.body, weights) {
		t.Error("the second try has wrong bytes")
	}
	// These readers would take the whole file for the part that they asked for.
	want(502, weightsPath, "bytes=8-", newLibrary)
	want(502, weightsPath, "bytes=8-15", newLibrary)

	hub.SetFaults(testhub.Faults{WrongBodies: maxMismatches})
	want(200, download, "", newLibrary)
	want(200, download, "bytes=8-", newLibrary)
	if got := want(502, download, "bytes=8-", newLibrary); !strings.Contains(got.header.Get("X-Error-Message"), "wrong bytes") {
		t.Errorf("the cause is %q", got.header.Get("X-Error-Message"))
	}
	if got := want(200, download, "", newLibrary); !bytes.Equal(got.body, weights) {
		t.Error("a hub that has been mended is still refused")
	}
}

func TestSuspectsAreFewAndAreForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log := newMismatchLog(origin.Direct{})
		id := func(i int) content.ID { return content.BlobByVersion("u", "v", int64(i)).ID }
		for i := range maxSuspects + 1 {
			log.failed(id(i))
			time.Sleep(time.Millisecond)
		}
		_, oldest := log.lookUp(id(0))
		_, second := log.lookUp(id(1))
		time.Sleep(mismatchMemory)
		if _, late := log.lookUp(id(maxSuspects)); oldest || !second || late {
			t.Errorf("the oldest is suspect: %v; the second: %v; the newest, after the time: %v", oldest, second, late)
		}
	})
}

func TestTheLibraryIsNotToldASizeThatItWouldRefuse(t *testing.T) {
	size := strconv.FormatInt(maxPlainDownload+1, 10)
	c := mirrorHub(t, httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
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
	c, hub := mirrorTestHub(t)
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
