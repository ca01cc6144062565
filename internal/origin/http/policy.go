package http

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"hither/internal/core/addrscope"
	"hither/internal/core/origins"
	"hither/internal/origin"
)

var (
	defaultPorts = map[string]string{"http": "80", "https": "443"}
	hostName     = regexp.MustCompile(`^[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*$`)
)

// A server is a scheme, a host and a port, each in its one spelling. In a policy the host may be
// *.DOMAIN, which stands for every name below that domain.
type server struct{ scheme, host, port string }

// anyPublic is how a policy holds https://*, which stands for HTTPS on any port of any public address.
var anyPublic = server{"https", "*", "443"}

func serverOf(u *url.URL) server {
	s := server{u.Scheme, strings.TrimSuffix(strings.ToLower(u.Hostname()), "."), cmp.Or(u.Port(), defaultPorts[u.Scheme])}
	if addr, err := netip.ParseAddr(s.host); err == nil {
		s.host = addr.Unmap().String()
	}
	s.port = strings.TrimLeft(s.port, "0")
	return s
}

// ServerOf returns the server of a URL as scheme://host:port, in the same spelling on every host.
func ServerOf(u *url.URL) string {
	s := serverOf(u)
	return s.scheme + "://" + net.JoinHostPort(s.host, s.port)
}

// String returns the server as people write it, without its scheme's own port.
func (s server) String() string {
	return s.scheme + "://" + strings.TrimSuffix(net.JoinHostPort(s.host, s.port), ":"+defaultPorts[s.scheme])
}

// wellFormed reports whether s is one web server.
func (s server) wellFormed() bool {
	addr, notAddr := netip.ParseAddr(s.host)
	_, badPort := strconv.ParseUint(s.port, 10, 16)
	return defaultPorts[s.scheme] != "" && badPort == nil && (notAddr == nil && addr.Zone() == "" || hostName.MatchString(s.host))
}

// covers reports whether s is a wildcard for a domain that other is in.
func (s server) covers(other server) bool {
	domain, isWildcard := strings.CutPrefix(s.host, "*.")
	return isWildcard && s.scheme == other.scheme && s.port == other.port && strings.HasSuffix(other.host, "."+domain)
}

// A Policy says which servers may be called, as the --origin flags do. The zero value allows HTTPS to
// any public address. A policy that names servers allows those alone, at private addresses too.
// None allows a link-local address.
type Policy struct {
	named        []server
	unrestricted bool
}

// ParsePolicy reads the values of --origin. Each is SCHEME://HOST[:PORT], where HOST may be *.DOMAIN,
// or it is https://*, which keeps what the zero Policy allows.
func ParsePolicy(values []string) (Policy, error) {
	var p Policy
	for _, value := range values {
		s, err := parseServer(strings.TrimSpace(value))
		if err != nil {
			return Policy{}, fmt.Errorf("--origin %.100q %w", withoutPassword(value), err)
		}
		p.named = append(p.named, s)
	}
	return p, nil
}

func withoutPassword(value string) string { return value[strings.LastIndexByte(value, '@')+1:] }

func parseServer(value string) (server, error) {
	errForm := errors.New("is not a server; write it like https://example.com, http://10.0.0.5:5000 or https://*.example.com")
	u, err := url.Parse(value)
	if err != nil {
		return server{}, errForm
	}
	s := serverOf(u)
	switch domain := (server{s.scheme, strings.TrimPrefix(s.host, "*."), s.port}); {
	case s != anyPublic && !domain.wellFormed():
		return s, errForm
	case u.User != nil:
		return s, fmt.Errorf("has a password, but each client sends its own; write %s", s)
	case strings.Trim(u.Path, "/") != "" || u.RawQuery != "" || u.Fragment != "":
		return s, fmt.Errorf("has a path, but only a whole server can be allowed; write %s", s)
	}
	if addr, err := netip.ParseAddr(s.host); err == nil && addrscope.ReachOf(addr) == addrscope.OffLimits {
		return s, errors.New("is never called, since it is link-local, a cloud's metadata service or no one host's address")
	}
	return s, nil
}

// With returns a policy that also allows the server of u, as if it had been named.
func (p Policy) With(u *url.URL) Policy {
	if len(p.named) == 0 {
		p.named = []server{anyPublic}
	}
	if s := serverOf(u); s.wellFormed() {
		p.named = append(slices.Clip(p.named), s)
	}
	return p
}

