package mirror

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"strings"

	"oras.land/oras-go/v2/registry/remote/errcode"

	web "hither/internal/origin/http"
	"hither/internal/origin/oci"
)

var codesByStatus = map[int]string{
	http.StatusBadRequest:       "NAME_INVALID",
	http.StatusUnauthorized:     "UNAUTHORIZED",
	http.StatusForbidden:        "DENIED",
	http.StatusMethodNotAllowed: "UNSUPPORTED",
	http.StatusTooManyRequests:  "TOOMANYREQUESTS",
}

func isForRegistry(r *http.Request) bool { return strings.HasPrefix(r.URL.Path, "/v2/") }

// failAsRegistry answers with an error in the form that a registry gives it.
func failAsRegistry(w http.ResponseWriter, r *http.Request, status int, err error, message string) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Del("Content-Encoding")
	w.WriteHeader(status)
	body := oci.ErrorBody{Errors: []errcode.Error{{Code: codeOf(r, status, err), Message: "hither: " + message}}}
	_ = json.NewEncoder(w).Encode(body) // It fails only if the client has gone.
}

// passOnAsRegistry answers with a registry's refusal. It supplies the body that the refusal of a HEAD
// lacks. A client that has no token of its own is challenged for its password.
func passOnAsRegistry(w http.ResponseWriter, r *http.Request, refusal *web.Refusal) {
	copyHeaders(w.Header(), refusal.Header, answerHeaders...)
	if refusal.Status == http.StatusUnauthorized && (oci.CredentialsOf(r).Token == "" || w.Header().Get("WWW-Authenticate") == "") {
		w.Header().Set("WWW-Authenticate", basicChallenge)
	}
	if oci.ErrorsIn(refusal.Body) == nil {
		failAsRegistry(w, r, refusal.Status, refusal, refusal.Error())
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(refusal.Status)
	_, _ = w.Write(refusal.Body) // It fails only if the client has gone.
}

func codeOf(r *http.Request, status int, err error) string {
	switch {
	case errors.Is(err, oci.ErrBadDigest):
		return "DIGEST_INVALID"
	case errors.Is(err, oci.ErrBadTag):
		return "TAG_INVALID"
	case status != http.StatusNotFound:
		return cmp.Or(codesByStatus[status], "UNKNOWN")
	}
	match := registryPath.FindStringSubmatch(r.URL.Path)
	switch {
	case match == nil:
		return "UNSUPPORTED"
	case match[2] == "manifests":
		return "MANIFEST_UNKNOWN"
	case match[2] == "blobs":
		return "BLOB_UNKNOWN"
	case match[2] == "tags":
		return "NAME_UNKNOWN"
	}
	return "UNSUPPORTED" // A client then looks for referrers under a tag. After NAME_UNKNOWN it would give up.
}
