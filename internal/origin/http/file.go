package http

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"sync/atomic"

	"hither/internal/core/origins"
	"hither/internal/origin"
	"hither/internal/transport/failover"
)

// maxReplicaTries is how many connections must lead to another version before a file counts as changed.
// Replicas behind one address may give the same bytes different ETags. With three of them, chosen at
// random, this many tries all miss the right one less than once in 600 times.
const maxReplicaTries = 16

// ErrChanged is wrapped by the error of a read that found another version of its file.
var ErrChanged = errors.New("the file has changed")

// A File is one version of one file on a server.
type File struct {
	Size    int64
	Version Version
	// Request returns a GET for the whole file, with the caller's credentials. If renew is set, the
	// server has just answered the last one with 401, so a new token is needed. It may be called
	// from several goroutines at once, and for as long as the file is being read.
	Request func(ctx context.Context, renew bool) (*http.Request, error)
}

// Origin returns the origin that has f as its file 0. It remembers where a redirect led, such as to a
// signed URL, and asks f's own URL again once that is refused.
func (c *Client) Origin(f File) origin.Origin { return &fileOrigin{client: c, file: f} }

type fileOrigin struct {
	client *Client
	file   File
	// place, if set, is where redirects must lead, as placeOf gives it. A version means nothing elsewhere.
	place string

	// shortcut is the request that the redirects last ended with, or nil.
	shortcut atomic.Pointer[http.Request]
	// singleUse says that the server's redirects are good only for the request that got them.
	singleUse atomic.Bool
}

func (*fileOrigin) Addr() netip.Addr { return netip.Addr{} }

// CloseIdle does nothing, since the connections are shared with the client's other files.
func (*fileOrigin) CloseIdle() {}

// Avoid also forgets the shortcut, unless its answers are checked by their version.
func (o *fileOrigin) Avoid(server netip.AddrPort) {
	o.client.demote(server)
	if o.file.Version == (Version{}) {
		o.shortcut.Store(nil)
	}
}

func (o *fileOrigin) Get(ctx context.Context, r origin.Range) (origin.Answer, error) {
	ctx, trace := failover.Traced(ctx)
	for try := 1; ; try++ {
		answer, err := o.get(ctx, r)
		if err == nil {
			answer.Server = trace.Addr()
			return answer, nil
		}
		if !errors.Is(err, ErrChanged) || try == maxReplicaTries {
			explained := *explainRead(err)
			explained.Server = trace.Addr()
			return origin.Answer{}, &explained
		}
		o.client.demote(trace.Addr())
		o.client.CloseIdleConnections()
	}
}

func explainRead(err error) *origin.Error {
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return refusal.Explain()
	}
	if errors.Is(err, ErrChanged) {
		return &origin.Error{Fault: origins.BadFile, Message: err.Error(), Cause: ErrChanged}
	}
	return origin.Explain(err)
}

// get takes the shortcut if there is one that works, and otherwise begins at the file's own URL.
func (o *fileOrigin) get(ctx context.Context, r origin.Range) (origin.Answer, error) {
	shortcut := o.shortcut.Load()
	if shortcut == nil {
		return o.getFromStart(ctx, r)
	}
	answer, err := o.ask(ctx, shortcut, r)
	if !mayHaveExpired(ctx, err) {
		return answer, err
	}
	o.shortcut.CompareAndSwap(shortcut, nil)
	if explainRead(err).Fault != origins.BadFile || errors.Is(err, ErrChanged) {
		return o.getFromStart(ctx, r)
	}
	if renewed := o.renewShortcut(ctx, redirectsBefore(shortcut)); renewed != nil {
		answer, err = o.ask(ctx, renewed, r)
		if !mayHaveExpired(ctx, err) {
			return answer, err
		}
		o.singleUse.Store(explainRead(err).Fault == origins.BadFile && !errors.Is(err, ErrChanged))
	}
	return o.getFromStart(ctx, r)
}

// mayHaveExpired reports whether a new redirect might help where a shortcut gave err.
func mayHaveExpired(ctx context.Context, err error) bool {
	return err != nil && ctx.Err() == nil && explainRead(err).Fault != origins.Busy
}

func redirectsBefore(req *http.Request) (n int) {
	for ; req.Response != nil; req = req.Response.Request {
		n++
	}
	return n
}

