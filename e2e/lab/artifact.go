package lab

import (
	"encoding/json"
	"errors"

	"github.com/opencontainers/go-digest"
	"github.com/opencontainers/image-spec/specs-go"
	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
)

// AddArtifact stores files under their titles as oras push does, with no tag.
func (s ImageStore) AddArtifact(repository string, files map[string][]byte) (Descriptor, error) {
	m := ocispec.Manifest{
		Versioned: specs.Versioned{SchemaVersion: 2}, MediaType: ocispec.MediaTypeImageManifest,
		ArtifactType: "application/vnd.example", Config: ocispec.DescriptorEmptyJSON,
	}
	_, err := s.add(repository, "_layers", m.Config.MediaType, m.Config.Data)
	for title, data := range files {
		layer, layerErr := s.add(repository, "_layers", ocispec.MediaTypeImageLayer, data)
		err = errors.Join(err, layerErr)
		m.Layers = append(m.Layers, ocispec.Descriptor{
			MediaType: layer.MediaType, Digest: digest.Digest(layer.Digest), Size: layer.Size, Annotations: map[string]string{ocispec.AnnotationTitle: title},
		})
	}
	data, encodeErr := json.Marshal(m)
	stored, storeErr := s.add(repository, "_manifests/revisions", m.MediaType, data)
	return stored, errors.Join(err, encodeErr, storeErr)
}
