package mirror

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"hither/internal/base/text"
	"hither/internal/origin/hub"
)

const (
	// hubPatience is how long a request waits for a busy hub, and then for its first byte. huggingface_hub
	// waits 10 s for a header, and knows how to wait longer once it is given the hub's 429.
	hubPatience = 4 * time.Second
	// maxHubQuestion is the size of the largest body of a POST, which has room for some 10,000 paths.
	maxHubQuestion = 1 << 20
	// maxQuestionTime is how long a client may take to send that body.
	maxQuestionTime = 30 * time.Second
)

var (
	// pathsInfo matches the one call that is a POST, and yet only reads.
	pathsInfo = regexp.MustCompile(`^/api/(models|datasets|spaces|kernels)/([^/]+/)?[^/]+/paths-info/[^/]+$`)
	// aboutRepo matches the calls and the files of one repository.
	aboutRepo = regexp.MustCompile(`^/api/(models|datasets|spaces)/.|/resolve/`)
	// xetHash matches that member of a JSON object, with one comma beside it. No string can hold a
	// match, since a string's quotes are escaped.
	xetHash = regexp.MustCompile(`,\s*"xetHash"\s*:\s*"\w*"|(\{)\s*"xetHash"\s*:\s*"\w*"\s*,?`)
)

func isForHub(r *http.Request) bool { return strings.HasPrefix(r.RequestURI, "/hf/") }

// serveHub answers /hf/HOST/PATH, which is what huggingface_hub asks of its HF_ENDPOINT.
func (s *server) serveHub(w http.ResponseWriter, r *http.Request) error {
	target, err := s.targetOf(r)
	if err == nil {
		err = s.serveHubTarget(w, r, target)
	}
	if refusal, ok := errors.AsType[hub.Refusal](err); ok {
		copyHeaders(w.Header(), refusal.Header, hub.ErrorHeaders...)
		if hidesRepo(refusal) && aboutRepo.MatchString(target.Path) {
			w.Header().Set("X-Error-Code", "RepoNotFound")
		}
	} else if err != nil {
		// The client shows this header, and the answer to a HEAD has no body to hold the cause.
		w.Header().Set("X-Error-Message", "hither: "+text.Printable(err.Error()))
	}
	return err
}

// hidesRepo reports whether a refusal is the bare 401 that a hub gives for a repository which is missing
// or private. huggingface_hub knows that meaning only if the URL is of the hub's own form.
func hidesRepo(r hub.Refusal) bool {
	return r.Status == http.StatusUnauthorized && r.Code() == "" && r.Header.Get("X-Error-Message") != "Invalid credentials in Authorization header"
}

func (s *server) serveHubTarget(w http.ResponseWriter, r *http.Request, target *url.URL) error {
	h := hub.Hub{
		Client: s.Client, Lookups: s.Lookups, Endpoint: &url.URL{Scheme: target.Scheme, Host: target.Host},
		Authorization: r.Header.Get("Authorization"), Patience: hubPatience,
	}
	path := target.EscapedPath()
	ref, isFile := hub.ParseRef(path)
	switch {
	case mayWrite(r.Method, path):
		return errorf(http.StatusMethodNotAllowed, "the mirror only reads from a hub; unset HF_ENDPOINT to upload or to change anything")
	case isFile:
		return s.serveHubFile(w, r, h, ref)
	case strings.HasPrefix(path, "/api/") && fs.ValidPath(strings.Trim(target.Path, "/")):
		return serveHubCall(w, r, h, hub.Call{Path: path, Query: target.RawQuery})
	}
	return errorf(http.StatusNotFound, "the mirror serves a hub's /api/ and its files, such as /OWNER/NAME/resolve/main/FILE; set HF_ENDPOINT to end with /hf/HOST")
}

func mayWrite(method, path string) bool {
	if method == http.MethodGet || method == http.MethodHead {
		return strings.Contains(path, "/xet-write-token")
	}
	return method != http.MethodPost || !pathsInfo.MatchString(path)
}

// serveHubCall passes on a call of the API. The answer loses the hashes by which the client would
// fetch files from Xet, the hub's own store, and so go around the mirror.
func serveHubCall(w http.ResponseWriter, r *http.Request, h hub.Hub, call hub.Call) error {
	if r.Method == http.MethodPost {
		body, err := readQuestion(w, r)
		if err != nil {
			return errorf(http.StatusRequestEntityTooLarge, "the request's body is cut or has more than %d bytes; ask for fewer paths at once", maxHubQuestion)
		}
		call.Body, call.BodyType = body, r.Header.Get("Content-Type")
	}
	answer, err := h.Call(r.Context(), call)
	if err != nil {
		return err
	}
	body := xetHash.ReplaceAll(answer.Body, []byte("$1"))
	maps.Copy(w.Header(), answer.Header)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	if next := answer.Next; next != nil {
		w.Header().Set("Link", fmt.Sprintf(`<%s%s?%s>; rel="next"`, endpointOf(r), next.Path, next.Query))
	}
	write(w, body)
	return nil
}

func readQuestion(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	// A server that has no deadlines still has the limit on size.
	controller := http.NewResponseController(w)
	_ = controller.SetReadDeadline(time.Now().Add(maxQuestionTime))
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxHubQuestion))
	if err == nil {
		_ = controller.SetReadDeadline(time.Time{})
	}
	return body, err
}

// endpointOf returns the caller's HF_ENDPOINT. The client does not resolve relative links.
func endpointOf(r *http.Request) string {
	scheme := "http"
	if r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https" {
		scheme = "https"
	}
	host, _, _ := strings.Cut(strings.TrimPrefix(r.URL.EscapedPath(), "/hf/"), "/")
	return fmt.Sprintf("%s://%s/hf/%s", scheme, r.Host, host)
}
