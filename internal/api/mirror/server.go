// Package mirror serves what origins have to programs that know nothing of Hither, such as containerd,
// huggingface_hub and curl.
//
// Each route asks the origin, with the caller's own credentials, what a request names. It then answers
// in one of three ways: with an object, whose bytes come through the fleet (serveObject); with an
// answer of the origin's that cannot be shared (relay); or with an error, which may be the origin's refusal.
package mirror

import (
	"fmt"
	"log/slog"
	"net/http"
	"strings"

	"hither/internal/base/serve"
	"hither/internal/origin"
	web "hither/internal/origin/http"
	"hither/internal/origin/oci"
)

// HealthPath is the route that tells whether the mirror works.
const HealthPath = "/healthz"

// securityHeaders go on every answer. All origins' files share the mirror's address, so a browser must
// run none of them as a page, and must let no other page embed them.
var securityHeaders = map[string]string{
	"Content-Security-Policy":      "sandbox; default-src 'none'; frame-ancestors 'none'",
	"X-Content-Type-Options":       "nosniff",
	"Cross-Origin-Resource-Policy": "same-origin",
	"Referrer-Policy":              "no-referrer",
}

// Config is what a mirror is made of.
type Config struct {
	// Client calls the origins, and holds the policy on which may be called.
	Client  *web.Client
	Fetcher origin.Fetcher
	Lookups origin.Lookups
	// Hosts are the names by which the mirror may be called, beside addresses and localhost.
	Hosts []string
	// Health, if set, returns an error while the daemon does not work.
	Health func() error
	Log    *slog.Logger
}

// A route answers the requests below one path. It returns an error only if it has written nothing,
// and the server then answers with that error.
type route func(w http.ResponseWriter, r *http.Request) error

type server struct {
	Config
	// routes are keyed by the first element of the path. An http.ServeMux would redirect
	// paths such as a//b, which an object store takes as they are.
	routes     map[string]route
	warnings   serve.WarningTimer
	registries *oci.Client
	busy       busyBlobs
}

// Handler returns the mirror.
func Handler(cfg Config) http.Handler {
	s := &server{Config: cfg, registries: oci.NewClient(cfg.Client, cfg.Lookups), busy: newBusyBlobs()}
	s.routes = map[string]route{
		"hf":      s.serveHub,
		"healthz": s.serveHealth,
		"url":     s.serveURL,
		"v2":      s.serveRegistry,
	}
	return s
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	for name, value := range securityHeaders {
		w.Header().Set(name, value)
	}
	err := s.admit(r)
	if err == nil {
		err = s.routeOf(r)(w, r)
	}
	if err != nil {
		s.fail(w, r, err)
	}
}

// admit returns an error for a request that no route may see.
func (s *server) admit(r *http.Request) error {
	site := r.Header.Get("Sec-Fetch-Site")
	switch {
	case r.Method != http.MethodGet && r.Method != http.MethodHead && isForRegistry(r):
		return errorf(http.StatusMethodNotAllowed, "the mirror serves only pulls; push to the registry itself")
	// One of a hub's reads is a POST, so that route checks the method itself.
	case r.Method != http.MethodGet && r.Method != http.MethodHead && !isForHub(r):
		return errorf(http.StatusMethodNotAllowed, "the mirror answers only GET and HEAD; send anything else to the origin itself")
	case !strings.HasPrefix(r.RequestURI, "/"):
		return errorf(http.StatusBadRequest, "the mirror is no proxy; ask it for /url/HOST/PATH")
	case !serve.KnownHost(r.Host, s.Hosts):
		return errorf(http.StatusForbidden, "the mirror does not go by that name; call it by its address, or start the daemon with --api-host NAME")
	case r.Header.Get("Origin") != "" || site != "" && site != "none":
		return errorf(http.StatusForbidden, "a web page cannot call the mirror")
	case s.Client.Sent(r):
		return errorf(http.StatusLoopDetected, "the origin leads back to this mirror")
	}
	return nil
}

func (s *server) routeOf(r *http.Request) route {
	first, _, _ := strings.Cut(strings.TrimPrefix(r.URL.EscapedPath(), "/"), "/")
	if found := s.routes[first]; found != nil {
		return found
	}
	return func(http.ResponseWriter, *http.Request) error {
		return errorf(http.StatusNotFound, "the mirror serves /url/HOST/PATH for files, /v2/ for images and /hf/HOST/ for models")
	}
}

func (s *server) serveHealth(w http.ResponseWriter, _ *http.Request) error {
	if s.Health != nil {
		if err := s.Health(); err != nil {
			return errorf(http.StatusServiceUnavailable, "%v", err)
		}
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	fmt.Fprintln(w, "ok")
	return nil
}
