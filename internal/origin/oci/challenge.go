package oci

import (
	"net/http"
	"regexp"
	"strings"
)

// A scheme is a way to authenticate, in lower case.
type scheme string

const (
	basic  scheme = "basic"
	bearer scheme = "bearer"
)

// maxChallenge bounds how much of the WWW-Authenticate headers is read, and so kept.
const maxChallenge = 4 << 10

var (
	// challengePart matches a scheme, or a parameter with its bare or quoted value (RFC 9110, section 11.6.1).
	challengePart = regexp.MustCompile(`([^\s,="]+)(\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?`)
	quotedPair    = regexp.MustCompile(`\\(.)`)
)

// A challenge is how a registry asks for credentials. The zero value is that of one that has not asked.
type challenge struct {
	scheme scheme
	// These are a bearer challenge's. The realm is the URL of the token server.
	realm, service, scope string
}

// challengeIn returns the challenge of a 401. It prefers a bearer challenge, which anonymous callers can meet too.
func challengeIn(h http.Header) challenge {
	header := strings.Join(h.Values("WWW-Authenticate"), ",")
	var current, best challenge
	for _, part := range challengePart.FindAllStringSubmatch(header[:min(len(header), maxChallenge)], -1) {
		name, value := strings.ToLower(part[1]), quotedPair.ReplaceAllString(part[3], "$1")+part[4]
		switch {
		case part[2] == "" && best.scheme == bearer:
			return best
		case part[2] == "":
			current = challenge{scheme: scheme(name)}
		case name == "realm":
			current.realm = value
		case name == "service":
			current.service = value
		case name == "scope":
			current.scope = value
		}
		if current.scheme == basic || current.scheme == bearer && current.realm != "" {
			best = current
		}
	}
	return best
}

// cutScheme splits an Authorization header.
func cutScheme(authorization string) (scheme, string) {
	name, rest, _ := strings.Cut(authorization, " ")
	return scheme(strings.ToLower(name)), strings.TrimSpace(rest)
}
