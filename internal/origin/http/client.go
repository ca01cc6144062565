package http

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"hither/internal/core/origins"
	"hither/internal/origin"
	"hither/internal/transport"
	"hither/internal/wire/redirect"
)

// maxBodySilence is how long a server may owe us bytes of a body and send none.
const maxBodySilence = time.Minute

// loopHeader marks a client's requests, so that its own mirror knows them if they come back (RFC 8586).
const loopHeader = "CDN-Loop"

// publicHeaders are those that go along when a redirect leads to another server. Any other may be a credential.
var publicHeaders = append([]string{"Accept", "Accept-Encoding", "User-Agent"}, Conditions...)

// ClientConfig says what a [Client] may call, and how.
type ClientConfig struct {
	Dialer transport.Dialer
	// UserAgent is sent with the requests that have none.
	UserAgent string
	Policy    Policy
	// Own are the addresses that this process serves HTTP on. They are never called, whatever the policy says.
	Own []netip.AddrPort
}

// A Client makes requests to origins, and keeps its connections for later ones. It never decompresses a
// body. Unless the request's context has ended, its errors are of type [*origin.Error], and so name no
// part of a URL but its server. It is safe for concurrent use.
type Client struct {
	policy        Policy
	userAgent     string
	mark          string // It is the value of the loopHeader.
	named, public *pool
}

// NewClient returns a client. It opens no connection until it is used.
func NewClient(cfg ClientConfig) *Client {
	return &Client{
		policy: cfg.Policy, userAgent: cmp.Or(cfg.UserAgent, "Hither"), mark: "hither-" + strings.ToLower(rand.Text()),
		named: newPool(cfg.Dialer, byName, cfg.Own), public: newPool(cfg.Dialer, ifPublic, cfg.Own),
	}
}

// Policy returns what the client may call.
func (c *Client) Policy() Policy { return c.policy }

// With returns a client that may also call the server of u. The two share their connections.
func (c *Client) With(u *url.URL) *Client {
	wider := *c
	wider.policy = c.policy.With(u)
	return &wider
}

// Sent reports whether a request that a server of ours has received came from this client.
func (c *Client) Sent(r *http.Request) bool {
	return slices.Contains(listIn(r.Header, loopHeader), c.mark)
}

// CloseIdleConnections closes the connections that no request is using.
func (c *Client) CloseIdleConnections() {
	c.named.closeIdle()
	c.public.closeIdle()
}

// demote has new connections try a server's other addresses first.
func (c *Client) demote(addr netip.AddrPort) {
	c.named.dialer.Demote(addr)
	c.public.dialer.Demote(addr)
}

// RoundTrip makes one request, and follows no redirect. It implements [http.RoundTripper], so a
// library that is given the client as its transport obeys the policy too.
func (c *Client) RoundTrip(req *http.Request) (*http.Response, error) {
	if err := c.policy.Check(req.URL); err != nil {
		if req.Body != nil {
			req.Body.Close()
		}
		return nil, err
	}
	ctx, cancel := context.WithCancelCause(req.Context())
	reply, err := c.poolFor(req.URL).roundTrip(c.complete(ctx, req))
	if err != nil {
		cancel(nil)
		return nil, cmp.Or(context.Cause(req.Context()), explain(err, serverOf(req.URL)))
	}
	reply.Request, reply.Body = req, &watchedBody{body: reply.Body, cancel: cancel}
	return reply, nil
}

func (c *Client) poolFor(u *url.URL) *pool {
	if c.policy.grantFor(serverOf(u)) > ifPublic {
		return c.named
	}
	return c.public
}

// complete returns a copy of req with the headers that every request has.
func (c *Client) complete(ctx context.Context, req *http.Request) *http.Request {
	req = copyOf(ctx, req)
	req.Header.Set("User-Agent", cmp.Or(req.UserAgent(), c.userAgent))
	req.Header.Set("Accept-Encoding", cmp.Or(req.Header.Get("Accept-Encoding"), "identity"))
	req.Header.Set(loopHeader, c.mark)
	if user := req.URL.User; user != nil && req.Header.Get("Authorization") == "" {
		password, _ := user.Password()
		req.SetBasicAuth(user.Username(), password)
	}
	return req
}

// copyOf returns a copy of req whose headers may be set.
func copyOf(ctx context.Context, req *http.Request) *http.Request {
	req = req.Clone(ctx)
	if req.Header == nil {
		req.Header = http.Header{}
	}
	return req
}

func explain(err error, s server) error {
	if refused, ok := errors.AsType[addressError](err); ok {
		return refused.explain(s)
	}
	explained := origin.Explain(err)
	if explained.Fault == origins.Unavailable {
		explained.Message = fmt.Sprintf("no answer from %s: %s", s, explained.Message)
	}
	return explained
}

// Do makes a request, and follows the redirects of a GET or a HEAD. Credentials stay behind once a
// redirect leads to another server. The reply's Request is the last that was made, and its Response is
// the redirect that led to it, if one did.
func (c *Client) Do(req *http.Request) (*http.Response, error) {
	for range maxRedirects + 1 {
		reply, err := c.RoundTrip(req)
		if err != nil || !isRedirect(reply) {
			return reply, err
		}
		req, err = follow(reply)
		if err != nil {
			return nil, err
		}
	}
	return nil, origin.BadFilef("%s redirected more than %d times", serverOf(req.URL), maxRedirects)
}

func isRedirect(reply *http.Response) bool {
	switch reply.StatusCode {
	case http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther, http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		method := cmp.Or(reply.Request.Method, http.MethodGet)
		return reply.Header.Get("Location") != "" && (method == http.MethodGet || method == http.MethodHead)
	}
	return false
}

// follow closes a redirect, and returns the request that it asks for.
func follow(reply *http.Response) (*http.Request, error) {
	Discard(reply)
	last := reply.Request
	target, err := reply.Location()
	if err != nil {
		return nil, origin.BadFilef("%s redirects to something that is not a URL", serverOf(last.URL))
	}
	target.RawQuery = strings.ReplaceAll(target.RawQuery, " ", "%20")
	next := copyOf(last.Context(), last)
	next.URL, next.Host, next.Response = target, "", reply
	if !redirect.SameServer(last.URL, target) {
		maps.DeleteFunc(next.Header, func(name string, _ []string) bool { return !slices.Contains(publicHeaders, name) })
	} else if target.User == nil {
		target.User = last.URL.User
	}
	return next, nil
}

// A watchedBody ends its request if a read brings nothing for too long.
type watchedBody struct {
	body   io.ReadCloser
	cancel context.CancelCauseFunc
}

func (b *watchedBody) Read(p []byte) (int, error) {
	watchdog := time.AfterFunc(maxBodySilence, func() { b.cancel(fmt.Errorf("it sent nothing for %v", maxBodySilence)) })
	defer watchdog.Stop()
	return b.body.Read(p)
}

func (b *watchedBody) Close() error {
	defer b.cancel(nil)
	return b.body.Close()
}
