package serve

import (
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"testing"

	"hither/internal/base/serve/servetest"
)

func TestConnectionsLeftOpenLockNobodyOut(t *testing.T) {
	const maxConnections = 8
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		_, _ = io.WriteString(w, "hello")
		if r.URL.Path == "/stream" {
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		}
	})
	for name, sent := range map[string]string{
		"silent":        "",
		"half a header": "GET / HTTP/1.1\r\nHo",
		"answered":      "GET / HTTP/1.1\r\nHost: a\r\n\r\n",
		"half a body":   "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nhalf",
		"a stream":      "GET /stream HTTP/1.1\r\nHost: a\r\n\r\n",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			inner, err := net.Listen("tcp", "127.0.0.1:0")
			if err != nil {
				t.Fatal(err)
			}
			l := &servetest.CountingListener{Listener: inner}
			var serving sync.WaitGroup
			t.Cleanup(serving.Wait)
			serving.Go(func() { _ = HTTP(t.Context(), l, handler, nil, maxConnections, slog.New(slog.DiscardHandler)) })
			for range 3 * maxConnections {
				conn, err := net.Dial("tcp", l.Addr().String())
				if err != nil {
					t.Fatal(err)
				}
				defer conn.Close()
				_, _ = io.WriteString(conn, sent)
			}

			// The server's own timeouts must not be what lets the newcomer in.
			ctx, cancel := context.WithTimeout(t.Context(), headerTimeout)
			defer cancel()
			request, _ := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+l.Addr().String(), nil)
			response, err := http.DefaultClient.Do(request)
			if err != nil {
				t.Fatalf("a newcomer was locked out: %v", err)
			}
			response.Body.Close()
			if most := l.Most.Load(); most > maxConnections+1 {
				t.Errorf("%d connections were open at once, want %d and one that waits", most, maxConnections)
			}
		})
	}
}
