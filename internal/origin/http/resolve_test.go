package http

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"hither/internal/core/origins"
	"hither/internal/origin"
)

const digestTag = `ETag: "c3fcd3d76192e4007dfb496cca67e13b"`

func mustResolve(t *testing.T, c *Client, req *http.Request) origin.Object {
	t.Helper()
	resource, err := c.Resolve(req)
	if err != nil || resource.Unshared != nil {
		t.Fatalf("%s gives %+v, %v; want an object", req.URL, resource, err)
	}
	return resource.Object
}

func TestCallersShareABlobOnlyIfTheyMustGetTheSameBytes(t *testing.T) {
	const ann, bob = "Authorization: ann", "Authorization: bob"
	for _, c := range []struct {
		answer  []string
		queries [2]string
		headers [2]string
		same    bool
	}{
		{nil, [2]string{"a=1&X-Amz-Signature=1&X-Amz-Credential=k&X-Amz-Date=1", "X-Amz-Credential=j&a=1&X-Amz-Signature=2"}, [2]string{}, true},
		{nil, [2]string{"X-Goog-Signature=1&X-Goog-Credential=k&X-Goog-Expires=9", ""}, [2]string{}, true},
		{nil, [2]string{"sv=1&sig=1&se=1&sp=r", "sv=1&sig=2&se=2"}, [2]string{}, true},
		{nil, [2]string{"Expires=1&Signature=1&Key-Pair-Id=k", "Policy=2&Signature=2&Key-Pair-Id=k"}, [2]string{}, true},
		{nil, [2]string{"sv=1&sig=1&versionid=1", "sv=1&sig=1&versionid=2"}, [2]string{}, false},
		{nil, [2]string{"X-Amz-Signature=1&X-Amz-Credential=k&x-id=GetObject&x-amz-checksum-mode=ENABLED", ""}, [2]string{}, true},
		{nil, [2]string{"sv=1&sig=1&sduoid=ann&skdutid=1", "sv=1&sig=2&sduoid=bob"}, [2]string{}, true},
		{[]string{"Vary: CDN-Loop, User-Agent, Accept-Encoding"}, [2]string{}, [2]string{ann, ann}, true},
		{[]string{"Vary: Accept"}, [2]string{}, [2]string{"Accept: */*", "X-Other: 1"}, true},
		{nil, [2]string{"se=1", "se=2"}, [2]string{}, false},
		{nil, [2]string{}, [2]string{ann, ann}, true},
		{nil, [2]string{}, [2]string{ann, bob}, false},
		{[]string{`ETag: "5e0be100-1a"`}, [2]string{}, [2]string{ann, bob}, false},
		{[]string{digestTag}, [2]string{}, [2]string{ann, bob}, true},
		{[]string{digestTag, "Vary: Origin, Authorization"}, [2]string{}, [2]string{ann, bob}, false},
		{[]string{digestTag, "Cache-Control: private"}, [2]string{}, [2]string{ann, bob}, false},
		{nil, [2]string{}, [2]string{"Accept: a", "Accept: b"}, true},
		{[]string{"Vary: Accept"}, [2]string{}, [2]string{"Accept: a", "Accept: b"}, false},
	} {
		s := startServer(t, func(w http.ResponseWriter, r *http.Request) { serveFile(w, r, alphabet, c.answer...) })
		var objects [2]origin.Object
		for i := range objects {
			objects[i] = mustResolve(t, clientFor(t, s.URL), requestFor(t, s.URL+"/f?"+c.queries[i], cmp.Or(c.headers[i], "Accept: */*")))
		}
		if same := objects[0].Blob == objects[1].Blob; same != c.same || !strings.HasSuffix(objects[0].Name, "/f") {
			t.Errorf("%+v gives %+v", c, objects)
		}
	}
}

func TestALinkIsNamedByWhereItLeads(t *testing.T) {
	var release, signed, oldest atomic.Int32
	s := startServer(t, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/latest":
			http.Redirect(w, r, fmt.Sprintf("/v%d?token=%d", release.Load(), signed.Add(1)), http.StatusFound)
		case r.URL.Path < fmt.Sprint("/v", oldest.Load()):
			http.NotFound(w, r)
		default:
			serveFile(w, r, r.URL.Path, `ETag: "same"`)
		}
	})
	c := clientFor(t, s.URL)
	first := mustResolve(t, c, requestFor(t, s.URL+"/latest"))
	if mustResolve(t, c, requestFor(t, s.URL+"/latest")).Blob != first.Blob {
		t.Error("a new token made a new blob")
	}
	release.Store(1)
	if mustResolve(t, c, requestFor(t, s.URL+"/latest")).Blob == first.Blob {
		t.Error("a new target made no new blob")
	}
	wantRange(t, first.Origin, 0, 3, "/v0")
	oldest.Store(1)
	_, err := readRange(t.Context(), first.Origin, 0, 3)
	wantFault(t, err, origins.BadFile, "has changed")
}

