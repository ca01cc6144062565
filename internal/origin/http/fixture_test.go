package http

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"hither/internal/core/origins"
	"hither/internal/origin"
	"hither/internal/transport"
)

const alphabet = "abcdefghijklmnopqrstuvwxyz"

var longAgo = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)

// onlyLoopback keeps a test on this host even if the policy that it checks is broken.
func onlyLoopback(_, address string, _ syscall.RawConn) error {
	if !netip.MustParseAddrPort(address).Addr().IsLoopback() {
		return errors.New("the test dialled " + address)
	}
	return nil
}

func startServer(t *testing.T, handler http.HandlerFunc) *httptest.Server {
	s := httptest.NewServer(handler)
	t.Cleanup(s.Close)
	return s
}

func policyOf(t *testing.T, values ...string) Policy {
	t.Helper()
	p, err := ParsePolicy(values)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// clientFor returns a client that may call these servers.
func clientFor(t *testing.T, servers ...string) *Client {
	t.Helper()
	c := NewClient(ClientConfig{Dialer: transport.Dialer{Control: onlyLoopback}, Policy: policyOf(t, servers...)})
	t.Cleanup(c.CloseIdleConnections)
	return c
}

// requestFor returns a GET with headers, each of which is written as "Name: value".
func requestFor(t *testing.T, url string, headers ...string) *http.Request {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	setHeaders(req.Header, headers...)
	return req
}

func setHeaders(h http.Header, headers ...string) {
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		h.Set(name, value)
	}
}

// serveFile answers as a good server does, with ranges and conditions.
func serveFile(w http.ResponseWriter, r *http.Request, data string, headers ...string) {
	setHeaders(w.Header(), headers...)
	http.ServeContent(w, r, "", longAgo, bytes.NewReader([]byte(data)))
}

// readRange returns what an origin's answer for a range holds.
func readRange(ctx context.Context, o origin.Origin, from, to int64) (string, error) {
	answer, err := o.Get(ctx, origin.Range{From: from, To: to})
	if err != nil {
		return "", err
	}
	defer answer.Body.Close()
	data, err := io.ReadAll(answer.Body)
	return string(data), err
}

func wantRange(t *testing.T, o origin.Origin, from, to int64, want string) {
	t.Helper()
	if got, err := readRange(t.Context(), o, from, to); got != want || err != nil {
		t.Fatalf("bytes %d to %d are %q, %v; want %q", from, to, got, err, want)
	}
}

func wantFault(t *testing.T, err error, fault origins.Fault, words string) {
	t.Helper()
	if err == nil || origin.Explain(err).Fault != fault || !strings.Contains(err.Error(), words) {
		t.Errorf("got the error %#v, want fault %d with %q", err, fault, words)
	}
}
