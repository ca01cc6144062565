package http

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"hither/internal/base/sleep"
	"hither/internal/base/text"
	"hither/internal/content"
	"hither/internal/origin"
)

// maxProbeWait is how long a probe waits for a busy server. Some clients wait only 10 s for a header.
const maxProbeWait = 4 * time.Second

// rangeRefusals are the statuses with which a server may refuse a request only for its Range.
var rangeRefusals = []int{http.StatusBadRequest, http.StatusNotAcceptable, http.StatusNotImplemented}

// A Resource is what a plain URL holds for one caller: a blob, or an answer that cannot be shared.
type Resource struct {
	Object origin.Object
	// Header is the origin's description of the Object, with its type and its validators.
	Header http.Header
	// Unshared is set in place of the others if the answer has no size or no version, is empty or
	// compressed, or must not be stored, or if the server refuses ranges. It answers the caller's own
	// request. The caller must close it.
	Unshared *http.Response
}

// Resolve asks the origin what a GET would give, with the request's own credentials. The request's range
// and conditions matter only to an unshared answer. If the origin refuses, the error is a [*Refusal].
func (c *Client) Resolve(req *http.Request) (Resource, error) {
	whole := copyOf(req.Context(), req)
	maps.DeleteFunc(whole.Header, func(name string, _ []string) bool { return slices.Contains(Conditions, name) })
	reply, settled, err := c.probeSettled(whole)
	if refusal, ok := errors.AsType[*Refusal](err); ok && slices.Contains(rangeRefusals, refusal.Status) {
		reply, err = c.Do(req) //nolint:bodyclose // The caller closes it.
		return Resource{Unshared: reply}, err
	}
	if err != nil {
		return Resource{}, err
	}
	if size := SizeIn(reply); settled && size > 0 && size <= content.MaxBlobSize && mayShare(reply) {
		Discard(reply)
		return Resource{Object: c.objectOf(whole, reply, size), Header: reply.Header}, nil
	}
	if reply.StatusCode == http.StatusPartialContent || reply.StatusCode == http.StatusRequestedRangeNotSatisfiable {
		Discard(reply)         // It answers the probe's range, and not the caller's.
		reply, err = c.Do(req) //nolint:bodyclose // The caller closes it.
	}
	return Resource{Unshared: reply}, err
}

// probeSettled is like probe, and also reports whether the next change to the file will change its
// version. A time has steps of one second, as has the ETag that nginx makes of it. So if the file
// changed in this very second, it is probed again in the next.
func (c *Client) probeSettled(whole *http.Request) (_ *http.Response, settled bool, err error) {
	first, err := c.probe(whole)
	if err != nil {
		return nil, false, err
	}
	wait := untilSettled(first.Header)
	if wait == 0 || SizeIn(first) <= 0 || !mayShare(first) {
		return first, wait == 0, nil
	}
	Discard(first)
	if !sleep.For(whole.Context(), wait) {
		return nil, false, context.Cause(whole.Context())
	}
	second, err := c.probe(whole)
	if err != nil {
		return nil, false, err
	}
	// Some servers always give the present time, beside an ETag that does not depend on it.
	timeless := VersionIn(first.Header).matches(second.Header) && first.Header.Get("Last-Modified") != second.Header.Get("Last-Modified")
	return second, timeless || untilSettled(second.Header) == 0, nil
}

// untilSettled returns how long the server's clock may still show the second of the file's last change.
func untilSettled(h http.Header) time.Duration {
	modified, err := http.ParseTime(h.Get("Last-Modified"))
	if err != nil {
		return 0
	}
	now, err := http.ParseTime(h.Get("Date"))
	if err != nil {
		now = time.Now().Truncate(time.Second)
	}
	// Servers read their clock only now and then, so the Date may be a second behind. A time further
	// ahead was set by hand, and the next change will not repeat it.
	if ahead := modified.Sub(now); ahead >= 0 && ahead <= time.Second {
		return ahead + time.Second
	}
	return 0
}

// probe asks for a file's first byte. A HEAD would not do, since a presigned URL is good for one method.
func (c *Client) probe(whole *http.Request) (*http.Response, error) {
	ctx := whole.Context()
	req := copyOf(ctx, whole)
	req.Header.Set("Range", "bytes=0-0")
	return SendPatiently(ctx, maxProbeWait, func() (*http.Response, error) { return c.Do(req) })
}

// SizeIn returns the size of the file from the answer to a request for its first byte, or -1.
func SizeIn(reply *http.Response) int64 {
	header := reply.Header.Get("Content-Range")
	if reply.StatusCode == http.StatusOK && header == "" {
		return reply.ContentLength
	}
	if start, _, size, ok := parseRange(header); ok && start == 0 && reply.StatusCode == http.StatusPartialContent {
		return size
	}
	return -1
}

func mayShare(reply *http.Response) bool {
	return VersionIn(reply.Header) != Version{} && !IsEncoded(reply) &&
		!slices.Contains(listIn(reply.Header, "Cache-Control"), "no-store") && !slices.Contains(listIn(reply.Header, "Vary"), "*")
}

// objectOf returns the object that a probe has found. Its blob is named by the URL that was asked for and by
// the version. A time or a counter can be the same for two files, so the name also has all else that may
// have chosen the file: where the URL led, as with /latest, and who asked.
func (c *Client) objectOf(whole *http.Request, probed *http.Response, size int64) origin.Object {
	version := VersionIn(probed.Header)
	source := &fileOrigin{client: c, file: File{
		Size: size, Version: version,
		Request: func(ctx context.Context, _ bool) (*http.Request, error) { return whole.WithContext(ctx), nil },
	}}
	source.remember(probed)
	if !version.isDigest() {
		source.place = placeOf(probed.Request)
	}
	chosenBy := listIn(probed.Header, "Vary")
	// A user who could have the URL lead to a server of their own could claim another's digest there.
	redirected := probed.Request.Response != nil
	if !version.isDigest() || redirected || slices.Contains(listIn(probed.Header, "Cache-Control"), "private") {
		chosenBy = append(chosenBy, "authorization", "cookie")
	}
	variant := valuesOf(c.complete(whole.Context(), whole).Header, chosenBy)
	return origin.Object{
		Name:   text.Printable(fmt.Sprintf("%.300s", whole.URL.Host+whole.URL.EscapedPath())),
		Blob:   content.BlobByVersion(unsigned(whole.URL), fmt.Sprintf("%q %q %q", version, source.place, variant), size),
		Origin: source,
	}
}

// valuesOf returns those of the named headers that a request has, each followed by its values. It leaves
// out what does not choose a file: Accept-Encoding, since no encoded answer is shared, the loopHeader, which
// differs on each member, and an Accept that takes anything, which is the same as none.
func valuesOf(request http.Header, names []string) (list []string) {
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		values := request.Values(name)
		takesAnything := name == "accept" && slices.Equal(values, []string{"*/*"})
		if len(values) > 0 && name != "accept-encoding" && !strings.EqualFold(name, loopHeader) && !takesAnything {
			list = append(append(list, name), values...)
		}
	}
	return list
}
