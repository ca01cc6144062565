package isp

import (
	"bytes"
	"errors"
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

// bytesPerRequest is how many bytes of a request's or a response's body the rate limit counts as one more request.
// A thousand addresses fit in it.
const bytesPerRequest = 64 << 10

// retryWithoutTable is the Retry-After, in seconds, of a server that has no table of routes yet. A small table
// arrives in less time.
const retryWithoutTable = "2"

// A request is an HTTP request, with what the server has found out about it.
type request struct {
	*http.Request
	policy *Policy
	asker  netip.Addr
	// proxyErr is why the client behind a trusted proxy is not known. If the proxy named no client, asker is the
	// proxy itself. After any other error, asker is invalid.
	proxyErr error
	// coverage is read before any route is looked up. It only grows between reloads, so it never
	// claims more than the lookups saw.
	coverage    routes.Coverage
	body        []byte
	replyBuffer *[]byte // memory for the reply, which a later request reuses
}

type buffers struct {
	in  bytes.Buffer
	out []byte
}

var bufferPool = sync.Pool{New: func() any { return new(buffers) }}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	began, policy := time.Now(), s.policy.Load()
	req := &request{Request: r, policy: policy}
	req.asker, req.proxyErr = policy.Proxies.Client(r)
	if errors.Is(req.proxyErr, serve.ErrNoClient) {
		req.asker = serve.RemoteAddr(r)
	}
	res := resourceAt(r.URL.Path)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "private, no-cache") // Each asker has its own rights, and gets its own answers.
	status, err := s.respond(w, req, res)
	if err != nil {
		status = writeError(w, err)
	}
	if res != nil {
		s.metrics.answered(res.id, status, time.Since(began))
	}
}

// respond writes the response and returns its status. If it returns an error, it has written nothing.
func (s *Server) respond(w http.ResponseWriter, r *request, res *resource) (int, error) {
	monitor, err := s.admit(r)
	switch {
	case r.URL.Path == metricsPath && monitor:
		s.metrics.handler.ServeHTTP(w, r.Request)
		return http.StatusOK, nil
	case r.URL.Path == healthPath && (monitor || err == nil || errors.Is(r.proxyErr, serve.ErrNoClient)):
		// A request that a proxy makes in its own name is a load balancer's health check.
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
	r.coverage = s.routes.Coverage()
	if r.coverage == routes.NoTable && !res.static {
		return 0, refuse(http.StatusServiceUnavailable, "this server has no whole table of routes yet; its operator can see why at %s", healthPath).
			with("Retry-After", retryWithoutTable)
	}
	b := bufferPool.Get().(*buffers)
	defer bufferPool.Put(b)
	r.replyBuffer = &b.out
	if res.accepts != "" {
		r.body, err = readBody(w, r.Request, &b.in)
		if err != nil {
			return 0, err
		}
	}
	answer, err := res.answer(s.alto, r)
	if err != nil {
		return 0, err
	}
	return s.send(w, r, res.mediaType, answer), nil
}

// admit returns an error if the asker is not served, or is over the rate limit. It also reports whether the asker
// is a monitor, which may see the metrics and the health in spite of an error.
func (s *Server) admit(r *request) (monitor bool, err error) {
	local, _ := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	self := isSelf(r.asker, serve.AddrOf(local))
	// A request from this machine counts as the operator's only if it was not relayed. Otherwise a proxy on this
	// machine would let the whole world in.
	relayed := self && serve.Relayed(r.Request)
	monitor = self && !relayed || r.policy.Monitors.Contains(r.asker)
	switch {
	case r.proxyErr != nil:
		return monitor, refuse(http.StatusForbidden, "%v", r.proxyErr)
	case self && !relayed || r.policy.serves(s.routes, r.asker):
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
	if wait := s.limiter.Take(time.Now(), r.asker, 1+int(size/bytesPerRequest), r.policy.rate()); wait > 0 {
		seconds := int64(wait/time.Second) + 1
		return monitor, refuse(http.StatusTooManyRequests, "the limit is %g requests a second; try again in %d s", r.policy.RateLimit, seconds).
			with("Retry-After", strconv.FormatInt(seconds, 10))
	}
	return monitor, nil
}

func readBody(w http.ResponseWriter, r *http.Request, buf *bytes.Buffer) ([]byte, error) {
	var err error
	buf.Reset()
	if r.ContentLength <= alto.MaxRequestSize {
		_, err = buf.ReadFrom(http.MaxBytesReader(w, r.Body, alto.MaxRequestSize))
		if err == nil {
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
	s.limiter.Charge(time.Now(), r.asker, size/bytesPerRequest, r.policy.rate())
	w.Header().Set("Content-Type", mediaType)
	w.Header().Set("Content-Length", strconv.Itoa(size))
	for _, part := range answer.parts {
		if _, err := w.Write(part); err != nil {
			break // The client has gone.
		}
	}
	return http.StatusOK
}
