package native

import (
	"context"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"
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

func TestACallWaitsForABusyDaemonAndNotForAFrozenOne(t *testing.T) {
	for _, frozen := range []bool{false, true} {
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
					if frozen {
						<-r.Context().Done()
					} else if r.URL.Path != HealthPath {
						time.Sleep(time.Hour)
						_, _ = w.Write([]byte("7"))
					}
				}))
			}()
			told := 0
			got, err := Get[int](t.Context(), &Client{Base: "http://daemon", Waiting: func() { told++ }}, "/slow")
			synctest.Wait()
			if told != 1 || !frozen && got != 7 || frozen && (err == nil || !strings.Contains(err.Error(), "may be frozen")) {
				t.Errorf("frozen %v: got %d and %v, after %d notes", frozen, got, err, told)
			}
		})
	}
}
