package mirror

import (
	"math"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var (
	oneRange  = regexp.MustCompile(`^(?i:bytes)=\s*(\d*)-(\d*)$`)
	entityTag = regexp.MustCompile(`(W/)?"[^"]*"|[^\s,]+`)
)

// A plan is the status of an answer, and the bytes of the object that it holds.
type plan struct {
	status   int
	from, to int64
}

// planAnswer applies a request's conditions and range to an object with this header, in the order of
// RFC 9110, section 13.2.2. http.ServeContent does the same, but sends the status before it reads a byte.
func planAnswer(r *http.Request, object http.Header, size int64) plan {
	asked, etag := r.Header, object.Get("ETag")
	// modifiedSince reports whether the object is newer than the time in a header, if both times are known.
	modifiedSince := func(name string) (newer, known bool) {
		modified, unknown := http.ParseTime(object.Get("Last-Modified"))
		since, malformed := http.ParseTime(asked.Get(name))
		return modified.After(since), unknown == nil && malformed == nil
	}
	if tags := asked.Get("If-Match"); tags != "" {
		if !listsTag(tags, etag, strongMatch) {
			return plan{status: http.StatusPreconditionFailed}
		}
	} else if newer, known := modifiedSince("If-Unmodified-Since"); known && newer {
		return plan{status: http.StatusPreconditionFailed}
	}
	if tags := asked.Get("If-None-Match"); tags != "" {
		if listsTag(tags, etag, weakMatch) {
			return plan{status: http.StatusNotModified}
		}
	} else if newer, known := modifiedSince("If-Modified-Since"); known && !newer {
		return plan{status: http.StatusNotModified}
	}
	if held := asked.Get("If-Range"); held != "" && !strongMatch(held, etag) && held != object.Get("Last-Modified") {
		return plan{http.StatusOK, 0, size}
	}
	return planRange(asked.Get("Range"), size)
}

func strongMatch(a, b string) bool { return a == b && !strings.HasPrefix(a, "W/") }

func weakMatch(a, b string) bool { return strings.TrimPrefix(a, "W/") == strings.TrimPrefix(b, "W/") }

func listsTag(list, etag string, match func(a, b string) bool) bool {
	return list == "*" || slices.ContainsFunc(entityTag.FindAllString(list, -1), func(tag string) bool { return match(tag, etag) })
}

// planRange reads a Range header. One that is malformed or has several ranges gets the whole object, as RFC 9110 allows.
func planRange(header string, size int64) plan {
	whole := plan{http.StatusOK, 0, size}
	match := oneRange.FindStringSubmatch(header)
	if match == nil || match[1] == "" && match[2] == "" {
		return whole
	}
	first, last := offset(match[1]), offset(match[2])
	if match[1] == "" {
		first, last = max(size-last, 0), math.MaxInt64
	}
	switch {
	case last < first:
		return whole
	case first >= size:
		return plan{status: http.StatusRequestedRangeNotSatisfiable}
	}
	return plan{http.StatusPartialContent, first, min(last, size-1) + 1}
}

// offset reads a range's digits. If there are none or too many, the offset is beyond any object's end.
func offset(digits string) int64 {
	n, err := strconv.ParseInt(digits, 10, 64)
	if err != nil {
		return math.MaxInt64
	}
	return n
}
