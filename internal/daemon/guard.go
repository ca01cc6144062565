package daemon

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"hither/internal/store"
)

// This file decides who gets in. The token travels in a header and never in a cookie,
// so no browser adds it to another page's request. The other checks stand behind that.

// minToken is the length of a token of 128 bits in base32.
const minToken = 26

// longestChange is how long the answer to a change may take.
const longestChange = 24 * time.Hour

// ownPolicy lets the dashboard load and call nothing but this daemon, and nobody frame it.
const ownPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

func loadToken(path string) (string, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		// The folder is the user's alone, so nobody reads it before its mode is set.
		data = []byte(rand.Text() + "\n")
		err = errors.Join(store.WriteFile(path, data, false), os.Chmod(path, 0o600))
	}
	token := strings.TrimSpace(string(data))
	if err == nil && (len(token) < minToken || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' })) {
		err = fmt.Errorf("%s must hold a token of %d or more letters and digits; delete it to have one made", path, minToken)
	}
	return token, err
}

func (d *Daemon) publishAddress(listen net.Addr) (string, error) {
	at := listen.(*net.TCPAddr).AddrPort()
	if at = netip.AddrPortFrom(at.Addr().Unmap(), at.Port()); at.Addr().IsUnspecified() {
		at = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), at.Port())
	}
	base := (&url.URL{Scheme: "http", Host: at.String()}).String()
	path := filepath.Join(d.cfg.Folder, "address")
	_ = os.Remove(filepath.Join(d.cfg.Folder, spareFile)) // There is none at the first start.
	err := store.WriteFile(path, []byte(base+"\n"), true)
	if err != nil && os.Symlink(base, path) == nil { // A short link takes no block, so a full disk has room for it.
		err = nil
	}
	return base, err
}

// handler serves everything. Requests under way end with ctx, since streams have no end of their own.
func (d *Daemon) handler(ctx context.Context) http.Handler {
	private, page := http.NewServeMux(), d.cfg.Page
	d.routes(private)
	private.Handle("GET /metrics", d.metrics())
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, value := range map[string]string{
			"Content-Security-Policy": ownPolicy, "X-Content-Type-Options": "nosniff", "Referrer-Policy": "no-referrer",
			"Cross-Origin-Resource-Policy": "same-origin", "Cache-Control": "no-store",
		} {
			w.Header().Set(name, value)
		}
		switch isPrivate := strings.HasPrefix(r.URL.Path, "/api") || strings.HasPrefix(r.URL.Path, "/metrics"); {
		case !d.knowsHost(r.Host):
			problem(w, http.StatusForbidden, "this daemon does not go by that name; call it by its address, or start it with --api-host NAME")
		case r.URL.Path == "/healthz":
			d.serveHealth(w)
		case !isPrivate:
			page.ServeHTTP(w, r)
		case fromAnotherPage(r):
			problem(w, http.StatusForbidden, "another site's page cannot call this daemon")
		case !d.hasToken(r) && !d.hasStreamKey(r):
			w.Header().Set("WWW-Authenticate", "Bearer")
			problem(w, http.StatusUnauthorized, "send the header Authorization: Bearer TOKEN, with the token in daemon/token in the state folder")
		default:
			bounded, cancel := context.WithCancel(r.Context())
			defer cancel()
			defer context.AfterFunc(ctx, cancel)()
			if r.Method != http.MethodGet { // To delete or hash many files may outlast the server's own limit.
				_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(longestChange))
			}
			private.ServeHTTP(w, r.WithContext(bounded))
		}
	})
}

// knowsHost refuses a name that a stranger's DNS may have pointed at us.
func (d *Daemon) knowsHost(hostPort string) bool {
	host := strings.TrimSuffix((&url.URL{Host: hostPort}).Hostname(), ".")
	_, notAddress := netip.ParseAddr(host)
	return notAddress == nil || slices.ContainsFunc(append([]string{"localhost"}, d.cfg.Hosts...), func(name string) bool { return strings.EqualFold(name, host) })
}

func fromAnotherPage(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site == "cross-site" || site == "same-site" {
		return true
	}
	origin := r.Header.Get("Origin")
	return origin != "" && origin != "http://"+r.Host && origin != "https://"+r.Host
}

func same(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }

func (d *Daemon) hasToken(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.EqualFold(scheme, "Bearer") && same(strings.TrimSpace(token), d.token)
}

// problem answers as huma does (RFC 9457).
func problem(w http.ResponseWriter, status int, detail string) {
	w.Header().Set("Content-Type", "application/problem+json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(huma.NewError(status, detail)) // the caller may have gone
}
