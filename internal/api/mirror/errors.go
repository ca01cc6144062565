package mirror

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"strconv"
	"time"

	"hither/internal/base/text"
	"hither/internal/core/origins"
	"hither/internal/origin"
	web "hither/internal/origin/http"
	"hither/internal/origin/oci"
)

// A statusError is an error of the mirror's own that says which status to answer with.
type statusError struct {
	status  int
	message string
}

func (e *statusError) Error() string { return e.message }

func errorf(status int, format string, args ...any) error {
	return &statusError{status, fmt.Sprintf(format, args...)}
}

// statusOf returns the status that stands for an error.
func statusOf(err error) int {
	if own, ok := errors.AsType[*statusError](err); ok {
		return own.status
	}
	if errors.Is(err, web.ErrBadHost) || errors.Is(err, oci.ErrBadName) || errors.Is(err, oci.ErrBadTag) || errors.Is(err, oci.ErrBadDigest) {
		return http.StatusBadRequest
	}
	switch origin.Explain(err).Fault {
	case origins.Forbidden:
		return http.StatusForbidden
	case origins.Busy:
		return http.StatusTooManyRequests // Unlike 503, containerd tries this again.
	default:
		return http.StatusBadGateway
	}
}

// fail answers with an error. An origin's refusal is passed on, and any other error is one line of text.
func (s *server) fail(w http.ResponseWriter, r *http.Request, err error) {
	if r.Context().Err() != nil {
		abort()
	}
	extendDeadline(w)
	if refusal, ok := errors.AsType[*web.Refusal](err); ok {
		if isForRegistry(r) {
			passOnAsRegistry(w, r, refusal)
		} else {
			passOn(w, refusal)
		}
		return
	}
	status, cause := statusOf(err), text.Printable(err.Error())
	if wait := origin.Explain(err).RetryAfter; wait > 0 {
		seconds := strconv.Itoa(int(math.Ceil(wait.Seconds())))
		w.Header().Set("Retry-After", seconds)
		if isForHub(r) { // This is where huggingface_hub looks for the wait.
			w.Header().Set("RateLimit", `"resolvers";r=0;t=`+seconds)
		}
	}
	if status == http.StatusMethodNotAllowed {
		w.Header().Set("Allow", "GET, HEAD")
	}
	// Many clients show only the status, and then the log is the one place that has the cause.
	if status == http.StatusForbidden || status == http.StatusBadGateway {
		s.warn("the mirror could not serve a request", "status", status, "cause", cause)
	}
	if isForRegistry(r) {
		failAsRegistry(w, r, status, err, cause)
		return
	}
	http.Error(w, "hither: "+cause, status)
}

// warn logs at most one warning a minute, since any client can cause them. The rest are for debugging.
func (s *server) warn(message string, args ...any) {
	if s.warnings.Due(time.Now()) {
		s.Log.Warn(message, args...)
	} else {
		s.Log.Debug(message, args...)
	}
}
