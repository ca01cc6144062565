package native

import (
	"encoding/json"
	"errors"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"hither/internal/daemon"
)

var statusByKind = map[daemon.ErrorKind]int{
	daemon.Invalid:  http.StatusUnprocessableEntity,
	daemon.NotFound: http.StatusNotFound,
	daemon.Conflict: http.StatusConflict,
}

// statusOf returns the status and the message for an error of the daemon. An error that is no
// refusal is the daemon's own failure. The caller has the token, so it is told the cause of that too.
func statusOf(err error) (status int, message string) {
	if refusal, ok := errors.AsType[*daemon.Error](err); ok {
		return statusByKind[refusal.Kind], refusal.Message
	}
	return http.StatusInternalServerError, err.Error()
}

// writeProblem answers with an error in the format that huma uses (RFC 9457).
func writeProblem(w http.ResponseWriter, status int, detail string) {
	w.Header().Set("Content-Type", "application/problem+json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(huma.NewError(status, detail)) // This fails only if the caller has gone.
}
