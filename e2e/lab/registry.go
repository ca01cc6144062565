package lab

import (
	"archive/tar"
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// DockerRegistry is the package of the registry, and Htpasswd that of the program which writes its password file.
var (
	DockerRegistry = Package{"docker-registry", onPath("docker-registry")}
	Htpasswd       = Package{"apache2-utils", onPath("htpasswd")}
)

// registryConfig takes the storage's folder, the address, and the settings for authentication.
const registryConfig = `version: 0.1
log: {accesslog: {disabled: true}}
storage: {filesystem: {rootdirectory: %q}}
http: {addr: %q, secret: lab}
%s
`

// StartRegistry serves images at the host's address, and waits until it listens. auth is a line of YAML,
// or empty. The caller must Kill it.
func (h Host) StartRegistry(ctx context.Context, home string, images ImageStore, auth string) (*Process, error) {
	config := filepath.Join(home, "registry.yml")
	if err := os.WriteFile(config, fmt.Appendf(nil, registryConfig, images.Dir, h.Addr, auth), 0o644); err != nil {
		return nil, err
	}
	return h.startAndAwait(ctx, confine(exec.Command("docker-registry", "serve", config), home), "listening on")
}

// PasswordAuth writes a password file in home, and returns the registry's settings for it.
func PasswordAuth(home, user, password string) (string, error) {
	path := filepath.Join(home, "htpasswd")
	if out, err := exec.Command("htpasswd", "-cbB", "-C", "4", path, user, password).CombinedOutput(); err != nil {
		return "", fmt.Errorf("htpasswd: %w: %s", err, out)
	}
	return fmt.Sprintf("auth: {htpasswd: {realm: lab, path: %q}}", path), nil
}

// An ImageStore is a registry's storage. Images are written straight into it, which needs no credentials
// and takes a fraction of the time of a push.
type ImageStore struct{ Dir string }

// A Descriptor names a manifest or a blob.
type Descriptor struct {
	MediaType string    `json:"mediaType"`
	Digest    string    `json:"digest"`
	Size      int64     `json:"size"`
	Platform  *Platform `json:"platform,omitempty"`
}

// Hex returns the digest without its algorithm.
func (d Descriptor) Hex() string { return strings.TrimPrefix(d.Digest, "sha256:") }

// A Platform is what an image runs on.
type Platform struct {
	OS           string `json:"os"`
	Architecture string `json:"architecture"`
}

// An Image is what has been put in a store.
type Image struct {
	Manifest, Config Descriptor
	Layers           []Descriptor
}

type manifest struct {
	SchemaVersion int          `json:"schemaVersion"`
	MediaType     string       `json:"mediaType"`
	Config        *Descriptor  `json:"config,omitempty"`
	Layers        []Descriptor `json:"layers,omitempty"`
	Manifests     []Descriptor `json:"manifests,omitempty"`
}

const ociType = "application/vnd.oci.image."

// AddImage stores a new image, with no tag. Each layer has one file of random bytes, of the size given.
func (s ImageStore) AddImage(repository, architecture string, layerSizes ...int) (Image, error) {
	var image Image
	var digests []string
	for i, size := range layerSizes {
		var archive bytes.Buffer
		data, w := make([]byte, size), tar.NewWriter(&archive)
		_, _ = rand.Read(data) // Neither this nor a write to memory can fail.
		_ = w.WriteHeader(&tar.Header{Name: fmt.Sprint("file", i), Mode: 0o644, Size: int64(size)})
		_, _ = w.Write(data)
		_ = w.Close()
		layer, err := s.add(repository, "_layers", ociType+"layer.v1.tar", archive.Bytes())
		if err != nil {
			return Image{}, err
		}
		image.Layers, digests = append(image.Layers, layer), append(digests, `"`+layer.Digest+`"`)
	}
	config := fmt.Appendf(nil, `{"os":"linux","architecture":%q,"rootfs":{"type":"layers","diff_ids":[%s]}}`, architecture, strings.Join(digests, ","))
	var configErr, manifestErr error
	image.Config, configErr = s.add(repository, "_layers", ociType+"config.v1+json", config)
	image.Manifest, manifestErr = s.addManifest(repository, manifest{MediaType: ociType + "manifest.v1+json", Config: &image.Config, Layers: image.Layers})
	image.Manifest.Platform = &Platform{"linux", architecture}
	return image, errors.Join(configErr, manifestErr)
}

// AddIndex stores an index of images for several platforms.
func (s ImageStore) AddIndex(repository string, images ...Image) (Descriptor, error) {
	index := manifest{MediaType: ociType + "index.v1+json"}
	for _, image := range images {
		index.Manifests = append(index.Manifests, image.Manifest)
	}
	return s.addManifest(repository, index)
}

// Tag points a tag at a manifest.
func (s ImageStore) Tag(repository, tag string, manifest Descriptor) error {
	return s.write(filepath.Join("repositories", repository, "_manifests/tags", tag, "current/link"), []byte(manifest.Digest))
}

// Path returns the file that holds a manifest or a blob.
func (s ImageStore) Path(d Descriptor) string { return s.path(blobPath(d)) }

// Verify fails unless dir holds the image's config and layers, each in a file named by its Hex.
func (i Image) Verify(dir string) error {
	content := Content{sums: map[string][]byte{}}
	for _, blob := range append([]Descriptor{i.Config}, i.Layers...) {
		sum, err := hex.DecodeString(blob.Hex())
		if err != nil {
			return err
		}
		content.sums[blob.Hex()] = sum
	}
	return content.Verify(dir)
}

func blobPath(d Descriptor) string {
	return filepath.Join("blobs/sha256", d.Hex()[:2], d.Hex(), "data")
}

func (s ImageStore) addManifest(repository string, m manifest) (Descriptor, error) {
	m.SchemaVersion = 2
	data, err := json.Marshal(m)
	if err != nil {
		return Descriptor{}, err
	}
	return s.add(repository, "_manifests/revisions", m.MediaType, data)
}

func (s ImageStore) add(repository, kind, mediaType string, data []byte) (Descriptor, error) {
	d := Descriptor{MediaType: mediaType, Digest: fmt.Sprintf("sha256:%x", sha256.Sum256(data)), Size: int64(len(data))}
	link := filepath.Join("repositories", repository, kind, "sha256", d.Hex(), "link")
	return d, errors.Join(s.write(blobPath(d), data), s.write(link, []byte(d.Digest)))
}

func (s ImageStore) path(name string) string { return filepath.Join(s.Dir, "docker/registry/v2", name) }

func (s ImageStore) write(name string, data []byte) error {
	return errors.Join(os.MkdirAll(filepath.Dir(s.path(name)), 0o755), os.WriteFile(s.path(name), data, 0o644))
}
