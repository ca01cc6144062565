package http

import (
	"encoding/base64"
	"net/http"
	"strings"
)

// Conditions are the headers by which a request asks for less than the whole file.
var Conditions = []string{"Range", "If-Range", "If-Match", "If-None-Match", "If-Modified-Since", "If-Unmodified-Since"}

// Only returns those of the named headers that all has.
func Only(all http.Header, names ...string) http.Header {
	some := http.Header{}
	for _, name := range names {
		for _, value := range all.Values(name) {
			some.Add(name, value)
		}
	}
	return some
}

// BareETag returns an ETag without its quotes and its mark of weakness.
func BareETag(etag string) string { return strings.Trim(strings.TrimPrefix(etag, "W/"), `"`) }

// BasicAuth returns the Authorization header for a name and a password.
func BasicAuth(user, password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(user+":"+password))
}
