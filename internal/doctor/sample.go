package doctor

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	ocispec "github.com/opencontainers/image-spec/specs-go/v1"

	"hither/internal/core/diagnosis"
	"hither/internal/origin"
	web "hither/internal/origin/http"
	"hither/internal/origin/oci"
)

const (
	// sampleSize is the most that a test pull reads of a file or a layer.
	sampleSize = 1 << 20
	// sampleTimeout is how long containerd waits for an answer.
	sampleTimeout = 30 * time.Second
	// maxIndexDepth bounds how many indexes may lead to an image. Real images have one.
	maxIndexDepth = 4
)

// A Sample is an image or a URL to pull as a test.
type Sample struct {
	image oci.Reference
	file  *url.URL
}

// ParseSample reads an http:// or https:// URL, or an image as [oci://]HOST/NAME:TAG.
func ParseSample(source string) (*Sample, error) {
	image := strings.TrimPrefix(source, "oci://")
	if !strings.Contains(image, "://") {
		ref, err := oci.ParseReference(image)
		return &Sample{image: ref}, err
	}
	file, err := url.Parse(source)
	if err != nil || file.Scheme != "http" && file.Scheme != "https" || file.Host == "" || file.User != nil {
		return nil, errors.New("write an image as oci://HOST/NAME:TAG, or an http:// or https:// URL with no password")
	}
	return &Sample{file: file}, nil
}

// String leaves out a URL's query, which may be a signature.
func (s *Sample) String() string {
	if s.file != nil {
		return s.file.Scheme + "://" + s.file.Host + s.file.EscapedPath()
	}
	return s.image.String()
}

func (s *Sample) pull(ctx context.Context, client *web.Client, mirror string) *diagnosis.TestPull {
	ctx, cancel := context.WithTimeoutCause(ctx, sampleTimeout, fmt.Errorf("it took more than %v", sampleTimeout))
	defer cancel()
	result, began := &diagnosis.TestPull{Source: s.String(), Mirror: mirror}, time.Now()
	var err error
	if s.file != nil {
		result.Bytes, err = getStart(ctx, client, "http://"+mirror+"/url/"+s.file.Host+s.file.RequestURI())
	} else {
		result.Bytes, err = s.pullImage(ctx, client, mirror)
	}
	result.Seconds = time.Since(began).Seconds()
	if err != nil {
		refusal, refused := errors.AsType[*web.Refusal](err)
		result.Error, result.NeedsLogin = describe(err), refused && refusal.Status == http.StatusUnauthorized
	}
	return result
}

// pullImage takes the mirror for a registry, as podman does. It reads the manifests down to the first
// image, and then that image's config, which comes the same way as a layer.
func (s *Sample) pullImage(ctx context.Context, client *web.Client, mirror string) (total int64, _ error) {
	repository, err := oci.NewClient(client, origin.Alone{}).Repository(mirror, oci.HostInPath(s.image.Host)+"/"+s.image.Name, oci.Credentials{})
	if err != nil {
		return 0, err
	}
	version := s.image.Version
	for range maxIndexDepth {
		var document struct {
			Manifests []ocispec.Descriptor `json:"manifests"`
			Config    ocispec.Descriptor   `json:"config"`
		}
		data, err := readStart(ctx, repository, "manifests/"+version, oci.MaxManifestSize)
		total += int64(len(data))
		if err != nil {
			return total, err
		}
		if json.Unmarshal(data, &document) != nil {
			return total, errors.New("its manifest is not JSON")
		}
		if len(document.Manifests) > 0 {
			version = document.Manifests[0].Digest.String()
			if _, err := oci.ParseDigest(version); err != nil {
				return total, fmt.Errorf("its index: %w", err)
			}
			continue
		}
		if _, err := oci.ParseDigest(document.Config.Digest.String()); err != nil {
			return total, fmt.Errorf("its config: %w", err)
		}
		data, err = readStart(ctx, repository, "blobs/"+document.Config.Digest.String(), sampleSize)
		return total + int64(len(data)), err
	}
	return total, fmt.Errorf("it has more than %d levels of indexes", maxIndexDepth)
}

// readStart reads by GET, since the refusal of a HEAD would not give its reason. The mirror verifies the bytes.
func readStart(ctx context.Context, repository *oci.Repository, path string, limit int64) ([]byte, error) {
	reply, err := repository.Get(ctx, repository.URL(path), nil)
	if err != nil {
		return nil, err
	}
	defer reply.Body.Close()
	return io.ReadAll(io.LimitReader(reply.Body, limit))
}
