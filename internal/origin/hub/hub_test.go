package hub

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"hither/e2e/lab/testhub"
	"hither/internal/content"
	"hither/internal/origin"
	web "hither/internal/origin/http"
)

var (
	llama   = Repo{Model, "org/llama"}
	weights = bytes.Repeat([]byte("weights."), testhub.LargeFile)
	files   = testhub.Files{"config.json": []byte("{}"), "empty": {}, "a b/c#d?.txt": []byte("odd"), "x/y/z": []byte("z"), "model.bin": weights}
	commit  = strings.Repeat("c", 40)
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// hubAt returns an anonymous caller's view of the first server, who may call all of them.
func hubAt(t *testing.T, servers ...*httptest.Server) Hub {
	var allowed []string
	for _, server := range servers {
		t.Cleanup(server.Close)
		allowed = append(allowed, server.URL)
	}
	client := web.NewClient(web.ClientConfig{Policy: must(web.ParsePolicy(allowed))})
	t.Cleanup(client.CloseIdleConnections)
	return Hub{Client: client, Lookups: origin.Alone{}, Endpoint: must(url.Parse(servers[0].URL))}
}

func start(t *testing.T) (Hub, *testhub.Hub) {
	store := httptest.NewUnstartedServer(nil)
	server := testhub.New("http://" + store.Listener.Addr().String())
	store.Config.Handler = server
	store.Start()
	server.Commit(llama.Name, "main", files)
	return hubAt(t, httptest.NewServer(server), store), server
}

func read(t *testing.T, f File, from, to int64) ([]byte, error) {
	body := must(origin.Direct{}.Open(t.Context(), f.Object, from, to))
	defer body.Close()
	return io.ReadAll(body)
}

func wantBytes(t *testing.T, f File, want []byte) {
	t.Helper()
	if got, err := read(t, f, 0, f.Object.Blob.Size); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%s gave %d bytes and %v, want its %d bytes", f.Object.Name, len(got), err, len(want))
	}
}

func TestEveryKindIsListedAndRead(t *testing.T) {
	h, server := start(t)
	for _, name := range []string{"org/model", "datasets/org/data", "spaces/org/app"} {
		want := server.Commit(name, "refs/pr/1", files)
		repo := must(ParseRepo(name))
		if got := must(h.Commit(t.Context(), repo, "refs/pr/1")); got != want {
			t.Errorf("%s is at %s, want %s", name, got, want)
		}
		listed := must(h.List(t.Context(), repo, want))
		if len(listed) != len(files) {
			t.Errorf("%s lists %v", name, listed)
		}
		for _, entry := range listed {
			f := must(h.File(t.Context(), Ref{repo, "refs/pr/1", entry.Path}))
			algorithm := map[bool]content.Algorithm{true: content.SHA256, false: content.GitSHA1}[entry.Size >= testhub.LargeFile]
			if blob := f.Object.Blob; blob.Size != entry.Size || blob.Checksum != (content.Checksum{Algorithm: algorithm, Hex: f.ETag}) {
				t.Errorf("%v is the blob %v", entry, blob)
			}
			wantBytes(t, f, files[entry.Path])
		}
	}
}

func TestAFileIsReadByItsCommit(t *testing.T) {
	h, server := start(t)
	before := must(h.File(t.Context(), Ref{llama, "main", "config.json"}))
	moved := server.Commit(llama.Name, "main", testhub.Files{"config.json": []byte("[]")})
	wantBytes(t, before, []byte("{}"))
	after := must(h.File(t.Context(), Ref{llama, "main", "config.json"}))
	wantBytes(t, after, []byte("[]"))
	if after.Ref.Revision != moved {
		t.Errorf("the file is of %s, want %s", after.Ref.Revision, moved)
	}
}

func TestARenamedPrivateRepositoryKeepsItsToken(t *testing.T) {
	h, server := start(t)
	h.Authorization = "Bearer " + testhub.Token
	server.SetAccess(llama.Name, testhub.Private)
	server.Rename(llama.Name, "other/name")
	for _, entry := range must(h.List(t.Context(), llama, must(h.Commit(t.Context(), llama, "main")))) {
		wantBytes(t, must(h.File(t.Context(), Ref{llama, "main", entry.Path})), files[entry.Path])
	}
	info := Call{Path: llama.apiPath("paths-info", "main"), Body: []byte("paths=empty"), BodyType: "application/x-www-form-urlencoded"}
	if answer := must(h.Call(t.Context(), info)); !bytes.Contains(answer.Body, []byte(`"empty"`)) {
		t.Errorf("a POST that was redirected gave %s", answer.Body)
	}
	if strays := server.Counts().Strays; strays != 0 {
		t.Errorf("the store saw the token %d times", strays)
	}
}

