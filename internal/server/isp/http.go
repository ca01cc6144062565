package isp

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"time"

	"hither/internal/base/serve"
	"hither/internal/server/isp/routes"
	"hither/internal/wire/alto"
)

// bytesPerRequest is how much of a body, either way, the rate limit counts as one
// more request. It holds a thousand addresses.
const bytesPerRequest = 64 << 10

// retryWithoutTable is the seconds after which to ask again a server that has no table.
// A small one comes in less.
const retryWithoutTable = "2"

// A request is one that has been let in.
type request struct {
	*http.Request
	policy *Policy
	asker  netip.Addr
	// unnamed is why a trusted proxy's client is not known. The asker is then the proxy
	// if it named no one, and else not valid.
	unnamed error
	// coverage is read before any route is, since it only grows between reloads.
	coverage routes.Coverage
	body     []byte
	spare    *[]byte // room for the reply, which the next request reuses
}

// A reply is the body of a resource, in pieces.
type reply struct {
	parts [][]byte
	etag  string // if a client may keep it
}

func replyOf(body []byte) reply { return reply{parts: [][]byte{body}} }

func jsonReply[T any](message T) (reply, error) {
	body, err := json.Marshal(message)
	return replyOf(append(body, '\n')), err
}

// A refusal is an error for which ALTO has no code.
type refusal struct {
	status        int
	why           string
	header, value string // if it needs one
}

func (r *refusal) Error() string { return r.why }

func refuse(status int, format string, args ...any) *refusal {
	return &refusal{status: status, why: fmt.Sprintf(format, args...)}
}

func (r *refusal) with(header, value string) *refusal {
	r.header, r.value = header, value
	return r
}

type buffers struct {
	in  bytes.Buffer
	out []byte
}

var bufferPool = sync.Pool{New: func() any { return new(buffers) }}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	began, policy := time.Now(), s.policy.Load()
	req := &request{Request: r, policy: policy}
	if req.asker, req.unnamed = policy.Proxies.Client(r); errors.Is(req.unnamed, serve.ErrNoClient) {
		req.asker = serve.RemoteAddr(r)
	}
	res := resourceAt(r.URL.Path)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "private, no-cache") // each asker has its own rights and answers
	status, err := s.respond(w, req, res)
	if err != nil {
		status = writeError(w, err)
	}
	if res != nil {
		s.metrics.answered(res.id, status, time.Since(began))
	}
}

// respond writes the response and returns its status, or fails before it writes.
func (s *Server) respond(w http.ResponseWriter, r *request, res *resource) (int, error) {
	monitor, err := s.admit(r)
	switch {
	case r.URL.Path == metricsPath && monitor:
		s.metrics.handler.ServeHTTP(w, r.Request)
		return http.StatusOK, nil
	case r.URL.Path == healthPath && (monitor || err == nil || errors.Is(r.unnamed, serve.ErrNoClient)): // a load balancer's own check
		return s.writeHealth(w, monitor), nil
	case err != nil:
		return 0, err
	case r.URL.Path == metricsPath:
		return 0, refuse(http.StatusForbidden, "metrics are for the operator, who can admit %s with --monitor", r.asker)
	case res == nil:
		return 0, refuse(http.StatusNotFound, "there is no such resource; %s lists them", DirectoryPath)
	}
	if err := res.negotiate(r.Request); err != nil {
		return 0, err
	}
	if r.coverage = s.routes.Coverage(); r.coverage == routes.NoTable && !res.static {
		return 0, refuse(http.StatusServiceUnavailable, "this server has no whole table of routes yet; its operator can see why at %s", healthPath).
			with("Retry-After", retryWithoutTable)
	}
	b := bufferPool.Get().(*buffers)
	defer bufferPool.Put(b)
	if r.spare = &b.out; res.accepts != "" {
		if r.body, err = readBody(w, r.Request, &b.in); err != nil {
			return 0, err
		}
	}
	answer, err := res.answer(s, r)
	if err != nil {
		return 0, err
	}
	return s.send(w, r, res.mediaType, answer), nil
}

