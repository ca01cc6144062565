package http

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"hither/internal/core/origins"
	"hither/internal/origin"
)

// alphabetAt returns the origin of the alphabet at a server.
func alphabetAt(t *testing.T, version Version, handler http.HandlerFunc) origin.Origin {
	s := startServer(t, handler)
	return clientFor(t, s.URL).Origin(File{Size: int64(len(alphabet)), Version: version, Request: func(ctx context.Context, renew bool) (*http.Request, error) {
		return requestFor(t, s.URL, fmt.Sprint("Authorization: renewed=", renew)).WithContext(ctx), nil
	}})
}

func TestOnlyTheBytesThatWereAskedForAreTaken(t *testing.T) {
	for _, c := range []struct {
		status  int
		headers []string
		body    string
		fault   origins.Fault
		want    string // It is the bytes, or words of the error.
	}{
		{206, []string{"Content-Range: bytes 2-5/26"}, "cdef", origins.NoFault, "cdef"},
		{206, []string{"Content-Range: bytes 2-3/*"}, "cd", origins.NoFault, "cd"},
		{200, nil, alphabet, origins.NoFault, alphabet},
		{206, []string{"Content-Range: bytes 0-3/26"}, "abcd", origins.BadFile, "another part"},
		{206, []string{"Content-Range: bytes 2-5/26"}, alphabet, origins.BadFile, "another part"},
		{206, nil, "cdef", origins.BadFile, "another part"},
		{206, []string{"Content-Range: bytes 2-5/27"}, "cdef", origins.BadFile, "has 27 bytes"},
		{206, []string{"Content-Range: bytes 2-5/26", "Content-Encoding: gzip"}, "cdef", origins.BadFile, "compressed"},
		{200, []string{"Content-Range: bytes 2-5/26"}, "cdef", origins.BadFile, "as if it were the whole"},
		{200, []string{"Transfer-Encoding: chunked", "Content-Type: text/html"}, "Slow down", origins.Unavailable, "a web page"},
		{200, nil, "slow down", origins.BadFile, "has 9 bytes"},
		{404, nil, alphabet, origins.BadFile, "HTTP 404"},
		{500, nil, alphabet, origins.Unavailable, "HTTP 500"},
		{503, nil, alphabet, origins.Busy, "HTTP 503"},
	} {
		got, err := readRange(t.Context(), alphabetAt(t, Version{}, func(w http.ResponseWriter, _ *http.Request) {
			setHeaders(w.Header(), c.headers...)
			w.WriteHeader(c.status)
			fmt.Fprint(w, c.body)
		}), 2, 6)
		if c.fault != origins.NoFault {
			wantFault(t, err, c.fault, c.want)
		} else if got != c.want || err != nil {
			t.Errorf("%d %v gives %q, %v", c.status, c.headers, got, err)
		}
	}
}

func TestABusyServerSaysHowLongToWait(t *testing.T) {
	for header, status := range map[string]int{"Retry-After: 7": 403, `RateLimit: "api";r=0;t=7`: 429} {
		_, err := readRange(t.Context(), alphabetAt(t, Version{}, func(w http.ResponseWriter, _ *http.Request) {
			setHeaders(w.Header(), header)
			w.WriteHeader(status)
		}), 0, 1)
		wantFault(t, err, origins.Busy, "HTTP 4")
		if wait := origin.Explain(err).RetryAfter; wait != 7*time.Second {
			t.Errorf("%s gives a wait of %v", header, wait)
		}
	}
}

func TestATokenIsRenewedOnce(t *testing.T) {
	var revoked atomic.Bool
	o := alphabetAt(t, Version{}, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "renewed=true" || revoked.Load() {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		serveFile(w, r, alphabet)
	})
	wantRange(t, o, 0, 2, "ab")
	revoked.Store(true)
	_, err := readRange(t.Context(), o, 0, 2)
	wantFault(t, err, origins.BadFile, "HTTP 401")
}

// A signer redirects to signed URLs, which expire when its epoch ends.
type signer struct {
	epoch, signed atomic.Int32
	// binds returns what a URL that is signed for a Range is good for, or nothing if it is good for any.
	binds func(asked string) string
}

func (s *signer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	query, epoch, asked := r.URL.Query(), fmt.Sprint(s.epoch.Load()), r.Header.Get("Range")
	switch {
	case r.URL.Path != "/cdn":
		s.signed.Add(1)
		http.Redirect(w, r, "/cdn?"+url.Values{"expires": {epoch}, "range": {s.binds(asked)}}.Encode(), http.StatusFound)
	case query.Get("expires") != epoch || query.Get("range") != "" && query.Get("range") != asked:
		w.WriteHeader(http.StatusForbidden)
	default:
		serveFile(w, r, alphabet)
	}
}

func TestASignedURLIsUsedForAsLongAsItWorks(t *testing.T) {
	for name, c := range map[string]struct {
		binds  func(string) string
		signed int32
	}{
		"for any range":         {func(string) string { return "" }, 2},
		"for the range, if any": {func(asked string) string { return asked }, 3},
		"for one request":       {func(asked string) string { return cmp.Or(asked, "none") }, 11},
	} {
		s := &signer{binds: c.binds}
		o := alphabetAt(t, Version{}, s.ServeHTTP)
		for i := range int64(10) {
			s.epoch.Store(int32(i / 5))
			wantRange(t, o, i, i+2, alphabet[i:i+2])
		}
		if got := s.signed.Load(); got != c.signed {
			t.Errorf("with URLs that are good %s, 10 ranges took %d of them, want %d", name, got, c.signed)
		}
	}
}

func TestReplicasAreTriedBeforeAFileCountsAsChanged(t *testing.T) {
	var mu sync.Mutex
	replicaOf := map[string]int{} // Connections go to three replicas in turn.
	o := alphabetAt(t, Version{ETag: `"2"`}, func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		if _, known := replicaOf[r.RemoteAddr]; !known {
			replicaOf[r.RemoteAddr] = len(replicaOf) % 3
		}
		serveFile(w, r, alphabet, fmt.Sprintf(`ETag: "%d"`, replicaOf[r.RemoteAddr]))
	})
	wantRange(t, o, 1, 3, "bc")
	wantRange(t, o, 3, 5, "de")
}

func TestAnotherVersionIsNeverRead(t *testing.T) {
	for _, version := range []Version{{ETag: `"old"`}, {LastModified: longAgo.Add(-time.Hour).Format(http.TimeFormat)}} {
		for _, obeys := range []bool{true, false} {
			_, err := readRange(t.Context(), alphabetAt(t, version, func(w http.ResponseWriter, r *http.Request) {
				if r.Header.Get("If-Match")+r.Header.Get("If-Unmodified-Since") != version.String() {
					t.Errorf("the request has no condition for %v", version)
				}
				if !obeys {
					r.Header = http.Header{"Range": r.Header["Range"]}
				}
				serveFile(w, r, alphabet, `ETag: "new"`)
			}), 0, 2)
			wantFault(t, err, origins.BadFile, "has changed")
			if !errors.Is(err, ErrChanged) {
				t.Errorf("%v is not ErrChanged", err)
			}
		}
	}
}