func TestSignedURLsThatExpireOrAreBoundToARangeAreRenewed(t *testing.T) {
	h, server := start(t)
	server.SetFaults(testhub.Faults{SignatureUses: 3})
	f := must(h.File(t.Context(), Ref{llama, "main", "model.bin"}))
	const ranges = 12
	for i := range int64(ranges) {
		if got, err := read(t, f, i, 100*i+1); err != nil || !bytes.Equal(got, weights[i:100*i+1]) {
			t.Fatalf("range %d gave %q and %v", i, got, err)
		}
	}
	if counts := server.Counts(); counts.Expired == 0 || counts.Resolves > ranges/2 {
		t.Errorf("%+v: want some expired URLs, and the others reused", counts)
	}
}

func TestRefusalsSayWhy(t *testing.T) {
	for _, c := range []struct {
		access                testhub.Access
		token, revision, path string
		status                int
		code, message         string
	}{
		{testhub.Gated, "", "main", "model.bin", 401, "GatedRepo", "Please log in"},
		{testhub.Gated, testhub.OtherToken, "main", "model.bin", 403, "GatedRepo", "authorized list"},
		{testhub.Private, testhub.OtherToken, "main", "model.bin", 404, "RepoNotFound", "not found"},
		{testhub.Public, "", "nowhere", "model.bin", 404, "RevisionNotFound", "Invalid rev id"},
		{testhub.Public, "", "main", "nothing", 404, "EntryNotFound", "Entry not found"},
	} {
		h, server := start(t)
		server.SetAccess(llama.Name, c.access)
		if c.token != "" {
			h.Authorization = "Bearer " + c.token
		}
		_, err := h.File(t.Context(), Ref{llama, c.revision, c.path})
		refusal, ok := errors.AsType[Refusal](err)
		if !ok || refusal.Status != c.status || refusal.Code() != c.code || !strings.Contains(err.Error(), c.message) {
			t.Errorf("%+v gave %v", c, err)
		}
	}
}

func TestTheRateLimitIsWaitedForOrReported(t *testing.T) {
	h, server := start(t)
	h.Patience = 2 * time.Second
	server.SetFaults(testhub.Faults{RateLimited: 1, ResetIn: 55})
	if _, err := h.Commit(t.Context(), llama, "main"); err == nil || !strings.Contains(err.Error(), "wait of 55s") {
		t.Errorf("a long wait gave %v", err)
	}
	server.SetFaults(testhub.Faults{RateLimited: 1})
	if _, err := h.Commit(t.Context(), llama, "main"); err != nil {
		t.Errorf("a short wait gave %v", err)
	}
}

// A memory is Lookups that reuses every answer which may be old, and keeps all that it is shown.
type memory struct {
	answers map[string][]byte
	ages    []time.Duration
}

func (m *memory) Share(ctx context.Context, key string, maxAge time.Duration, ask func(context.Context) ([]byte, error)) ([]byte, error) {
	m.ages = append(m.ages, maxAge)
	if answer, ok := m.answers[key]; ok && maxAge > 0 {
		return answer, nil
	}
	answer, err := ask(ctx)
	if err == nil {
		m.answers[key] = answer
	}
	return answer, err
}

func TestOnlyAnonymousQuestionsAboutARepositoryAreShared(t *testing.T) {
	h, server := start(t)
	shared := &memory{answers: map[string][]byte{}}
	h.Lookups = shared
	at := must(h.Commit(t.Context(), llama, "main"))
	must(h.File(t.Context(), Ref{llama, "main", "model.bin"}))
	if !slices.Equal(shared.ages, []time.Duration{0, 0}) {
		t.Errorf("answers about a branch may be %v old", shared.ages)
	}
	askAll := func() testhub.Counts {
		must(h.List(t.Context(), llama, at))
		must(h.File(t.Context(), Ref{llama, at, "model.bin"}))
		_, err := h.File(t.Context(), Ref{llama, at, "nothing"})
		if refusal, ok := errors.AsType[Refusal](err); !ok || refusal.Header.Get("X-Repo-Commit") != at {
			t.Errorf("a missing file gave %v", err)
		}
		return server.Counts()
	}
	if first, second := askAll(), askAll(); first != second {
		t.Errorf("the hub was asked again: %+v, and then %+v", first, second)
	}
	for _, answer := range shared.answers {
		if bytes.Contains(answer, []byte("Signature")) {
			t.Errorf("a signed URL is shared: %s", answer)
		}
	}
	shared.ages = nil
	for _, path := range []string{"/api/whoami-v2", "/api/models/org/llama/xet-read-token/" + at, "/api/spaces/app/jwt"} {
		_, _ = h.Call(t.Context(), Call{Path: path}) // The test hub has none of these.
	}
	h.Authorization = "Bearer " + testhub.Token
	askAll()
	if len(shared.ages) != 0 {
		t.Errorf("%d questions with or for a token were shared", len(shared.ages))
	}
}

