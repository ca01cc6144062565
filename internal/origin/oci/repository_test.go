package oci

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"hither/internal/content"
	"hither/internal/origin"
	web "hither/internal/origin/http"
)

const document = `{"schemaVersion":2}`

var documentSum = content.Checksum{Algorithm: content.SHA256, Hex: fmt.Sprintf("%x", sha256.Sum256([]byte(document)))}

// serveDocument answers for any manifest or blob.
func serveDocument(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", DockerManifest)
	w.Header().Set(DigestHeader, documentSum.String())
	http.ServeContent(w, r, "", time.Time{}, strings.NewReader(document))
}

// A testRegistry is a server that records its requests, and the clients that may call it.
type testRegistry struct {
	*testing.T
	*httptest.Server
	alsoAllowed []string

	mu    sync.Mutex
	asked []string
}

func newTestRegistry(t *testing.T, handler http.HandlerFunc) *testRegistry {
	r := &testRegistry{T: t}
	r.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		r.mu.Lock()
		r.asked = append(r.asked, req.Method+" "+req.URL.Path)
		r.mu.Unlock()
		handler(w, req)
	}))
	t.Cleanup(r.Close)
	return r
}

func (r *testRegistry) count(start string) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(slices.DeleteFunc(slices.Clone(r.asked), func(line string) bool { return !strings.HasPrefix(line, start) }))
}

func (r *testRegistry) client(lookups origin.Lookups) *Client {
	policy, err := web.ParsePolicy(append(r.alsoAllowed, r.URL))
	if err != nil {
		r.Fatal(err)
	}
	return NewClient(web.NewClient(web.ClientConfig{Policy: policy}), lookups)
}

func (r *testRegistry) open(c *Client, name string, credentials Credentials) *Repository {
	repository, err := c.Repository(r.Listener.Addr().String(), name, credentials)
	if err != nil {
		r.Fatal(err)
	}
	return repository
}

func (r *testRegistry) as(credentials Credentials) *Repository {
	return r.open(r.client(origin.Alone{}), "app", credentials)
}

// pull reads the tag v1 and a blob, which must both be the document.
func pull(ctx context.Context, r *Repository) error {
	manifest, err := r.Resolve(ctx, "v1", "")
	if err != nil {
		return err
	}
	first, err := r.Read(ctx, origin.Direct{}, manifest)
	if err != nil {
		return err
	}
	blob, err := r.Blob(ctx, documentSum, 0)
	if err != nil {
		return err
	}
	second, err := readAll(ctx, origin.Direct{}, blob)
	if err == nil && (string(first) != document || string(second) != document || manifest.MediaType != DockerManifest) {
		return fmt.Errorf("read %q of the type %s, and %q", first, manifest.MediaType, second)
	}
	return err
}

func statusOf(err error) int {
	if refusal, ok := errors.AsType[*web.Refusal](err); ok {
		return refusal.Status
	}
	return 0
}

// withTokens puts the document behind the token "good", which /token gives to those whom allows accepts.
func withTokens(allows func(*http.Request) bool) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/token" && allows(r) && r.FormValue("scope") == "repository:app:pull" && r.FormValue("service") == "s":
			fmt.Fprint(w, `{"access_token":"good","expires_in":"300"}`)
		case r.URL.Path == "/token":
			w.WriteHeader(http.StatusForbidden)
		case r.Header.Get("Authorization") == "Bearer good":
			serveDocument(w, r)
		default:
			w.Header().Set("WWW-Authenticate", `Bearer realm="http://`+r.Host+`/token",service="s"`)
			w.WriteHeader(http.StatusUnauthorized)
		}
	}
}

func TestEachKindOfCredentialGetsAToken(t *testing.T) {
	r := newTestRegistry(t, withTokens(func(r *http.Request) bool {
		_, password, _ := r.BasicAuth()
		return password == "right" || r.PostFormValue("refresh_token") == "right"
	}))
	client := r.client(origin.Alone{})
	for _, credentials := range []Credentials{{Username: "me", Password: "right"}, {IdentityToken: "right"}, {Token: "good"}} {
		if err := pull(t.Context(), r.open(client, "app", credentials)); err != nil {
			t.Errorf("%+v: %v", credentials, err)
		}
	}
	if r.count("GET /token") != 1 || r.count("POST /token") != 1 {
		t.Errorf("a token was not reused: %q", r.asked)
	}
	// The anonymous caller is told 401, so that containerd comes back with its secret.
	for credentials, want := range map[Credentials]int{{}: 401, {Username: "me", Password: "wrong"}: 403, {Token: "old"}: 401} {
		if _, err := r.open(client, "app", credentials).Blob(t.Context(), documentSum, 0); statusOf(err) != want {
			t.Errorf("%+v: %v, want %d", credentials, err, want)
		}
	}
}