// Unrestricted returns the policy of a command that reads for its own user, and so follows redirects
// to private addresses too. It allows HTTPS to any server, and plain HTTP once a named server uses it.
func (p Policy) Unrestricted() Policy {
	p.unrestricted = true
	return p
}

// Values returns the servers that are named, in the form that ParsePolicy reads.
func (p Policy) Values() []string {
	values := []string{}
	for _, s := range p.named {
		values = append(values, s.String())
	}
	return values
}

// A grant is the ground on which a server may be called. A later one is more specific.
type grant uint8

const (
	notGranted grant = iota
	ifPublic
	byDomain
	byName
)

func (p Policy) grantFor(s server) grant {
	switch {
	case slices.Contains(p.named, s):
		return byName
	case slices.ContainsFunc(p.named, func(n server) bool { return n.covers(s) }):
		return byDomain
	case p.unrestricted && (s.scheme == "https" || slices.ContainsFunc(p.named, func(n server) bool { return n.scheme == s.scheme })):
		return byDomain
	case s.scheme == "https" && (len(p.named) == 0 || slices.Contains(p.named, anyPublic)):
		return ifPublic
	}
	return notGranted
}

// Check returns an [*origin.Error] with the fault Forbidden unless the server of u may be called. The
// addresses of a name are checked later, as a [Client] dials them.
func (p Policy) Check(u *url.URL) error {
	s := serverOf(u)
	if !s.wellFormed() {
		return forbidden("%.100q is not an HTTP or HTTPS server", u.Scheme+"://"+u.Host)
	}
	granted := p.grantFor(s)
	if addr, err := netip.ParseAddr(s.host); err == nil {
		if refused, ok := errors.AsType[addressError](granted.check(addr)); ok {
			return refused.explain(s)
		}
	}
	if granted == notGranted {
		return forbidden("%s is not an allowed origin; to allow it, start the daemon with --origin %[1]s", s)
	}
	return nil
}

// ErrBadHost is wrapped by the error for a path whose HOST[:PORT] is malformed.
var ErrBadHost = errors.New("is not HOST or HOST:PORT")

// Server returns the URL, with no path, of the server that a mirror's path calls HOST[:PORT]. Its scheme is
// HTTPS unless the policy names the host more specifically with HTTP. Server fails as Check does.
func (p Policy) Server(hostPort string) (*url.URL, error) {
	secure, err := url.Parse("https://" + hostPort)
	if err != nil || secure.Host != hostPort || !serverOf(secure).wellFormed() {
		return nil, fmt.Errorf("%.100q %w", withoutPassword(hostPort), ErrBadHost)
	}
	plain := &url.URL{Scheme: "http", Host: hostPort}
	if p.grantFor(serverOf(plain)) > p.grantFor(serverOf(secure)) {
		return plain, p.Check(plain)
	}
	err = p.Check(secure)
	if err != nil && p.With(plain).Check(plain) == nil {
		err = forbidden("%v, or with --origin %s if it has no TLS", err, serverOf(plain))
	}
	return secure, err
}

// Names reports whether the policy has HOST[:PORT] by its own name, with either scheme.
func (p Policy) Names(hostPort string) bool {
	u, err := p.Server(hostPort)
	return err == nil && p.grantFor(serverOf(u)) == byName
}

// check returns an addressError unless a server with this grant may be at addr.
func (g grant) check(addr netip.Addr) error {
	reach := addrscope.ReachOf(addr)
	if reach == addrscope.OffLimits || reach == addrscope.Internal && g == ifPublic {
		return addressError{addr}
	}
	return nil
}

// An addressError says that a server's grant does not hold at its address.
type addressError struct{ addr netip.Addr }

func (e addressError) Error() string { return e.addr.String() + " may not be called" }

func (e addressError) explain(s server) error {
	if addrscope.ReachOf(e.addr) == addrscope.OffLimits {
		return forbidden("%s is at %s, which is never called, since it is link-local, a cloud's metadata service or no one host's address", s, e.addr)
	}
	return forbidden("%s is at the private address %s; to allow it, start the daemon with --origin %[1]s", s, e.addr)
}

func forbidden(format string, args ...any) error {
	return &origin.Error{Fault: origins.Forbidden, Message: fmt.Sprintf(format, args...)}
}
