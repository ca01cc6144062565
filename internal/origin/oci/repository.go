package oci

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"net/url"

	"hither/internal/content"
	"hither/internal/origin"
	web "hither/internal/origin/http"
	"hither/internal/wire/redirect"
)

// A Repository is one caller's view of a repository. If the registry refuses a request, the error is
// a [*web.Refusal]. It is safe for concurrent use.
type Repository struct {
	web         *web.Client
	lookups     origin.Lookups
	server      *url.URL
	host, name  string
	credentials Credentials
	account     *account
}

// URL returns the URL of a path below the repository, such as tags/list.
func (r *Repository) URL(path string) *url.URL {
	return &url.URL{Scheme: r.server.Scheme, Host: r.server.Host, Path: "/v2/" + r.name + "/" + path}
}

// Get makes a request whose answer is not shared, such as for a list of tags. The URL must come from
// [Repository.URL]. The caller closes the reply.
func (r *Repository) Get(ctx context.Context, u *url.URL, header http.Header) (*http.Response, error) {
	if err := r.account.limit.await(ctx); err != nil {
		return nil, err
	}
	reply, err := r.send(ctx, http.MethodGet, u, header)
	r.account.limit.observe(err)
	return reply, err
}

// send makes a request, and meets a challenge if one comes. Its reply is a success.
func (r *Repository) send(ctx context.Context, method string, u *url.URL, header http.Header) (*http.Response, error) {
	for retried := false; ; retried = true {
		req, err := r.request(ctx, method, u, header)
		if err != nil {
			return nil, r.asChallenge(err)
		}
		reply, err := r.web.Do(req)
		if err != nil || reply.StatusCode == http.StatusOK || reply.StatusCode == http.StatusPartialContent {
			return reply, err
		}
		refusal := web.ReadRefusal(reply)
		switch {
		case refusal.Status < http.StatusBadRequest:
			return nil, origin.Unavailablef("%v, which is no answer of a registry", refusal)
		case !r.learnChallenge(req, reply) || retried:
			return nil, r.asChallenge(refusal)
		}
	}
}

func (r *Repository) request(ctx context.Context, method string, u *url.URL, header http.Header) (*http.Request, error) {
	authorization, err := r.authorization(ctx)
	if err != nil {
		return nil, err
	}
	req := newRequest(ctx, method, u, header)
	if authorization != "" {
		req.Header.Set("Authorization", authorization)
	}
	return req, nil
}

func newRequest(ctx context.Context, method string, u *url.URL, header http.Header) *http.Request {
	req := &http.Request{Method: method, URL: u, Header: http.Header{}}
	maps.Copy(req.Header, header)
	return req.WithContext(ctx)
}

// learnChallenge records the challenge of a reply, and reports whether the request is worth repeating.
// The challenge of a server to which we were redirected is ignored, as the credentials are not for it.
func (r *Repository) learnChallenge(req *http.Request, reply *http.Response) bool {
	c, sent := challengeIn(reply.Header), req.Header.Get("Authorization")
	if reply.StatusCode != http.StatusUnauthorized || c.scheme == "" || r.credentials.Token != "" || !redirect.SameServer(req.URL, reply.Request.URL) {
		return false
	}
	r.account.login.challenged(c, sent)
	return c.scheme == bearer || sent == "" && r.credentials.hasPassword()
}

// asChallenge turns a 403 to an anonymous caller into a 401, if the registry began by asking for credentials.
// The caller has not seen that challenge, and containerd shows its pull secret only after one.
func (r *Repository) asChallenge(err error) error {
	refusal, refused := errors.AsType[*web.Refusal](err)
	if c, _ := r.account.login.state(); refused && refusal.Status == http.StatusForbidden && r.credentials.anonymous() && c.scheme != "" {
		return &web.Refusal{Host: refusal.Host, Status: http.StatusUnauthorized, Header: http.Header{}}
	}
	return err
}

// object returns the manifest or the blob at u.
func (r *Repository) object(u *url.URL, header http.Header, sum content.Checksum, size int64) origin.Object {
	request := func(ctx context.Context, renew bool) (*http.Request, error) {
		if renew {
			if err := r.renew(ctx, u); err != nil {
				return nil, err
			}
		}
		return r.request(ctx, http.MethodGet, u, header)
	}
	return origin.Object{
		Name:   Reference{r.host, r.name, sum.String()}.String(),
		Blob:   content.BlobByChecksum(web.ServerOf(r.server), sum, size),
		Origin: r.web.Origin(web.File{Size: size, Request: request}),
	}
}

// renew follows a 401 to a GET of u. It drops the token. If another member made the lookup, we have
// seen no challenge yet, and ask for one.
func (r *Repository) renew(ctx context.Context, u *url.URL) error {
	if c, held := r.account.login.state(); c.scheme != "" || r.credentials.Token != "" {
		r.account.login.challenged(c, held.authorization)
		return nil
	}
	req := newRequest(ctx, http.MethodGet, u, nil)
	reply, err := r.web.RoundTrip(req)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	r.learnChallenge(req, reply)
	return nil
}