// renewShortcut follows so many redirects from the file's own URL, and returns the request that comes
// next, or nil. It asks for no range, since a signed URL may be good only for the range that got it.
func (o *fileOrigin) renewShortcut(ctx context.Context, redirects int) *http.Request {
	req, err := o.file.Request(ctx, false)
	for ; err == nil && redirects > 0; redirects-- {
		var reply *http.Response
		reply, err = o.client.RoundTrip(req)
		if err != nil {
			return nil
		}
		if !isRedirect(reply) {
			Discard(reply)
			return nil
		}
		req, err = follow(reply)
	}
	if err != nil {
		return nil
	}
	return req
}

// getFromStart asks the file's own URL, and once more with a new token if it must.
func (o *fileOrigin) getFromStart(ctx context.Context, r origin.Range) (origin.Answer, error) {
	for renew := false; ; renew = true {
		req, err := o.file.Request(ctx, renew)
		if err != nil {
			return origin.Answer{}, err
		}
		answer, err := o.ask(ctx, req, r)
		refusal, refused := errors.AsType[*Refusal](err)
		if renew || !refused || refusal.Status != http.StatusUnauthorized {
			return answer, err
		}
	}
}

// ask sends req for a range, and remembers where it led if the answer is good.
func (o *fileOrigin) ask(ctx context.Context, req *http.Request, r origin.Range) (origin.Answer, error) {
	req = copyOf(ctx, req)
	req.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", r.From, r.To-1))
	req.Header.Set("Accept-Encoding", "identity")
	o.file.Version.require(req.Header)
	reply, err := o.client.Do(req)
	if err != nil {
		return origin.Answer{}, err
	}
	got, err := o.rangeIn(reply, r)
	if err != nil {
		Discard(reply)
		return origin.Answer{}, err
	}
	o.remember(reply)
	return origin.Answer{Range: got, Body: reply.Body, Proxied: isProxied(reply.Request)}, nil
}

func (o *fileOrigin) remember(reply *http.Response) {
	if reply.Request.Response != nil && !o.singleUse.Load() {
		o.shortcut.Store(reply.Request)
	}
}

// rangeIn returns the range of the file that a reply holds, or says why the reply is of no use.
func (o *fileOrigin) rangeIn(reply *http.Response, asked origin.Range) (origin.Range, error) {
	host, code := reply.Request.URL.Host, reply.StatusCode
	changed := fmt.Errorf("%w on %s since the read began", ErrChanged, host)
	switch {
	case code == http.StatusPreconditionFailed:
		return asked, changed
	case code != http.StatusOK && code != http.StatusPartialContent:
		return asked, &Refusal{Host: host, Status: code, Header: reply.Header}
	case IsEncoded(reply):
		return asked, origin.BadFilef("%s sent the file compressed, though it was asked not to", host)
	case o.isErrorPage(reply):
		return asked, &origin.Error{Fault: origins.Unavailable, Message: host + " sent a web page in place of the file"}
	case !o.file.Version.matches(reply.Header) || o.place != "" && o.place != placeOf(reply.Request):
		return asked, changed
	}
	got, size := origin.Range{File: asked.File, To: o.file.Size}, reply.ContentLength
	if header := reply.Header.Get("Content-Range"); code == http.StatusPartialContent {
		var ok bool
		got.From, got.To, size, ok = parseRange(header)
		// Some servers limit the length of a range, so an earlier end is accepted.
		if !ok || got.From != asked.From || got.To > asked.To || reply.ContentLength >= 0 && reply.ContentLength != got.To-got.From {
			return got, origin.BadFilef("%s answered with another part of the file than was asked for", host)
		}
	} else if header != "" && size != o.file.Size {
		return got, origin.BadFilef("%s sent a part of the file as if it were the whole", host)
	}
	if size >= 0 && size != o.file.Size {
		return got, origin.BadFilef("the file has %d bytes on %s, and should have %d", size, host, o.file.Size)
	}
	return got, nil
}

// isErrorPage reports whether a reply is a web page with status 200, as some servers send while they
// are overloaded. A page that has a version may be the file itself, and is judged by that version.
func (o *fileOrigin) isErrorPage(reply *http.Response) bool {
	hasVersion := o.file.Version != Version{} && VersionIn(reply.Header) != Version{}
	return reply.StatusCode == http.StatusOK && isWebPage(reply) && reply.ContentLength != o.file.Size && !hasVersion
}
