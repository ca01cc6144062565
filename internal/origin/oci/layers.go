package oci

import (
	"context"
	"encoding/json"
	"slices"
	"sync"

	ocispec "github.com/opencontainers/image-spec/specs-go/v1"

	"hither/internal/content"
	"hither/internal/origin"
)

const (
	// maxImages is how many images' lists of layers are remembered for one caller and repository.
	maxImages = 8
	// maxLayers is twice as many as a container runtime can mount.
	maxLayers    = 256
	dockerConfig = "application/vnd.docker.container.image.v1+json"
)

type layer struct {
	sum  content.Checksum
	size int64
}

// images remembers the layers of the images whose manifests one caller has read, the latest first.
type images struct {
	mu    sync.Mutex
	lists [][]layer
}

// add takes a manifest. It passes over an index, and an artifact, whose files may be wanted one by one.
func (m *images) add(data []byte) {
	var manifest ocispec.Manifest
	if json.Unmarshal(data, &manifest) != nil || len(manifest.Layers) > maxLayers ||
		manifest.Config.MediaType != ocispec.MediaTypeImageConfig && manifest.Config.MediaType != dockerConfig {
		return
	}
	var list []layer
	for _, d := range manifest.Layers {
		if sum, err := ParseDigest(string(d.Digest)); err == nil && len(d.URLs) == 0 {
			list = append(list, layer{sum, d.Size})
		}
	}
	if len(list) == 0 {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.lists = slices.Insert(m.lists[:min(len(m.lists), maxImages-1)], 0, list)
}

// takeFrom returns a layer with those that follow it in the latest image that has it. It forgets that
// image, so that they are returned only once.
func (m *images) takeFrom(sum content.Checksum) []layer {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, list := range m.lists {
		i := slices.IndexFunc(list, func(l layer) bool { return l.sum == sum })
		if i < 0 {
			continue
		}
		// An older image that shares a layer must not be taken for this one at the caller's next request.
		m.lists = slices.DeleteFunc(m.lists, func(other []layer) bool { return other[0] == list[0] })
		return list[i:]
	}
	return nil
}

// FetchLayersAfter starts to fetch the layers that follow one which the caller has begun to read, and
// does not wait for them. A manifest alone starts nothing, since the caller may have most of its layers
// already. But each layer is built on those before it, so a caller that lacks one lacks the later ones.
func (r *Repository) FetchLayersAfter(ctx context.Context, store origin.Prefetcher, sum content.Checksum) {
	layers := r.account.images.takeFrom(sum)
	if len(layers) < 2 {
		return
	}
	go store.Prefetch(ctx, func(yield func(origin.Object) bool) {
		for _, next := range layers {
			object, err := r.Blob(ctx, next.sum, next.size)
			if err != nil || !yield(object) { // The caller gets any error when it asks for the layer.
				return
			}
		}
	})
}

// RememberLayers takes a manifest that the caller has read, for FetchLayersAfter.
func (r *Repository) RememberLayers(manifest []byte) { r.account.images.add(manifest) }
