package mirror

import (
	"context"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"hither/internal/content"
	"hither/internal/core/origins"
	"hither/internal/origin"
)

// aWaitingTransfer is a Fetcher that asks the origin for its first reader only, and gives no reader a byte.
type aWaitingTransfer struct{ asked atomic.Bool }

func (f *aWaitingTransfer) Open(ctx context.Context, object origin.Object, from, to int64) (io.ReadCloser, error) {
	if !f.asked.Swap(true) {
		_, _ = object.Origin.Get(ctx, origin.Range{From: from, To: to})
	}
	source, feed := io.Pipe()
	context.AfterFunc(ctx, func() { feed.CloseWithError(ctx.Err()) })
	return source, nil
}

func TestALongRateLimitOnTheBytesIsAStatusEachTime(t *testing.T) {
	for _, path := range []string{"/url/HOST/a", "/v2/HOST/app/blobs/" + digitsDigest, "/hf/HOST" + weightsPath} {
		t.Run(path[1:3], func(t *testing.T) {
			t.Parallel()
			f := newURLFixture(t, &aWaitingTransfer{}, func(w http.ResponseWriter, r *http.Request) {
				w.Header().Set("X-Repo-Commit", strings.Repeat("a", 40))
				if r.Header.Get("Range") != "bytes=0-9" {
					serveDigits(w, r)
					return
				}
				w.Header().Set("Retry-After", "200")
				w.WriteHeader(http.StatusTooManyRequests)
			})
			for range 2 {
				reply := f.ask("GET " + strings.Replace(path, "HOST", strings.TrimPrefix(f.base, "/url/"), 1))
				if reply.StatusCode != http.StatusTooManyRequests {
					t.Fatalf("the status is %d", reply.StatusCode)
				}
				wait := reply.Header.Get("Retry-After")
				if wait == "" || strings.HasSuffix(reply.Header.Get("RateLimit"), ";r=0;t="+wait) != strings.HasPrefix(path, "/hf/") {
					t.Errorf("the headers are %v", reply.Header)
				}
			}
		})
	}
}

func TestTheStatusWaitsOutAShortLimitButNotForEver(t *testing.T) {
	for name, c := range map[string]struct {
		busy            bool
		wait, firstByte time.Duration
		refused         bool
	}{
		"a short limit":          {true, 10 * time.Second, 11 * time.Second, false},
		"a limit with no end":    {true, 0, time.Hour, true},
		"a member brings it":     {true, time.Hour, time.Millisecond, false},
		"an origin that is slow": {false, 0, time.Hour, false},
	} {
		synctest.Test(t, func(t *testing.T) {
			s, b, began := &server{busy: newBusyBlobs()}, &body{begun: make(chan struct{})}, time.Now()
			if c.busy {
				s.busy.waits.Add(content.ID{}, busyWait{origin.Error{Fault: origins.Busy}, began.Add(c.wait)})
			}
			defer time.AfterFunc(c.firstByte, func() { close(b.begun) }).Stop()
			if err := s.awaitFirstByte(b, content.ID{}, firstByteWait); (err != nil) != c.refused || time.Since(began) > firstByteWait {
				t.Errorf("%s gives %v after %v", name, err, time.Since(began))
			}
		})
	}
}