func TestOtherHubsDescribeFilesInOtherWays(t *testing.T) {
	const gitHash = "9e26dfeeb6e641a33dae4961196235bdb965b21b" // It is that of {}.
	for name, c := range map[string]struct {
		etag     string
		sized    bool
		checksum string
	}{
		"a weak ETag":       {`W/"` + gitHash + `"`, true, "git-sha1:" + gitHash},
		"an ETag of no use": {`"5f-2"`, true, ""},
		"no size":           {gitHash, false, "git-sha1:" + gitHash},
	} {
		h := hubAt(t, httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("X-Repo-Commit", commit)
			w.Header().Set("ETag", c.etag)
			if !c.sized {
				w.(http.Flusher).Flush()
			}
			fmt.Fprint(w, "{}")
		})))
		f := must(h.File(t.Context(), Ref{llama, "main", "config.json"}))
		if got := f.Object.Blob.Checksum.String(); got != c.checksum {
			t.Errorf("with %s the checksum is %q", name, got)
		}
		wantBytes(t, f, []byte("{}"))
	}
}

func TestBadListingsAreRefused(t *testing.T) {
	for want, serve := range map[string]http.HandlerFunc{
		"no repository can hold": func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `[{"type":"file","path":"../x"}]`) },
		"else than a list":       func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `<html>`) },
		"twice": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Link", `<https://elsewhere.invalid/api/x?cursor=1>; rel="next"`)
			fmt.Fprint(w, `[{"type":"file","path":"x"}]`)
		},
		"more than 32 MiB": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Encoding", "gzip")
			packed := must(gzip.NewWriterLevel(w, gzip.BestSpeed))
			defer packed.Close()
			_, _ = packed.Write(make([]byte, MaxAnswer+1))
		},
		"redirected more than": func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, "/again", http.StatusFound) },
	} {
		if _, err := hubAt(t, httptest.NewServer(serve)).List(t.Context(), llama, commit); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAnEndpointMayHaveAPath(t *testing.T) {
	h := hubAt(t, httptest.NewServer(http.StripPrefix("/hf/host/api/", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "more" {
			w.Header().Set("Link", `</x>; rel="prev", </hf/host/api/more>; rel="next"`)
		}
		fmt.Fprintf(w, `[{"type":"file","path":%q}]`, r.URL.Path)
	}))))
	h.Endpoint.Path = "/hf/host/"
	if listed := must(h.List(t.Context(), llama, commit)); len(listed) != 2 {
		t.Errorf("listed %v", listed)
	}
}

func TestParseRef(t *testing.T) {
	for path, want := range map[string]Ref{
		"/gpt2/resolve/main/a/b.json":                                {Repo{Model, "gpt2"}, "main", "a/b.json"},
		"/org/resolve/resolve/v1/resolve/x":                          {Repo{Model, "org/resolve"}, "v1", "resolve/x"},
		"/datasets/o/d/resolve/refs%2Fconvert%2Fparquet/a%20b":       {Repo{Dataset, "o/d"}, "refs/convert/parquet", "a b"},
		"/datasets/squad/resolve/refs/pr/1/f":                        {Repo{Dataset, "squad"}, "refs/pr/1", "f"},
		"/api/resolve-cache/spaces/o/s/" + commit + "/static%2Fa.js": {Repo{Space, "o/s"}, commit, "static/a.js"},
	} {
		got, ok := ParseRef(path)
		if again, _ := ParseRef(got.URLPath()); !ok || got != want || again != want {
			t.Errorf("%s is %+v, and then %+v", path, got, again)
		}
	}
	for _, path := range []string{"/", "/o/m/resolve/main/", "/o/m/resolve/main/%2e%2e/x", "/o/m/resolve/../x", "/../m/resolve/main/x", "/o/m/resolve/main/%zz", "/api/o/resolve/main/x"} {
		if got, ok := ParseRef(path); ok {
			t.Errorf("%s is %+v", path, got)
		}
	}
}