func TestCredentialsGoOnlyWhereTheRegistryAsksAndThePolicyAllows(t *testing.T) {
	other := newTestRegistry(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("WWW-Authenticate", `Bearer realm="http://`+r.Host+`/token"`)
		w.WriteHeader(http.StatusUnauthorized)
		if r.Header.Get("Authorization") != "" {
			t.Error("another server got the credentials")
		}
	})
	secret := Credentials{Username: "me", Password: "secret"}
	realm := newTestRegistry(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("WWW-Authenticate", `Bearer realm="`+other.URL+`"`)
		w.WriteHeader(http.StatusUnauthorized)
	})
	if err := pull(t.Context(), realm.as(secret)); err == nil || !strings.Contains(err.Error(), "--origin "+other.URL) {
		t.Errorf("a token server that is not allowed gives %v", err)
	}
	redirecting := newTestRegistry(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "" {
			t.Error("a registry that did not ask got the credentials")
		}
		http.Redirect(w, r, other.URL, http.StatusTemporaryRedirect)
	})
	redirecting.alsoAllowed = []string{other.URL}
	if err := pull(t.Context(), redirecting.as(secret)); statusOf(err) != http.StatusUnauthorized {
		t.Errorf("a challenge after a redirect gives %v", err)
	}
}

func TestARegistryWhoseHEADSaysTooLittle(t *testing.T) {
	for name, head := range map[string]http.HandlerFunc{
		"no digest": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", DockerManifest)
			w.Header().Set("Content-Length", fmt.Sprint(len(document)))
		},
		"no length": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", DockerManifest)
			w.Header().Set(DigestHeader, documentSum.String())
		},
		"length 0":    func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Content-Length", "0") },
		"not allowed": func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusMethodNotAllowed) },
	} {
		r := newTestRegistry(t, func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodHead {
				head(w, r)
			} else {
				serveDocument(w, r)
			}
		})
		if err := pull(t.Context(), r.as(Credentials{})); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestABadManifestIsRefused(t *testing.T) {
	for cause, spoil := range map[string]func(http.Header) string{
		"wrong bytes":    func(http.Header) string { return strings.ToUpper(document) },
		"limit of 4 MiB": func(h http.Header) string { h.Del(DigestHeader); return strings.Repeat(" ", MaxManifestSize+1) },
		"schema 1":       func(h http.Header) string { h.Set("Content-Type", signedSchema1); return document },
	} {
		r := newTestRegistry(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set(DigestHeader, documentSum.String())
			http.ServeContent(w, r, "", time.Time{}, strings.NewReader(spoil(w.Header())))
		})
		if err := pull(t.Context(), r.as(Credentials{})); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

// sharedAnswers stands for a fleet whose members all ask at the same instant.
type sharedAnswers map[string][]byte

func (s sharedAnswers) Share(ctx context.Context, key string, maxAge time.Duration, ask func(context.Context) ([]byte, error)) (_ []byte, err error) {
	key = fmt.Sprint(key, maxAge)
	if s[key] == nil {
		s[key], err = ask(ctx)
	}
	return s[key], err
}

func TestOnlyAnonymousLookupsAreShared(t *testing.T) {
	r, fleet := newTestRegistry(t, withTokens(func(*http.Request) bool { return true })), sharedAnswers{}
	for range 3 { // All but the first meet their first challenge in the middle of a read.
		if err := pull(t.Context(), r.open(r.client(fleet), "app", Credentials{})); err != nil {
			t.Fatal(err)
		}
	}
	if r.count("HEAD /v2/app/manifests/") != 2 || r.count("HEAD /v2/app/blobs/") != 1 || r.count("GET /v2/app/manifests/v1") != 0 {
		t.Errorf("the requests are %q", r.asked)
	}
	if _, err := r.open(r.client(fleet), "app", Credentials{}).Resolve(t.Context(), "v1", DockerIndex); err != nil || len(fleet) != 3 {
		t.Errorf("with another Accept there are %d questions: %v", len(fleet), err)
	}
	if _, err := r.open(r.client(fleet), "other", Credentials{}).Blob(t.Context(), documentSum, 0); statusOf(err) != http.StatusUnauthorized {
		t.Errorf("another repository gives %v", err)
	}
	for key := range fleet {
		fleet[key] = []byte(`{"status":200}`)
	}
	if err := pull(t.Context(), r.open(r.client(fleet), "app", Credentials{})); err != nil {
		t.Errorf("a member's malformed answer gives %v", err)
	}
	clear(fleet)
	if err := pull(t.Context(), r.open(r.client(fleet), "app", Credentials{Username: "me"})); err != nil || len(fleet) > 0 {
		t.Errorf("a caller with credentials shared %d answers: %v", len(fleet), err)
	}
}

func TestABlobThatWasMissingIsAskedForAgain(t *testing.T) {
	var pushed atomic.Bool
	r, fleet := newTestRegistry(t, func(w http.ResponseWriter, req *http.Request) {
		if !pushed.Swap(true) {
			http.NotFound(w, req)
		} else {
			serveDocument(w, req)
		}
	}), sharedAnswers{}
	for _, want := range []int{http.StatusNotFound, 0} {
		if _, err := r.open(r.client(fleet), "app", Credentials{}).Blob(t.Context(), documentSum, 0); statusOf(err) != want {
			t.Errorf("got %v, want the status %d", err, want)
		}
	}
}

func TestARateLimitIsPassedOnAndObeyed(t *testing.T) {
	for _, limited := range []string{http.MethodHead, http.MethodGet} { // Docker Hub limits the GET of a manifest.
		r, fleet := newTestRegistry(t, func(w http.ResponseWriter, r *http.Request) {
			if r.Method != limited {
				serveDocument(w, r)
				return
			}
			w.Header().Set("Retry-After", "120")
			w.WriteHeader(http.StatusTooManyRequests)
		}), sharedAnswers{}
		client := r.client(fleet)
		for range 3 {
			refusal, _ := errors.AsType[*web.Refusal](pull(t.Context(), r.open(client, "app", Credentials{})))
			if refusal == nil || refusal.Status != http.StatusTooManyRequests || refusal.Explain().RetryAfter <= maxPause {
				t.Fatalf("a limit on %s gives %+v", limited, refusal)
			}
		}
		_, _ = r.open(r.client(fleet), "app", Credentials{}).Resolve(t.Context(), "v1", "") // This is another member.
		if r.count(limited) != 1 {
			t.Errorf("with a limit on %s, the requests are %q", limited, r.asked)
		}
	}
}

func TestARevokedCallerIsNoticedWithin30Seconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var g grants
		for i := range 2 * maxGrants {
			g.add(fmt.Sprint(i), description{}, time.Now())
		}
		_, fresh := g.get("0")
		time.Sleep(30*time.Second - maxTokenAge - maxSharedAge)
		if _, kept := g.get("0"); !fresh || kept || len(g.byPath) > maxGrants {
			t.Errorf("a grant is fresh: %v, and kept: %v, among %d", fresh, kept, len(g.byPath))
		}
	})
}

// stalled is a fleet that gives nothing.
type stalled struct{}

func (stalled) Open(ctx context.Context, _ origin.Object, _, _ int64) (io.ReadCloser, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

// inMemory is an origin that has the document.
type inMemory struct{ origin.Origin }

func (inMemory) Get(_ context.Context, r origin.Range) (origin.Answer, error) {
	return origin.Answer{Range: r, Body: io.NopCloser(strings.NewReader(document))}, nil
}

func TestAManifestThatTheFleetDoesNotGiveIsReadDirectly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		object := origin.Object{Blob: content.BlobByChecksum("server", documentSum, int64(len(document))), Origin: inMemory{}}
		if data, err := new(Repository).Read(t.Context(), stalled{}, Manifest{Object: object}); string(data) != document {
			t.Errorf("read %q: %v", data, err)
		}
	})
}
