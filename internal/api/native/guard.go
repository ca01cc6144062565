package native

import (
	"crypto/hmac"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"net/http"
	"strings"

	"hither/internal/base/serve"
)

// pathKeySize is the length in bytes of the key in a file's URL. That is too long to guess, and
// needs no padding in base64.
const pathKeySize = 18

// A guard decides who may call the daemon. The token travels in a header and never in a cookie,
// so a browser does not add it to the requests of other pages. The checks of the host name and
// of the origin are a second line of defence.
type guard struct {
	token string
	hosts []string
}

// protect passes each request to one of three handlers. Only the private one needs the token.
func (g guard) protect(health, public, private http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, value := range securityHeaders {
			w.Header().Set(name, value)
		}
		switch {
		case !serve.KnownHost(r.Host, g.hosts):
			writeProblem(w, http.StatusForbidden, "this daemon does not go by that name; call it by its address, or start it with --api-host NAME")
		case r.URL.Path == HealthPath:
			health.ServeHTTP(w, r)
		case !isPrivatePath(r.URL.Path):
			public.ServeHTTP(w, r)
		case isFromAnotherSite(r):
			writeProblem(w, http.StatusForbidden, "another site's page cannot call this daemon")
		case !g.hasToken(r) && !g.hasPathKey(r):
			w.Header().Set("WWW-Authenticate", "Bearer")
			writeProblem(w, http.StatusUnauthorized, "send the header Authorization: Bearer TOKEN, with the token in daemon/token in the state folder")
		default:
			private.ServeHTTP(w, r)
		}
	})
}

// isFromAnotherSite reports whether a browser sends the request for a page other than the dashboard.
func isFromAnotherSite(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site == "cross-site" || site == "same-site" {
		return true
	}
	origin := r.Header.Get("Origin")
	return origin != "" && origin != "http://"+r.Host && origin != "https://"+r.Host
}

func equalSecrets(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }

func (g guard) hasToken(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.EqualFold(scheme, "Bearer") && equalSecrets(strings.TrimSpace(token), g.token)
}

// withKey returns a path with a key that allows reading that path alone. A media player can be
// given such a URL, though it cannot send the token in a header.
func (g guard) withKey(path string) string { return path + "?key=" + g.pathKey(path) }

func (g guard) pathKey(path string) string {
	mac := hmac.New(sha256.New, []byte(g.token))
	mac.Write([]byte(path))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil)[:pathKeySize])
}

func (g guard) hasPathKey(r *http.Request) bool {
	isRead := r.Method == http.MethodGet || r.Method == http.MethodHead
	return isRead && equalSecrets(r.URL.Query().Get("key"), g.pathKey(r.URL.EscapedPath()))
}
