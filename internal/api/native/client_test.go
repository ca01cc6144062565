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

// pipes is a listener whose connections live in memory, so that time can be simulated.
type pipes chan net.Conn

func (p pipes) Accept() (net.Conn, error) {
	if conn, open := <-p; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}
func (pipes) Close() error   { return nil }
func (pipes) Addr() net.Addr { return new(net.TCPAddr) }

func TestACallWaitsForABusyDaemonAndNotForAFrozenOne(t *testing.T) {
	for _, frozen := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			listener, usual := make(pipes), direct
			defer close(listener)
			direct = &http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: func(context.Context, string, string) (net.Conn, error) {
				near, far := net.Pipe()
				listener <- far
				return near, nil
			}}}
			defer func() { direct = usual }()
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
			if synctest.Wait(); told != 1 || !frozen && got != 7 || frozen && (err == nil || !strings.Contains(err.Error(), "may be frozen")) {
				t.Errorf("frozen %v: got %d and %v, after %d notes", frozen, got, err, told)
			}
		})
	}
}
