// Package retry reads how long an HTTP server asks a client to wait before it tries again
// (RFC 9110).
package retry

import (
	"errors"
	"math"
	"net/http"
	"strconv"
	"time"
)

// longest is the longest wait that After returns, for a number or for a date. It is the most
// seconds that fit in 32 bits.
const longest = math.MaxUint32 * time.Second

// After returns the wait that the Retry-After header of a reply asks for, or zero. A date is
// compared with the reply's Date header if there is one, because our clock may differ from the
// server's.
func After(h http.Header) time.Duration {
	value := h.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return time.Duration(seconds) * time.Second
	}
	at, err := http.ParseTime(value)
	if err != nil {
		return 0
	}
	now, err := http.ParseTime(h.Get("Date"))
	if err != nil {
		now = time.Now()
	}
	return min(max(0, at.Sub(now)), longest)
}
