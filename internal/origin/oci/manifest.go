package oci

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"net/http"
	"strings"
	"time"

	ocispec "github.com/opencontainers/image-spec/specs-go/v1"

	"hither/internal/content"
	"hither/internal/origin"
)

// DigestHeader is where a registry gives the digest of a manifest or a blob.
const DigestHeader = "Docker-Content-Digest"

// These are Docker's forerunners of the OCI's manifest and index.
const (
	DockerManifest = "application/vnd.docker.distribution.manifest.v2+json"
	DockerIndex    = "application/vnd.docker.distribution.manifest.list.v2+json"
)

const (
	// MaxManifestSize is the size that the distribution specification asks every registry to accept.
	MaxManifestSize = 4 << 20
	// maxFleetWait is how long a manifest may take before it is read directly. Members that the registry
	// refuses take their turns one by one, and containerd waits only 30 s for a status.
	maxFleetWait = 10 * time.Second
	// maxMediaType is the longest type that RFC 6838 allows.
	maxMediaType = 255
	// anyManifest names each type, since a registry takes */* alone for a client that knows only schema 1.
	anyManifest = ocispec.MediaTypeImageIndex + ", " + ocispec.MediaTypeImageManifest + ", " + DockerIndex + ", " + DockerManifest + ", */*"
	// signedSchema1 is a manifest whose bytes differ with each request, and so do not have its digest.
	signedSchema1 = "application/vnd.docker.distribution.manifest.v1+prettyjws"
)

// A Manifest is an image's manifest or an index, which the caller may read.
type Manifest struct {
	origin.Object
	// MediaType is the Content-Type, as the registry wrote it.
	MediaType string
}

// Resolve returns the manifest that a tag or a digest names. It asks about a tag afresh each time, and
// by HEAD, which Docker Hub does not count as a pull. The accept is the caller's Accept header, which
// chooses among a tag's forms. Without one, every form will do.
func (r *Repository) Resolve(ctx context.Context, version, accept string) (Manifest, error) {
	var want content.Checksum
	err := checkTag(version)
	if isDigest(version) {
		want, err = ParseDigest(version)
	}
	if err != nil {
		return Manifest{}, err
	}
	if want.Known() || accept == "" || accept == "*/*" {
		accept = anyManifest
	}
	path, asked := "manifests/"+version, time.Now()
	found, err := r.lookUp(ctx, question{path: path, accept: accept, byDigest: want.Known(), ask: func(ctx context.Context) (description, error) {
		return r.describeManifest(ctx, path, accept, want)
	}})
	if err != nil {
		return Manifest{}, err
	}
	sum, err := ParseDigest(found.Digest)
	name := Reference{r.host, r.name, version}
	switch {
	case err != nil:
		return Manifest{}, err
	case strings.HasPrefix(found.MediaType, signedSchema1):
		return Manifest{}, origin.BadFilef("%s has a manifest of schema 1, which cannot be verified; accept a newer type, or push the image again", name)
	case want.Known() && sum != want:
		return Manifest{}, origin.BadFilef("the registry gave the manifest %s for %s", sum, name)
	case found.Size <= 0 || found.Size > MaxManifestSize:
		return Manifest{}, origin.BadFilef("the manifest of %s is empty or larger than the limit of 4 MiB", name)
	}
	path = "manifests/" + found.Digest
	if !want.Known() {
		r.account.granted.add(path, found, asked) // The client's next request is for this digest.
	}
	header := http.Header{"Accept": {found.MediaType + ", " + anyManifest}}
	return Manifest{r.object(r.URL(path), header, sum, found.Size), found.MediaType}, nil
}

// describeManifest asks by HEAD, and if that leaves something out, by GET.
func (r *Repository) describeManifest(ctx context.Context, path, accept string, want content.Checksum) (description, error) {
	header := http.Header{"Accept": {accept}}
	head, err := r.send(ctx, http.MethodHead, r.URL(path), header)
	if err == nil {
		head.Body.Close()
		sum := want
		if !sum.Known() {
			sum, _ = ParseDigest(head.Header.Get(DigestHeader)) // A malformed one counts as none.
		}
		if found := (description{sum.String(), plainLength(head), mediaTypeOf(head)}); sum.Known() && found.Size > 0 && found.MediaType != "" {
			return found, nil
		}
	} else if !getMayWork(err) {
		return description{}, err
	}
	whole, err := r.send(ctx, http.MethodGet, r.URL(path), header)
	if err != nil {
		return description{}, err
	}
	defer whole.Body.Close()
	hash := sha256.New()
	size, err := io.Copy(hash, io.LimitReader(whole.Body, MaxManifestSize+1))
	if err != nil {
		return description{}, origin.Unavailablef("%s did not send the whole manifest: %v", r.host, origin.Explain(err))
	}
	if !want.Known() {
		want = content.Checksum{Algorithm: content.SHA256, Hex: hex.EncodeToString(hash.Sum(nil))}
	}
	found := description{want.String(), size, mediaTypeOf(whole)}
	if found.MediaType == "" {
		return description{}, origin.BadFilef("%s does not say of which type the manifest is", r.host)
	}
	return found, nil
}

func mediaTypeOf(reply *http.Response) string {
	if mediaType := reply.Header.Get("Content-Type"); len(mediaType) <= maxMediaType {
		return mediaType
	}
	return ""
}

// Read returns a manifest's bytes, once they have matched its digest. It does not wait out a long rate
// limit, as the read of a layer does, because a client that is refused here can still turn elsewhere.
func (r *Repository) Read(ctx context.Context, fetcher origin.Fetcher, m Manifest) ([]byte, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	object, deadline := m.Object, time.Now().Add(maxWait)
	object.Origin = origin.Watch(m.Origin, func(busy *origin.Error) {
		if busy == nil {
			return
		}
		wait := busy.RetryAfter
		r.account.limit.pause(r.server.Host, wait)
		if time.Now().Add(max(wait, minPause)).After(deadline) {
			cancel(tooManyRequests(r.server.Host, wait))
		}
	})
	patient, stop := context.WithTimeout(ctx, maxFleetWait)
	defer stop()
	data, err := readAll(patient, fetcher, object)
	if err != nil && patient.Err() != nil && ctx.Err() == nil {
		data, err = readAll(ctx, origin.Direct{}, object)
	}
	if err != nil && ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	return data, err
}

func readAll(ctx context.Context, fetcher origin.Fetcher, object origin.Object) ([]byte, error) {
	source, err := fetcher.Open(ctx, object, 0, object.Blob.Size)
	if err != nil {
		return nil, err
	}
	defer source.Close()
	return io.ReadAll(source)
}
