package mirror

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"hither/internal/origin"
	web "hither/internal/origin/http"
)

var digitsDigest = fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(digits)))

// newRegistryFixture returns a mirror, and the HOST:PORT of the registry that it may call.
func newRegistryFixture(t *testing.T, registry http.HandlerFunc) (urlFixture, string) {
	f := newURLFixture(t, origin.Direct{}, registry)
	return f, strings.TrimPrefix(f.base, "/url/")
}

func TestEachClientsPathNamesItsRepository(t *testing.T) {
	policy, err := web.ParsePolicy([]string{"https://*", "http://registry"})
	if err != nil {
		t.Fatal(err)
	}
	s := &server{Config: Config{Client: web.NewClient(web.ClientConfig{Policy: policy})}}
	for path, want := range map[string]string{
		"a.example/app?ns=b.example": "b.example a.example/app",
		"a.example:5000/team/app":    "a.example:5000 team/app",
		"box_5000/app":               "box:5000 app",
		"localhost/app":              "localhost app",
		"registry/app":               "registry app",
		"library/alpine":             "docker.io library/alpine",
		"alpine":                     "docker.io alpine",
	} {
		written, _, _ := strings.Cut(path, "?")
		if host, name := s.repositoryOf(httptest.NewRequest(http.MethodGet, "/v2/"+path, nil), written); host+" "+name != want {
			t.Errorf("%s is read as %s %s", path, host, name)
		}
	}
}

func TestWhatIsNoPullDoesNotReachTheRegistry(t *testing.T) {
	f, host := newRegistryFixture(t, func(http.ResponseWriter, *http.Request) { t.Error("the registry was called") })
	ping := f.ask("GET /v2/")
	if f.want(ping, 200, "{}"); ping.Header.Get("WWW-Authenticate") != basicChallenge {
		t.Errorf("the first answer has no challenge: %v", ping.Header)
	}
	f.want(f.ask("POST /v2/"+host+"/app/blobs/uploads/"), 405, `"UNSUPPORTED","message":"hither: the mirror serves only pulls`)
	f.want(f.ask("GET /v2/_catalog"), 404, "UNSUPPORTED")
	f.want(f.ask("GET /v2/"+host+"/app/../../admin/manifests/v1"), 400, "NAME_INVALID")
	f.want(f.ask("GET /v2/"+host+"/app/manifests/.."), 400, "TAG_INVALID")
	f.want(f.ask("GET /v2/"+host+"/app/manifests/sha256:12"), 400, "DIGEST_INVALID")
	f.want(f.ask("GET /v2/"+host+"/app/referrers/v1"), 400, "DIGEST_INVALID")
	f.want(f.ask("GET /v2/app/manifests/v1?ns="+host+"/path"), 400, "not HOST")
	f.want(f.ask("GET /v2/app/manifests/v1?ns=127.0.0.1:1"), 403, "--origin http://127.0.0.1:1")
	f.want(f.ask("GET /v2/alpine/manifests/v1?ns=docker.io"), 403, "--origin https://registry-1.docker.io")
}

func TestManifestsAndBlobsHaveRanges(t *testing.T) {
	f, host := newRegistryFixture(t, serveDigits)
	for _, path := range []string{"manifests/v1", "manifests/" + digitsDigest, "blobs/" + digitsDigest} {
		target := " /v2/a/blobs/b/" + path + "?ns=" + host
		f.want(f.ask("GET"+target, "Range: bytes=7-"), 206, "789")
		f.want(f.ask("GET"+target, `If-None-Match: "`+digitsDigest+`"`), 304, "")
		if head := f.ask("HEAD" + target); head.ContentLength != 10 || head.Header.Get("Docker-Content-Digest") != digitsDigest {
			t.Errorf("%s has %v", path, head.Header)
		}
	}
}

func TestABlobOfNoKnownSizeIsPassedOnAndChecked(t *testing.T) {
	f, host := newRegistryFixture(t, func(w http.ResponseWriter, _ *http.Request) {
		_ = http.NewResponseController(w).Flush()
		fmt.Fprint(w, digits)
	})
	f.want(f.ask("GET /v2/"+host+"/app/blobs/"+digitsDigest), 200, digits)
	if body, err := io.ReadAll(f.ask("GET /v2/" + host + "/app/blobs/sha256:" + strings.Repeat("0", 64)).Body); err == nil {
		t.Errorf("the wrong bytes %q came to a proper end", body)
	}
}

func TestTheNextPageOfAListIsAtTheMirror(t *testing.T) {
	f, host := newRegistryFixture(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Link", `<http://`+r.Host+r.URL.Path+`?last=b&n=2>; rel="next"`)
		fmt.Fprintf(w, "<%s>", r.RequestURI)
	})
	for _, list := range []string{"/app/tags/list", "/app/referrers/" + digitsDigest} {
		for asked, next := range map[string]string{
			"/v2/" + host + list + "?n=2":    "/v2/" + host + list + "?last=b&n=2",
			"/v2" + list + "?n=2&ns=" + host: "/v2" + list + "?last=b&n=2&ns=" + strings.ReplaceAll(host, ":", "%3A"),
		} {
			reply := f.ask("GET " + asked)
			f.want(reply, 200, "</v2"+list+"?n=2>")
			if link := reply.Header.Get("Link"); link != "<"+next+`>; rel="next"` {
				t.Errorf("%s has the link %s", asked, link)
			}
		}
	}
}

func TestARefusalIsPassedOnInTheRegistrysForm(t *testing.T) {
	const own, theirChallenge = `{"errors":[{"code":"DENIED","message":"ask Bob"}]}`, `Bearer realm="https://tokens.example"`
	f, host := newRegistryFixture(t, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case strings.Contains(r.URL.Path, "denied"):
			http.Error(w, own, http.StatusForbidden)
		case strings.Contains(r.URL.Path, "expired"):
			w.Header().Set("WWW-Authenticate", theirChallenge)
			w.WriteHeader(http.StatusUnauthorized)
		default:
			http.NotFound(w, r)
		}
	})
	f.want(f.ask("GET /v2/"+host+"/denied/manifests/v1", "Authorization: Bearer a"), 403, own)
	f.want(f.ask("GET /v2/"+host+"/denied/manifests/v1"), 403, "DENIED")
	f.want(f.ask("GET /v2/"+host+"/gone/blobs/"+digitsDigest), 404, "BLOB_UNKNOWN")
	if got := f.ask("GET /v2/"+host+"/expired/manifests/v1", "Authorization: Bearer a").Header.Get("WWW-Authenticate"); got != theirChallenge {
		t.Errorf("a client with a token of its own is challenged with %q", got)
	}
}
