package oci

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"oras.land/oras-go/v2/registry"

	"hither/internal/content"
)

const (
	// DockerHub is how images name Docker Hub, whose registry is at dockerHubServer.
	DockerHub       = "docker.io"
	dockerHubServer = "registry-1.docker.io"
	// maxName is the longest name of a repository that clients accept.
	maxName = 255
)

// A malformed name, tag or digest gives an error that wraps one of these.
var (
	ErrBadName   = errors.New("is not the name of a repository")
	ErrBadTag    = errors.New("is not a tag")
	ErrBadDigest = errors.New("is not a digest")
)

// spelledPort matches a host whose port is written as [HostInPath] writes it.
var spelledPort = regexp.MustCompile(`^([^_:]+)_(\d{1,5})$`)

// A Reference names one manifest.
type Reference struct {
	Host string // It is HOST or HOST:PORT.
	Name string // It is the repository's, such as team/app.
	// Version is a tag or a digest.
	Version string
}

// ParseReference reads HOST/NAME[:TAG][@DIGEST]. A digest outranks a tag, and with neither the tag is latest.
func ParseReference(s string) (Reference, error) {
	host, rest, _ := strings.Cut(s, "/")
	if strings.Contains(host, "@") && rest != "" {
		return Reference{}, errors.New("an image's name cannot hold a password; log in to the registry with docker, podman or skopeo")
	}
	if host == "" || rest == "" {
		return Reference{}, fmt.Errorf("%.100q is not an image; write HOST/NAME:TAG, such as docker.io/library/alpine:3", s)
	}
	rest, digest, hasDigest := strings.Cut(rest, "@")
	name, tag, hasTag := strings.Cut(rest, ":")
	if !hasTag {
		tag = "latest"
	}
	if err := errors.Join(checkName(name), checkTag(tag)); err != nil {
		return Reference{}, err
	}
	ref := Reference{Version: tag}
	ref.Host, ref.Name = canonical(host, name)
	if hasDigest {
		sum, err := ParseDigest(digest)
		if err != nil {
			return Reference{}, err
		}
		ref.Version = sum.String()
	}
	return ref, nil
}

// String returns the form that ParseReference reads.
func (r Reference) String() string {
	if isDigest(r.Version) {
		return r.Host + "/" + r.Name + "@" + r.Version
	}
	return r.Host + "/" + r.Name + ":" + r.Version
}

// Server returns the HOST[:PORT] at which the registry that images call host answers.
func Server(host string) string {
	if isDockerHub(host) {
		return dockerHubServer
	}
	return host
}

func isDockerHub(host string) bool {
	host = strings.ToLower(host)
	return host == DockerHub || host == "index.docker.io" || host == dockerHubServer
}

// canonical gives Docker Hub its one name, and its official images their full names.
func canonical(host, name string) (string, string) {
	switch {
	case !isDockerHub(host):
		return host, name
	case strings.Contains(name, "/"):
		return DockerHub, name
	}
	return DockerHub, "library/" + name
}

// HostInPath returns HOST[:PORT] as a part of a repository's name, in which clients allow no colon.
func HostInPath(host string) string { return strings.ReplaceAll(strings.ToLower(host), ":", "_") }

// HostFromPath undoes [HostInPath]. It also reports whether the element has the form by which clients
// tell a host from the start of a name: a dot, a port, or the word localhost.
func HostFromPath(element string) (host string, certain bool) {
	host = spelledPort.ReplaceAllString(element, "$1:$2")
	return host, strings.ContainsAny(host, ".:") || host == "localhost"
}

func checkName(name string) error {
	if len(name) > maxName || (registry.Reference{Repository: name}).ValidateRepository() != nil {
		return fmt.Errorf("%.100q %w, which has at most %d small letters and digits, with . _ - or / between them", name, ErrBadName, maxName)
	}
	return nil
}

func checkTag(tag string) error {
	if (registry.Reference{Reference: tag}).ValidateReferenceAsTag() != nil {
		return fmt.Errorf("%.100q %w, which has 1 to 128 letters, digits and . _ -, and does not start with . or -", tag, ErrBadTag)
	}
	return nil
}

func isDigest(version string) bool { return strings.Contains(version, ":") }

// ParseDigest reads a digest as registries write it.
func ParseDigest(s string) (content.Checksum, error) {
	sum, err := content.ParseChecksum(s)
	if err != nil || sum.Algorithm == content.GitSHA1 || sum.String() != s {
		return content.Checksum{}, fmt.Errorf("%.160q %w; write sha256: and 64 hex digits, or sha512: and 128, in lower case", s, ErrBadDigest)
	}
	return sum, nil
}
