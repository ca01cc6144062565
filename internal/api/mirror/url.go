package mirror

import (
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	web "hither/internal/origin/http"
)

// callerHeaders are what the origin of a plain URL sees of the caller's request. Cookies stay behind,
// since a client keeps them by the mirror's address, and would send one origin's to another.
var callerHeaders = append([]string{"Authorization", "Accept"}, web.Conditions...)

// notInPath matches what a URL's path cannot hold unescaped.
var notInPath = regexp.MustCompile(`[^\w.~!$&'()*+,;=:@/%\[\]-]+`)

// serveURL answers /url/HOST/PATH.
func (s *server) serveURL(w http.ResponseWriter, r *http.Request) error {
	target, err := s.targetOf(r)
	if err != nil {
		return err
	}
	req := (&http.Request{Method: http.MethodGet, URL: target, Header: http.Header{}}).WithContext(r.Context())
	copyHeaders(req.Header, r.Header, callerHeaders...)
	resource, err := s.Client.Resolve(req)
	if err != nil {
		return err
	}
	reply := resource.Unshared
	if reply == nil {
		err = s.serveObject(w, r, resource.Object, web.Only(resource.Header, fileHeaders...))
		if !errors.Is(err, web.ErrChanged) {
			return err
		}
		// The file changed just after the probe, or the server gives each answer a new ETag.
		reply, err = s.Client.Do(req) //nolint:bodyclose // relay closes it.
		if err != nil {
			return err
		}
	}
	s.relay(w, r, reply)
	return nil
}

// targetOf returns the origin's URL for a request of the form /ROUTE/HOST/PATH. The path's escaping and
// the query stay as the caller wrote them, since a signature covers those.
func (s *server) targetOf(r *http.Request) (*url.URL, error) {
	written, _, _ := strings.Cut(r.RequestURI, "?")
	routeName, rest, _ := strings.Cut(strings.TrimPrefix(written, "/"), "/")
	host, path, _ := strings.Cut(rest, "/")
	if host == "" || host == "http:" || host == "https:" {
		return nil, errorf(http.StatusBadRequest, "write /%s/HOST/PATH, with no scheme before HOST", routeName)
	}
	host, _ = url.PathUnescape(host) // The server has refused any request with a broken escape.
	target, err := s.Client.Policy().Server(host)
	if err != nil {
		return nil, err
	}
	target.RawPath = "/" + notInPath.ReplaceAllStringFunc(path, url.PathEscape)
	target.Path, _ = url.PathUnescape(target.RawPath)
	target.RawQuery, target.ForceQuery = r.URL.RawQuery, r.URL.ForceQuery
	return target, nil
}
