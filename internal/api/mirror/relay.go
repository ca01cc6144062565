package mirror

import (
	"maps"
	"net/http"
	"strconv"

	web "hither/internal/origin/http"
)

var (
	// fileHeaders describe a file, whoever sends it.
	fileHeaders = []string{"Content-Type", "Content-Disposition", "Content-Language", "ETag", "Last-Modified", "Cache-Control", "Vary"}
	// answerHeaders are what else a client needs of an answer that is passed on. An origin's cookies,
	// CORS headers and the like would apply to the whole mirror, and so stay behind.
	answerHeaders = []string{"Content-Encoding", "Content-Range", "Accept-Ranges", "WWW-Authenticate", "Retry-After", "RateLimit", "RateLimit-Policy"}
)

// copyHeaders sets those of the named headers that from has.
func copyHeaders(to, from http.Header, names ...string) {
	maps.Copy(to, web.Only(from, names...))
}

// copyAnswerHeaders sets the headers of an origin's answer that are safe to pass on.
func copyAnswerHeaders(to, from http.Header) {
	to["Content-Type"] = nil // This keeps net/http from guessing one.
	copyHeaders(to, from, fileHeaders...)
	copyHeaders(to, from, answerHeaders...)
}

// passOn answers with an origin's refusal. A route may have set more headers.
func passOn(w http.ResponseWriter, refusal *web.Refusal) {
	copyAnswerHeaders(w.Header(), refusal.Header)
	if len(refusal.Body) == 0 {
		w.Header().Del("Content-Encoding")
	}
	w.WriteHeader(refusal.Status)
	_, _ = w.Write(refusal.Body) // It fails only if the client has gone.
}

// relay answers with an origin's reply as it arrives, and closes it. A route may have set more headers.
func (s *server) relay(w http.ResponseWriter, r *http.Request, reply *http.Response) {
	defer reply.Body.Close()
	copyAnswerHeaders(w.Header(), reply.Header)
	if reply.ContentLength >= 0 {
		w.Header().Set("Content-Length", strconv.FormatInt(reply.ContentLength, 10))
	}
	w.WriteHeader(reply.StatusCode)
	if r.Method == http.MethodHead {
		return
	}
	body := readAhead(reply.Body)
	defer body.release()
	s.send(w, r, reply.Request.URL.Host, body)
}
