// Package hub reads from Hugging Face, and from other model hubs that speak its protocol.
//
// A hub holds git repositories. [Hub.Commit] finds the commit that a branch is at, [Hub.List] lists
// that commit's files, and [Hub.File] gives one of them as an [origin.Object]. [Hub.Call] makes any
// other call of the hub's API.
package hub

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"hither/internal/base/text"
	"hither/internal/origin"
	web "hither/internal/origin/http"
	"hither/internal/wire/redirect"
)

// maxRedirects is well above the three that a real hub needs for a renamed repository's file.
const maxRedirects = 10

// A Hub is one caller's view of a hub. It is safe for concurrent use.
type Hub struct {
	Client *web.Client
	// Lookups shares the questions of a caller who has no credentials.
	Lookups origin.Lookups
	// Endpoint is the hub's root, such as https://huggingface.co. It may have a path.
	Endpoint *url.URL
	// Authorization is the caller's header of that name, such as "Bearer hf_x", or is empty.
	Authorization string
	// Patience is how long one question waits for a hub that is busy or limits our rate.
	Patience time.Duration
}

// A Refusal is the answer of a hub that gives nothing, such as for a gated repository.
type Refusal struct{ *web.Refusal }

// Unwrap returns the answer as any server's refusal.
func (r Refusal) Unwrap() error { return r.Refusal }

// Code returns the hub's word for the cause, such as GatedRepo or RevisionNotFound, if it gave one.
func (r Refusal) Code() string { return r.Header.Get("X-Error-Code") }

func (r Refusal) Error() string {
	message := r.Refusal.Error()
	if cause := r.Header.Get("X-Error-Message"); cause != "" {
		message += ": " + text.Printable(fmt.Sprintf("%.300s", cause))
	}
	if wait := r.Explain().RetryAfter; wait > 0 {
		message += fmt.Sprintf(" (it asks for a wait of %v)", wait)
	}
	return message
}

// A request is what is asked of the hub, apart from the credentials.
type request struct {
	method string
	url    *url.URL
	// A POST has a body of the type bodyType.
	bodyType string
	body     []byte
}

// locate returns the URL of an escaped path below the endpoint. The path may have a query.
func (h Hub) locate(path string) (*url.URL, error) {
	u, err := url.Parse(strings.TrimSuffix(h.Endpoint.String(), "/") + path)
	if err != nil {
		return nil, h.fault("cannot be asked for %.200q, which is not a URL's path", path)
	}
	return u, nil
}

// prepare returns r with the caller's credentials, unless a redirect has led it to another server.
func (h Hub) prepare(ctx context.Context, r request) (*http.Request, error) {
	req, err := http.NewRequestWithContext(ctx, r.method, r.url.String(), bytes.NewReader(r.body))
	if err != nil {
		return nil, origin.Explain(err)
	}
	if r.bodyType != "" {
		req.Header.Set("Content-Type", r.bodyType)
	}
	if h.Authorization != "" && redirect.SameServer(h.Endpoint, r.url) {
		req.Header.Set("Authorization", h.Authorization)
	}
	return req, nil
}

// follow makes a request and follows its redirects, up to the first answer that is none or that
// isLast accepts. It gives isLast every answer, with the URL that the answer redirects to, or nil.
func (h Hub) follow(ctx context.Context, r request, isLast func(reply *http.Response, next *url.URL) bool) (*http.Response, error) {
	for range maxRedirects + 1 {
		reply, err := h.send(ctx, r)
		if err != nil {
			return nil, err
		}
		var next *url.URL
		if reply.StatusCode >= http.StatusMultipleChoices {
			next, err = reply.Location()
			if err != nil {
				web.Discard(reply)
				return nil, h.fault("redirects to something that is not a URL")
			}
		}
		if isLast(reply, next) || next == nil {
			return reply, nil
		}
		web.Discard(reply)
		r.url = next
	}
	return nil, h.fault("redirected more than %d times", maxRedirects)
}

// send makes one request, and repeats it while the hub is busy and our patience lasts.
func (h Hub) send(ctx context.Context, r request) (*http.Response, error) {
	reply, err := web.SendPatiently(ctx, h.Patience, func() (*http.Response, error) {
		req, err := h.prepare(ctx, r)
		if err != nil {
			return nil, err
		}
		return h.Client.RoundTrip(req)
	})
	if refusal, ok := errors.AsType[*web.Refusal](err); ok {
		return nil, Refusal{refusal}
	}
	return reply, err
}

// fault returns the error for an answer that is of no use. The message goes on from the hub's name.
func (h Hub) fault(format string, args ...any) error {
	return origin.BadFilef("%s %s", h.Endpoint.Host, fmt.Sprintf(format, args...))
}
