package http

import (
	"fmt"
	"net/http"

	"hither/internal/content"
	"hither/internal/core/origins"
	"hither/internal/origin"
	"hither/internal/wire/retry"
)

// rangeIn returns the range of f that a reply holds, or says why the reply is of no use. ETags
// are ignored, since servers give the same bytes different ones, and the piece hashes decide.
func rangeIn(reply *http.Response, asked origin.Range, f content.File) (origin.Range, error) {
	got, size := origin.Range{File: asked.File, To: f.Size}, reply.ContentLength
	header := reply.Header.Get("Content-Range")
	switch code := reply.StatusCode; {
	case code == http.StatusOK && header == "": // The reply holds the whole file.
	case code == http.StatusOK || code == http.StatusPartialContent: // Some servers send a range with status 200.
		var ok bool
		got.From, got.To, size, ok = parseRange(header)
		if !ok || got.From > asked.From || got.To <= asked.From {
			return got, fmt.Errorf("it answered with another part of %s than was asked for", origin.NameOf(f))
		}
	default:
		return got, statusError(reply, f)
	}
	switch {
	case size < 0 || size == f.Size:
		return got, nil
	case isWebPage(reply):
		return got, origin.BadFilef("it sent a web page of %d bytes in place of %s, which has %d", size, origin.NameOf(f), f.Size)
	}
	return got, origin.BadFilef("%s has %d bytes on the server and %d in the torrent, so it has changed", origin.NameOf(f), size, f.Size)
}

// statusError says whether a status is about the server or about the file.
func statusError(reply *http.Response, f content.File) error {
	code := reply.StatusCode
	err := &origin.Error{
		Fault: origins.Unavailable, RetryAfter: retry.After(reply.Header),
		Message: statusLine(code),
	}
	switch code {
	case http.StatusRequestedRangeNotSatisfiable:
		return origin.BadFilef("%s is shorter on the server than the %d bytes in the torrent, so it has changed", origin.NameOf(f), f.Size)
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		err.Fault = origins.Busy
	case http.StatusRequestTimeout, http.StatusBadGateway, http.StatusGatewayTimeout:
	default:
		if err.RetryAfter <= 0 {
			return origin.BadFilef("%v for %s", err, origin.NameOf(f))
		}
	}
	return err
}
