package source

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"

	ocispec "github.com/opencontainers/image-spec/specs-go/v1"

	"hither/internal/core/origins"
	"hither/internal/origin"
	web "hither/internal/origin/http"
	"hither/internal/origin/oci"
	"hither/internal/pull/login"
)

const (
	// maxIndexes is how many indexes may lie above a manifest. Real images have one, or two at most.
	maxIndexes     = 4
	registryAdvice = "if it is private, log in to the registry with docker, podman or skopeo"
)

// An image is what a tag or a digest names at a registry: a container image, or an artifact.
type image struct{ ref oci.Reference }

func parseImage(name string) (Source, error) {
	ref, err := oci.ParseReference(name)
	return image{ref}, err
}

func (i image) String() string { return "oci://" + i.ref.String() }

func (i image) List(ctx context.Context, cfg Config) (Listing, error) {
	base, err := i.locator(ctx, cfg)
	if err != nil {
		return Listing{}, err
	}
	repo, err := base.repository(cfg.Resolver)
	if err != nil {
		return Listing{}, err
	}
	m, err := findManifest(ctx, cfg, base, i.ref.Version)
	if failure, ok := errors.AsType[*origin.Error](err); ok && failure.Fault == origins.Unavailable && repo.URL("").Scheme == "https" {
		return Listing{}, fmt.Errorf("%w; if the registry has no TLS, give --origin http://%s", err, i.ref.Host)
	} else if err != nil {
		return Listing{}, withLoginAdvice(err, registryAdvice)
	}
	if m.isArtifact() {
		return m.artifactFiles(base)
	}
	if cfg.Platform != (Platform{}) {
		if err := checkPlatform(ctx, repo, m.Config, cfg.Platform); err != nil {
			return Listing{}, err
		}
	}
	return m.layoutFiles(base, i.ref)
}

// locator returns all of a blob's locator but the blob itself.
func (i image) locator(ctx context.Context, cfg Config) (RegistryLocator, error) {
	server, err := cfg.Client.Policy().Server(oci.Server(i.ref.Host))
	if err != nil {
		return RegistryLocator{}, err
	}
	if isLoopback(server) && speaksPlainHTTP(ctx, cfg.Client, server.Host) {
		server.Scheme = "http"
	}
	l := RegistryLocator{Server: server.String(), Repository: i.ref.Name}
	if cfg.Anonymous {
		return l, nil
	}
	found, err := login.Registry(ctx, i.ref.Host, i.ref.Name)
	l.Username, l.Password, l.IdentityToken, l.Token = found.Username, found.Password, found.RefreshToken, found.AccessToken
	return l, err
}

func isLoopback(server *url.URL) bool {
	addr, _ := netip.ParseAddr(server.Hostname()) // A name gives the zero address.
	return addr.IsLoopback() || server.Hostname() == "localhost"
}

// speaksPlainHTTP reports whether a registry answers without TLS. One that has TLS gives 400, or nothing.
func speaksPlainHTTP(ctx context.Context, client *web.Client, host string) bool {
	u := &url.URL{Scheme: "http", Host: host, Path: "/v2/"}
	reply, err := client.With(u).RoundTrip((&http.Request{Method: http.MethodGet, URL: u}).WithContext(ctx)) //nolint:bodyclose // Discard closes it.
	if err != nil {
		return false
	}
	web.Discard(reply)
	return reply.StatusCode == http.StatusOK || reply.StatusCode == http.StatusUnauthorized
}

