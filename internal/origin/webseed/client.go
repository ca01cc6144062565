package webseed

import (
	"net/http"
	"time"

	"hither/internal/wire/redirect"
)

const (
	// silence is how long a server may owe us bytes and send none.
	silence = 30 * time.Second
	// idleFor is how long a connection is kept without a request.
	idleFor = 30 * time.Second
	// dialTimeout allows for two lost SYNs.
	dialTimeout = 10 * time.Second

	maxHeader    = 64 << 10
	maxRedirects = 10
)

func (o *Origin) newClient() *http.Client {
	return &http.Client{
		CheckRedirect: redirect.Policy(maxRedirects),
		Transport: &http.Transport{
			Proxy:                  o.guard.Proxy,
			DialContext:            o.dialer.DialContext,
			DisableCompression:     true,
			MaxIdleConnsPerHost:    maxConns,
			MaxIdleConns:           2 * maxConns,
			IdleConnTimeout:        idleFor,
			TLSHandshakeTimeout:    dialTimeout,
			MaxResponseHeaderBytes: maxHeader,
		},
	}
}
