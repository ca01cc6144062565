package oci

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/http/httpguts"

	"hither/internal/origin"
	web "hither/internal/origin/http"
)

const (
	// maxTokenAge is how long a token is used, however long it is good for. A password that has been
	// revoked must not go on working through a token that we keep.
	maxTokenAge = 15 * time.Second
	// maxTokenReply bounds a token server's answer. The longest real tokens have a few kilobytes.
	maxTokenReply = 64 << 10
)

// A login is how an account proves itself: the registry's latest challenge, and the token that meets it.
type login struct {
	// fetching is held while a token is fetched, so that requests at the same time share one.
	fetching chan struct{}

	mu        sync.Mutex
	challenge challenge
	token     token
}

type token struct {
	authorization string
	until         time.Time
}

func (l *login) state() (challenge, token) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.challenge, l.token
}

// challenged records a 401 to a request that had this Authorization header.
func (l *login) challenged(c challenge, refused string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.challenge = c
	if l.token.authorization == refused {
		l.token = token{}
	}
}

// bearer returns the Authorization header with a token that is still good, and calls fetch if there is none.
func (l *login) bearer(ctx context.Context, fetch func(context.Context, challenge) (token, error)) (string, error) {
	select {
	case l.fetching <- struct{}{}:
		defer func() { <-l.fetching }()
	case <-ctx.Done():
		return "", context.Cause(ctx)
	}
	c, held := l.state()
	if time.Now().Before(held.until) {
		return held.authorization, nil
	}
	fresh, err := fetch(ctx, c)
	if err != nil {
		return "", err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.token = fresh
	return fresh.authorization, nil
}

// authorization returns the Authorization header for the next request to the registry, or nothing.
func (r *Repository) authorization(ctx context.Context) (string, error) {
	switch c, _ := r.account.login.state(); {
	case r.credentials.Token != "":
		return "Bearer " + r.credentials.Token, nil
	case c.scheme == bearer:
		return r.account.login.bearer(ctx, r.fetchToken)
	case c.scheme == basic && r.credentials.hasPassword():
		return web.BasicAuth(r.credentials.Username, r.credentials.Password), nil
	}
	return "", nil
}

func (r *Repository) fetchToken(ctx context.Context, c challenge) (token, error) {
	req, err := r.tokenRequest(ctx, c)
	if err != nil {
		return token{}, err
	}
	asked := time.Now()
	reply, err := r.web.Do(req)
	if err != nil {
		return token{}, err
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		return token{}, tokenRefusal(reply)
	}
	var granted struct {
		Token       string      `json:"token"`
		AccessToken string      `json:"access_token"`
		ExpiresIn   json.Number `json:"expires_in"`
	}
	err = json.NewDecoder(io.LimitReader(reply.Body, maxTokenReply)).Decode(&granted)
	secret := cmp.Or(granted.AccessToken, granted.Token)
	if err != nil || secret == "" || !httpguts.ValidHeaderFieldValue(secret) {
		return token{}, origin.Unavailablef("%s, the token server of %s, answered with no token", req.URL.Host, r.host)
	}
	life := maxTokenAge
	if seconds, _ := granted.ExpiresIn.Float64(); seconds > 0 && seconds < 2*maxTokenAge.Seconds() {
		life = time.Duration(seconds * float64(time.Second) / 2) // The other half is for the requests that carry it.
	}
	return token{"Bearer " + secret, asked.Add(life)}, nil
}

// tokenRefusal returns a token server's refusal as the registry's. Its body stays behind, since it may
// quote the request. OAuth 2 answers a bad refresh token with 400.
func tokenRefusal(reply *http.Response) *web.Refusal {
	refusal := &web.Refusal{Host: reply.Request.URL.Host, Status: reply.StatusCode, Header: waitHeaders(reply.Header)}
	switch {
	case refusal.Status == http.StatusBadRequest:
		refusal.Status = http.StatusUnauthorized
	case refusal.Status < http.StatusBadRequest:
		refusal.Status = http.StatusBadGateway
	}
	return refusal
}

// tokenRequest returns a GET as Docker's token protocol has it, or the POST of OAuth 2 for an identity token.
func (r *Repository) tokenRequest(ctx context.Context, c challenge) (*http.Request, error) {
	realm, err := url.Parse(c.realm)
	if err != nil || !realm.IsAbs() {
		return nil, origin.Unavailablef("%s names a token server that is not a URL", r.host)
	}
	if r.server.Scheme == "https" && realm.Scheme != "https" && !r.credentials.anonymous() {
		return nil, origin.Unavailablef("%s uses TLS but its token server %s does not, so the credentials were not sent", r.host, realm.Host)
	}
	scopes := strings.Fields(cmp.Or(c.scope, "repository:"+r.name+":pull"))
	if r.credentials.IdentityToken != "" {
		form := url.Values{
			"grant_type": {"refresh_token"}, "refresh_token": {r.credentials.IdentityToken},
			"client_id": {"hither"}, "service": {c.service}, "scope": {strings.Join(scopes, " ")},
		}.Encode()
		req := newRequest(ctx, http.MethodPost, realm, http.Header{"Content-Type": {"application/x-www-form-urlencoded"}})
		req.Body, req.ContentLength = io.NopCloser(strings.NewReader(form)), int64(len(form))
		return req, nil
	}
	req := newRequest(ctx, http.MethodGet, realm, nil)
	query := realm.Query()
	query["scope"] = append(query["scope"], scopes...)
	if c.service != "" {
		query.Set("service", c.service)
	}
	if r.credentials.hasPassword() {
		query.Set("account", r.credentials.Username)
		req.SetBasicAuth(r.credentials.Username, r.credentials.Password)
	}
	realm.RawQuery = query.Encode()
	return req, nil
}
