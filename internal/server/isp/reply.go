package isp

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"hither/internal/wire/alto"
)

// A reply is the body of a resource, in pieces.
type reply struct {
	parts [][]byte
	etag  string // empty if a client may not cache the reply
}

func replyOf(body []byte) reply { return reply{parts: [][]byte{body}} }

func jsonReply[T any](message T) (reply, error) {
	body, err := json.Marshal(message)
	return replyOf(append(body, '\n')), err
}

// A refusal is an error for which ALTO has no code. It is sent as plain text with an HTTP status.
type refusal struct {
	status        int
	why           string
	header, value string // a response header that goes with the status, if any
}

func (r *refusal) Error() string { return r.why }

func refuse(status int, format string, args ...any) *refusal {
	return &refusal{status: status, why: fmt.Sprintf(format, args...)}
}

func (r *refusal) with(header, value string) *refusal {
	r.header, r.value = header, value
	return r
}

func writeError(w http.ResponseWriter, err error) (status int) {
	if wrong, ok := errors.AsType[*alto.Error](err); ok {
		return writeJSON(w, http.StatusBadRequest, alto.MediaError, wrong)
	}
	r, _ := errors.AsType[*refusal](err)
	r = cmp.Or(r, refuse(http.StatusInternalServerError, "%v", err))
	if r.header != "" {
		w.Header().Set(r.header, r.value)
	}
	http.Error(w, r.why, r.status)
	return r.status
}

func writeJSON[T any](w http.ResponseWriter, status int, mediaType string, message T) int {
	w.Header().Set("Content-Type", mediaType)
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(message) // It fails only if the client has gone.
	return status
}
