package announcer

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"

	"hither/internal/transport/failover"
	"hither/internal/wire/announce"
	"hither/internal/wire/redirect"
	"hither/internal/wire/retry"
)

const (
	// maxReply bounds a reply, packed and unpacked. A thousand peers take under
	// 100 KiB even in dictionary form.
	maxReply = 1 << 20
	// maxRedirects is more than a tracker that has moved needs.
	maxRedirects = 5
)

// overloadStatuses are those with which a server or its proxy turns away any request.
var overloadStatuses = []int{http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout}

type httpProtocol struct {
	dialer    dialer
	userAgent string
	client    http.Client
}

func newHTTPProtocol(d dialer, userAgent string) *httpProtocol {
	conns := d.HTTPTransport()
	conns.DialContext, conns.DisableKeepAlives = d.dialTCP, true // Announces are minutes apart.
	return &httpProtocol{dialer: d, userAgent: userAgent, client: http.Client{Transport: conns, CheckRedirect: redirect.Policy(maxRedirects)}}
}

// proxied reports whether the environment names a proxy for a tracker.
func proxied(tracker *url.URL) bool {
	proxy, _ := http.ProxyFromEnvironment(&http.Request{URL: tracker})
	return proxy != nil
}

func (t *httpProtocol) announce(ctx context.Context, tracker *url.URL, req announce.Request) (announce.Response, error) {
	ctx, trace := failover.Traced(ctx)
	response, err := t.get(ctx, tracker, req)
	if err != nil {
		t.dialer.Demote(trace.Addr())
	}
	return response, err
}

func (t *httpProtocol) get(ctx context.Context, tracker *url.URL, req announce.Request) (announce.Response, error) {
	get, err := http.NewRequestWithContext(ctx, http.MethodGet, req.URL(tracker), nil)
	if err != nil {
		return announce.Response{}, err
	}
	get.Header.Set("User-Agent", t.userAgent)
	get.Header.Set("Accept-Encoding", "gzip")
	reply, err := t.client.Do(get)
	if err != nil {
		return announce.Response{}, err
	}
	defer reply.Body.Close()

	var response announce.Response
	body, err := readBody(reply.Body)
	if err == nil {
		response, err = announce.ParseHTTP(body)
	}
	// A tracker's own reason says more than the status it is sent with.
	if _, refused := errors.AsType[*announce.Refusal](err); refused || reply.StatusCode == http.StatusOK {
		return response, err
	}
	return announce.Response{}, &announce.Refusal{
		Reason:     fmt.Sprintf("HTTP %d %s", reply.StatusCode, http.StatusText(reply.StatusCode)),
		RetryIn:    retry.After(reply.Header),
		Overloaded: slices.Contains(overloadStatuses, reply.StatusCode),
	}
}

func (t *httpProtocol) close() { t.client.CloseIdleConnections() }

// readBody knows gzip by its first bytes, since some trackers do not label it.
func readBody(r io.Reader) ([]byte, error) {
	body, err := readBounded(r)
	if err != nil || !bytes.HasPrefix(body, []byte("\x1f\x8b")) {
		return body, err
	}
	unpacked, err := gzip.NewReader(bytes.NewReader(body))
	if err != nil {
		return nil, fmt.Errorf("unpacking the reply: %w", err)
	}
	return readBounded(unpacked)
}

func readBounded(r io.Reader) ([]byte, error) {
	body, err := io.ReadAll(io.LimitReader(r, maxReply+1))
	if err != nil {
		return nil, fmt.Errorf("reading the reply: %w", err)
	}
	if len(body) > maxReply {
		return nil, fmt.Errorf("the reply is larger than %d MiB, which is the limit", maxReply>>20)
	}
	return body, nil
}