// findManifest returns the manifest that a tag or a digest names or, if that is an index, the one in it for a platform.
func findManifest(ctx context.Context, cfg Config, base RegistryLocator, version string) (manifest, error) {
	for range maxIndexes + 1 {
		m, err := readManifest(ctx, cfg, Question{Locator{Registry: &base}, version})
		if err != nil || m.Config.Digest != "" {
			return m, err
		}
		var index ocispec.Index
		if json.Unmarshal(m.raw, &index) != nil || len(index.Manifests) == 0 {
			return m, errors.New("the registry sent neither a manifest nor an index with one")
		}
		chosen, err := cfg.Platform.choose(index.Manifests)
		if err != nil {
			return m, err
		}
		sum, err := oci.ParseDigest(chosen.Digest.String())
		if err != nil {
			return m, err
		}
		version = sum.String()
	}
	return manifest{}, fmt.Errorf("its indexes are nested more than %d deep", maxIndexes)
}

func readManifest(ctx context.Context, cfg Config, q Question) (m manifest, err error) {
	snapshot, err := cfg.ask(ctx, q)
	if err != nil {
		return m, err
	}
	m.raw = snapshot.Manifest
	m.sum, err = oci.ParseDigest(snapshot.Digest)
	if err == nil && json.Unmarshal(m.raw, &m.Manifest) != nil {
		err = errors.New("the registry sent a manifest that is malformed")
	}
	return m, err
}

// checkPlatform fails if an image's config names another platform. A tag with one image gives it to every platform.
func checkPlatform(ctx context.Context, repo *oci.Repository, config ocispec.Descriptor, want Platform) error {
	sum, err := oci.ParseDigest(config.Digest.String())
	if err != nil {
		return err
	}
	object, err := repo.Blob(ctx, sum, config.Size)
	if err != nil {
		return err
	}
	data := origin.Resume(ctx, object, 0, min(object.Blob.Size, oci.MaxManifestSize), nil)
	defer data.Close()
	var has ocispec.Platform
	_ = json.NewDecoder(data).Decode(&has) // A config that cannot be read names no platform, and its own pull reports the cause.
	if has.OS != "" && (has.OS != want.OS || has.Architecture != want.Architecture) {
		return fmt.Errorf("it has no image for %s, but only one for %s", want, platformOf(&has))
	}
	return nil
}

// A RegistryLocator names a blob in a repository at a registry.
type RegistryLocator struct {
	Server     string `json:"server" example:"https://ghcr.io"`
	Repository string `json:"repository"`
	Digest     string `json:"digest"`
	Size       int64  `json:"size"`

	Username      string `json:"username,omitempty"`
	Password      string `json:"password,omitempty"`
	IdentityToken string `json:"identity_token,omitempty"`
	Token         string `json:"token,omitempty"`
}

func (l RegistryLocator) repository(r Resolver) (*oci.Repository, error) {
	server, ok := webURL(l.Server)
	if !ok {
		return nil, errNoWebURL
	}
	credentials := oci.Credentials{Username: l.Username, Password: l.Password, IdentityToken: l.IdentityToken, Token: l.Token}
	return r.registries.RepositoryAt(server, l.Repository, credentials)
}

func (l RegistryLocator) snapshot(ctx context.Context, r Resolver, fetcher origin.Fetcher, version string) (Snapshot, error) {
	repo, err := l.repository(r)
	if err != nil {
		return Snapshot{}, fmt.Errorf("%w: %w", ErrBadLocator, err)
	}
	found, err := repo.Resolve(ctx, version, "")
	if err != nil {
		return Snapshot{}, err
	}
	data, err := repo.Read(ctx, fetcher, found)
	return Snapshot{Digest: found.Blob.Checksum.String(), Manifest: data}, err
}

func (l RegistryLocator) resolve(ctx context.Context, r Resolver) (Resolved, error) {
	repo, err := l.repository(r)
	if err != nil {
		return Resolved{}, fmt.Errorf("%w: %w", ErrBadLocator, err)
	}
	sum, err := oci.ParseDigest(l.Digest)
	if err != nil {
		return Resolved{}, fmt.Errorf("%w: %w", ErrBadLocator, err)
	}
	object, err := repo.Blob(ctx, sum, l.Size)
	return Resolved{Object: object}, withLoginAdvice(err, registryAdvice)
}