// admit fails unless the asker may ask now. A monitor may see metrics even so.
func (s *Server) admit(r *request) (monitor bool, err error) {
	local, _ := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	self := isSelf(r.asker, serve.AddrOf(local))
	// A proxy on this machine would otherwise let the whole world in as the operator.
	relayed := self && serve.Relayed(r.Request)
	monitor = self && !relayed || r.policy.Monitors.Contains(r.asker)
	switch {
	case r.unnamed != nil:
		return monitor, refuse(http.StatusForbidden, "%v", r.unnamed)
	case self && !relayed || s.serves(r.policy, r.asker):
	case relayed:
		return monitor, refuse(http.StatusForbidden, "the request came through a proxy; the operator can name it with --trusted-proxy, and have it send %s", serve.ForwardedFor)
	default:
		return monitor, refuse(http.StatusForbidden, "this server answers only its own network, and %s is not in it; the operator can admit it with --allow", r.asker).
			with("Connection", "close")
	}
	size := r.ContentLength
	if size < 0 || size > alto.MaxRequestSize {
		size = alto.MaxRequestSize
	}
	if wait := s.httpLimiter.Take(time.Now(), r.asker, 1+int(size/bytesPerRequest), r.policy.rate()); wait > 0 {
		seconds := int64(wait/time.Second) + 1
		return monitor, refuse(http.StatusTooManyRequests, "the limit is %g requests a second; try again in %d s", r.policy.RateLimit, seconds).
			with("Retry-After", strconv.FormatInt(seconds, 10))
	}
	return monitor, nil
}

func readBody(w http.ResponseWriter, r *http.Request, buf *bytes.Buffer) ([]byte, error) {
	var err error
	if buf.Reset(); r.ContentLength <= alto.MaxRequestSize {
		if _, err = buf.ReadFrom(http.MaxBytesReader(w, r.Body, alto.MaxRequestSize)); err == nil {
			return buf.Bytes(), nil
		}
	}
	if _, tooLong := errors.AsType[*http.MaxBytesError](err); err != nil && !tooLong {
		return nil, refuse(http.StatusBadRequest, "the request is cut off")
	}
	return nil, refuse(http.StatusRequestEntityTooLarge, "the limit for a request is %d MiB; ask for fewer addresses at a time", alto.MaxRequestSize>>20)
}

func (s *Server) send(w http.ResponseWriter, r *request, mediaType string, answer reply) (status int) {
	if answer.etag != "" {
		quoted := `"` + answer.etag + `"`
		w.Header().Set("ETag", quoted)
		if held := r.Header.Get("If-None-Match"); held == "*" || strings.Contains(held, quoted) {
			w.WriteHeader(http.StatusNotModified)
			return http.StatusNotModified
		}
	}
	size := 0
	for _, part := range answer.parts {
		size += len(part)
	}
	s.httpLimiter.Charge(time.Now(), r.asker, size/bytesPerRequest, r.policy.rate())
	w.Header().Set("Content-Type", mediaType)
	w.Header().Set("Content-Length", strconv.Itoa(size))
	for _, part := range answer.parts {
		if _, err := w.Write(part); err != nil {
			break // the client has gone
		}
	}
	return http.StatusOK
}

func writeError(w http.ResponseWriter, err error) (status int) {
	if wrong, ok := errors.AsType[*alto.Error](err); ok {
		return writeJSON(w, http.StatusBadRequest, alto.MediaError, wrong)
	}
	r, _ := errors.AsType[*refusal](err)
	if r = cmp.Or(r, refuse(http.StatusInternalServerError, "%v", err)); r.header != "" {
		w.Header().Set(r.header, r.value)
	}
	http.Error(w, r.why, r.status)
	return r.status
}

func writeJSON[T any](w http.ResponseWriter, status int, mediaType string, message T) int {
	w.Header().Set("Content-Type", mediaType)
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(message) // it fails only if the client has gone
	return status
}
