package source

import (
	"cmp"
	"encoding/json"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/opencontainers/go-digest"
	"github.com/opencontainers/image-spec/specs-go"
	ocispec "github.com/opencontainers/image-spec/specs-go/v1"

	"hither/internal/content"
	"hither/internal/origin/oci"
)

// This file turns a manifest into files.

// containerdName is the annotation from which containerd takes an imported image's name.
const containerdName = "io.containerd.image.name"

// ociTypes gives the OCI's name for each of Docker's types. The bytes are the same under both.
var ociTypes = map[string]string{
	"application/vnd.docker.container.image.v1+json":            ocispec.MediaTypeImageConfig,
	"application/vnd.docker.image.rootfs.diff.tar":              ocispec.MediaTypeImageLayer,
	"application/vnd.docker.image.rootfs.diff.tar.gzip":         ocispec.MediaTypeImageLayerGzip,
	"application/vnd.docker.image.rootfs.foreign.diff.tar.gzip": foreignLayer + "+gzip",
}

// foreignLayer is the type of a layer that a registry may lack, such as the base of Windows.
const foreignLayer = "application/vnd.oci.image.layer.nondistributable.v1.tar"

func ociType(d ocispec.Descriptor) string { return cmp.Or(ociTypes[d.MediaType], d.MediaType) }

// A manifest is one as the registry has it.
type manifest struct {
	ocispec.Manifest
	raw []byte
	sum content.Checksum
}

// isArtifact reports whether the manifest holds named files. Some builders give an image's layers
// titles too, so whatever a runtime could run is an image.
func (m manifest) isArtifact() bool {
	const emptyConfig = int64(len("{}"))
	hasTitle := func(d ocispec.Descriptor) bool { return d.Annotations[ocispec.AnnotationTitle] != "" }
	isNoLayer := func(d ocispec.Descriptor) bool {
		return !strings.HasPrefix(ociType(d), "application/vnd.oci.image.layer.")
	}
	runnable := m.ArtifactType == "" && ociType(m.Config) == ocispec.MediaTypeImageConfig && m.Config.Size > emptyConfig && !slices.ContainsFunc(m.Layers, isNoLayer)
	return !runnable && slices.ContainsFunc(m.Layers, hasTitle)
}

// artifactFiles returns each layer under its title. One that has none goes where a layout would have it.
func (m manifest) artifactFiles(base RegistryLocator) (Listing, error) {
	files, err := blobFiles(base, m.Layers, func(d ocispec.Descriptor) string { return d.Annotations[ocispec.AnnotationTitle] })
	return Listing{Files: files}, err
}

// layoutFiles returns an OCI image layout with this one manifest.
func (m manifest) layoutFiles(base RegistryLocator, ref oci.Reference) (Listing, error) {
	blobs := slices.DeleteFunc(append([]ocispec.Descriptor{m.Config}, m.Layers...), func(d ocispec.Descriptor) bool {
		return len(d.URLs) > 0 && strings.HasPrefix(ociType(d), foreignLayer)
	})
	files, err := blobFiles(base, blobs, func(ocispec.Descriptor) string { return "" })
	if err != nil {
		return Listing{}, err
	}
	own := m.file()
	entry := ocispec.Descriptor{
		MediaType: ocispec.MediaTypeImageManifest, ArtifactType: m.ArtifactType, Digest: digest.Digest(own.Checksum.String()), Size: own.Size,
		Annotations: map[string]string{containerdName: ref.String()},
	}
	if _, err := oci.ParseDigest(ref.Version); err != nil {
		entry.Annotations[ocispec.AnnotationRefName] = ref.Version
	} else {
		ref.Version = own.Checksum.String() // A name must not claim the digest of an index or of Docker's form.
		entry.Annotations[containerdName] = ref.String()
	}
	index := ocispec.Index{Versioned: specs.Versioned{SchemaVersion: 2}, MediaType: ocispec.MediaTypeImageIndex, Manifests: []ocispec.Descriptor{entry}}
	marker := ocispec.ImageLayout{Version: ocispec.ImageLayoutVersion}
	files = append(files, own, fileOf(ocispec.ImageLayoutFile, encode(marker)), fileOf(ocispec.ImageIndexFile, encode(index)))
	return Listing{Files: files, Indivisible: true}, nil
}

// file returns the manifest as a blob of a layout. One of Docker's is given the OCI's types, and so
// another digest, because skopeo and podman read no other from a layout.
func (m manifest) file() File {
	if m.MediaType != oci.DockerManifest {
		return File{File: checked(blobPath(m.sum), int64(len(m.raw)), m.sum), Data: m.raw}
	}
	converted := m.Manifest
	converted.MediaType, converted.Config.MediaType = ocispec.MediaTypeImageManifest, ociType(m.Config)
	converted.Layers = slices.Clone(m.Layers)
	for i, layer := range m.Layers {
		converted.Layers[i].MediaType = ociType(layer)
	}
	file := fileOf("", encode(converted))
	file.Path = blobPath(file.Checksum)
	return file
}

func encode[T ocispec.Manifest | ocispec.Index | ocispec.ImageLayout](document T) []byte {
	data, _ := json.Marshal(document) // These types always encode.
	return data
}

func blobPath(sum content.Checksum) string {
	return path.Join(ocispec.ImageBlobsDir, string(sum.Algorithm), sum.Hex)
}

// blobFiles returns a file for each blob, under the name that nameOf gives it, if it gives one. An
// image may have one layer twice, which makes one file.
func blobFiles(base RegistryLocator, blobs []ocispec.Descriptor, nameOf func(ocispec.Descriptor) string) (files []File, err error) {
	seen := map[[2]string]bool{}
	for _, blob := range blobs {
		sum, err := oci.ParseDigest(blob.Digest.String())
		if err != nil {
			return nil, fmt.Errorf("its manifest is malformed: %w", err)
		}
		if blob.Size < 0 || blob.Size > content.MaxBlobSize {
			return nil, fmt.Errorf("its manifest gives %s a size of %d bytes", sum, blob.Size)
		}
		l, name := base, cmp.Or(nameOf(blob), blobPath(sum))
		l.Digest, l.Size = sum.String(), blob.Size
		if key := [2]string{name, l.Digest}; !seen[key] {
			seen[key] = true
			files = append(files, File{File: checked(name, blob.Size, sum), Locate: at(Locator{Registry: &l})})
		}
	}
	return files, nil
}
