package native

import (
	"context"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"hither/internal/daemon"
)

// pipeListener is a listener whose connections live in memory, so that time can be simulated.
type pipeListener chan net.Conn

func (p pipeListener) Accept() (net.Conn, error) {
	if conn, open := <-p; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}
func (pipeListener) Close() error   { return nil }
func (pipeListener) Addr() net.Addr { return new(net.TCPAddr) }

func TestACallWaitsForABusyDaemonAndNotForAFrozenOrStuckOne(t *testing.T) {
	for health, want := range map[string]string{
		"ok": "", "the daemon cannot store its state": "", "frozen": "may be frozen", daemon.ErrStuck.Error(): "says that it is stuck",
	} {
		synctest.Test(t, func(t *testing.T) {
			listener, usual := make(pipeListener), httpClient
			defer close(listener)
			httpClient = &http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: func(context.Context, string, string) (net.Conn, error) {
				near, far := net.Pipe()
				listener <- far
				return near, nil
			}}}
			defer func() { httpClient = usual }()
			go func() {
				_ = http.Serve(listener, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					switch {
					case health == "frozen" || want != "" && r.URL.Path != HealthPath:
						<-r.Context().Done()
					case r.URL.Path != HealthPath:
						time.Sleep(time.Hour)
						_, _ = w.Write([]byte("7"))
					case health != "ok":
						http.Error(w, health, http.StatusServiceUnavailable)
					}
				}))
			}()
			told := 0
			got, err := Get[int](t.Context(), &Client{Base: "http://daemon", Waiting: func() { told++ }}, "/slow")
			synctest.Wait()
			if told != 1 || want == "" && got != 7 || want != "" && (err == nil || !strings.Contains(err.Error(), want)) {
				t.Errorf("%s: got %d and %v, after %d notes", health, got, err, told)
			}
		})
	}
}
