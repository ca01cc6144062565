package http

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"strings"

	"hither/internal/core/origins"
	"hither/internal/origin"
	"hither/internal/wire/retry"
)

const (
	// maxRefusal is the most that is kept of a refusal's body. Real ones are a few lines.
	maxRefusal = 64 << 10
	// maxDiscard is the longest unwanted body that is read to keep its connection.
	maxDiscard = 4 << 10
)

var contentRange = regexp.MustCompile(`^bytes[ =](\d{1,18})-(\d{1,18})/(\d{1,18}|\*)$`)

// A Refusal is an origin's answer that gives no content, such as a 401 or a 404. The mirror passes it on.
type Refusal struct {
	Host   string
	Status int
	Header http.Header
	Body   []byte
}

// ReadRefusal returns a reply as a Refusal, and closes it. A body that is cut or very long is left out.
func ReadRefusal(reply *http.Response) *Refusal {
	defer reply.Body.Close()
	refusal := &Refusal{Host: reply.Request.URL.Host, Status: reply.StatusCode, Header: reply.Header}
	body, err := io.ReadAll(io.LimitReader(reply.Body, maxRefusal+1))
	if err == nil && len(body) <= maxRefusal {
		refusal.Body = body
	}
	return refusal
}

func (r *Refusal) Error() string { return r.Host + " answered " + statusLine(r.Status) }

// Explain says whether the refusal is about the server or about the file, and how long to wait.
func (r *Refusal) Explain() *origin.Error {
	err := &origin.Error{Fault: origins.BadFile, Message: r.Error(), RetryAfter: retry.After(r.Header)}
	switch {
	case r.Status == http.StatusTooManyRequests || r.Status == http.StatusServiceUnavailable || err.RetryAfter > 0:
		err.Fault, err.RetryAfter = origins.Busy, cmp.Or(err.RetryAfter, retry.Reset(r.Header))
	case r.Status == http.StatusRequestTimeout || r.Status >= http.StatusInternalServerError:
		err.Fault = origins.Unavailable
	}
	return err
}

// Discard closes a reply whose body is not wanted. A short one is read, so that its connection can be used again.
func Discard(reply *http.Response) {
	if reply.ContentLength >= 0 && reply.ContentLength <= maxDiscard {
		_, _ = io.Copy(io.Discard, reply.Body) // At worst the connection is lost.
	}
	reply.Body.Close()
}

func statusLine(code int) string {
	return strings.TrimSpace(fmt.Sprintf("HTTP %d %s", code, http.StatusText(code)))
}

func isWebPage(reply *http.Response) bool {
	return strings.HasPrefix(reply.Header.Get("Content-Type"), "text/html")
}

// IsEncoded reports whether a reply's body is something other than the file's own bytes, such as their gzip.
func IsEncoded(reply *http.Response) bool {
	for _, coding := range listIn(reply.Header, "Content-Encoding") {
		if coding != "identity" {
			return true
		}
	}
	return false
}

// listIn returns the elements of a header that is a list, in lower case.
func listIn(h http.Header, name string) []string {
	return strings.Fields(strings.ToLower(strings.ReplaceAll(strings.Join(h.Values(name), ","), ",", " ")))
}

// parseRange reads a Content-Range. The end is exclusive, and the size is -1 if it is not given.
func parseRange(header string) (start, end, size int64, ok bool) {
	m := contentRange.FindStringSubmatch(header)
	if m == nil {
		return 0, 0, 0, false
	}
	start, _ = strconv.ParseInt(m[1], 10, 64) // The pattern allows only numbers that fit.
	last, _ := strconv.ParseInt(m[2], 10, 64)
	size, err := strconv.ParseInt(m[3], 10, 64)
	if err != nil {
		size = -1
	}
	return start, last + 1, size, start <= last && (size < 0 || last < size)
}