func TestWhatCannotBeSharedAnswersTheCallersOwnRequest(t *testing.T) {
	for name, c := range map[string]struct {
		handler  http.HandlerFunc
		want     string
		requests int32
	}{
		"no-store": {func(w http.ResponseWriter, r *http.Request) {
			serveFile(w, r, alphabet, "Cache-Control: private,No-Store")
		}, "cd", 2},
		"gzip":  {func(w http.ResponseWriter, r *http.Request) { serveFile(w, r, alphabet, "Content-Encoding: gzip") }, "cd", 2},
		"empty": {func(w http.ResponseWriter, r *http.Request) { serveFile(w, r, "") }, "", 1},
		"weak ETag": {func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("ETag", `W/"a"`)
			fmt.Fprint(w, alphabet)
		}, alphabet, 1},
		"refuses ranges": {func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Range") == "bytes=0-0" {
				w.WriteHeader(http.StatusNotImplemented)
				return
			}
			serveFile(w, r, alphabet)
		}, "cd", 2},
		"no size": {func(w http.ResponseWriter, _ *http.Request) {
			setHeaders(w.Header(), digestTag, "Transfer-Encoding: chunked")
			fmt.Fprint(w, alphabet)
		}, alphabet, 1},
	} {
		var requests atomic.Int32
		s := startServer(t, func(w http.ResponseWriter, r *http.Request) {
			requests.Add(1)
			c.handler(w, r)
		})
		resource, err := clientFor(t, s.URL).Resolve(requestFor(t, s.URL, "Range: bytes=2-3"))
		if err != nil || resource.Unshared == nil {
			t.Fatalf("%s gives %+v, %v", name, resource, err)
		}
		got, _ := io.ReadAll(resource.Unshared.Body)
		resource.Unshared.Body.Close()
		if string(got) != c.want || requests.Load() != c.requests {
			t.Errorf("%s gives %q after %d requests, want %q after %d", name, got, requests.Load(), c.want, c.requests)
		}
	}
}

func TestAProbeDoesNotWaitForAWholeFile(t *testing.T) {
	s := startServer(t, func(w http.ResponseWriter, r *http.Request) {
		setHeaders(w.Header(), digestTag, "Content-Length: 1000000000")
		http.NewResponseController(w).Flush()
		<-r.Context().Done()
	})
	if size := mustResolve(t, clientFor(t, s.URL), requestFor(t, s.URL)).Blob.Size; size != 1e9 {
		t.Errorf("the size is %d", size)
	}
}

func TestAVersionCountsOnlyOnceItsSecondHasPassed(t *testing.T) {
	for name, c := range map[string]struct {
		etag     string
		modified func(probe int) int // It gives the second of the last change. Probe n comes in second n.
		shared   bool
	}{
		"just written":   {"", func(int) int { return 1 }, true},
		"always written": {"", func(probe int) int { return probe }, false},
		"time is noise":  {`"a"`, func(probe int) int { return probe }, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			second := func(n int) string { return longAgo.Add(time.Duration(n) * time.Second).Format(http.TimeFormat) }
			var probes atomic.Int32
			s := startServer(t, func(w http.ResponseWriter, _ *http.Request) {
				n := int(probes.Add(1))
				setHeaders(w.Header(), "ETag: "+c.etag, "Date: "+second(n), "Last-Modified: "+second(c.modified(n)))
				fmt.Fprint(w, alphabet)
			})
			resource, err := clientFor(t, s.URL).Resolve(requestFor(t, s.URL))
			if err != nil || probes.Load() != 2 || (resource.Unshared == nil) != c.shared {
				t.Errorf("%d probes give %+v, %v", probes.Load(), resource, err)
			}
			if resource.Unshared != nil {
				Discard(resource.Unshared)
			}
		})
	}
}

func TestAProbeWaitsOnlyBrieflyForABusyServer(t *testing.T) {
	var requests atomic.Int32
	s := startServer(t, func(w http.ResponseWriter, r *http.Request) {
		if requests.Add(1) == 2 {
			serveFile(w, r, alphabet)
			return
		}
		w.Header().Set("Retry-After", r.URL.RawQuery)
		http.Error(w, "later", http.StatusTooManyRequests)
	})
	c := clientFor(t, s.URL)
	mustResolve(t, c, requestFor(t, s.URL))
	_, err := c.Resolve(requestFor(t, s.URL+"?60"))
	if refusal, ok := errors.AsType[*Refusal](err); !ok || string(refusal.Body) != "later\n" || requests.Load() != 3 {
		t.Errorf("%d requests give %v", requests.Load(), err)
	}
}
