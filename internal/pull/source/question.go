package source

import (
	"context"
	"fmt"

	"hither/internal/origin"
)

// A Question asks what a version of a repository at a hub or a registry holds now.
type Question struct {
	// Locator names the repository and the caller, and no file.
	Locator
	Version string `json:"version" doc:"A branch, a tag, a commit or a digest."`
}

// A Snapshot answers a [Question]. A hub gives a commit with its files, and a registry a manifest with its digest.
type Snapshot struct {
	Commit   string    `json:"commit,omitempty"`
	Files    []HubFile `json:"files,omitempty"`
	Digest   string    `json:"digest,omitempty"`
	Manifest []byte    `json:"manifest,omitempty"`
}

// An Asker answers questions through the fleet, so that hosts which start together cost an origin's rate limit little.
type Asker interface {
	Ask(ctx context.Context, q Question) (Snapshot, error)
}

// Ask puts a question to its origin. A manifest is read through fetcher.
func (r Resolver) Ask(ctx context.Context, fetcher origin.Fetcher, q Question) (Snapshot, error) {
	switch {
	case q.Hub != nil && q.Locator == Locator{Hub: q.Hub}:
		return q.Hub.snapshot(ctx, r, q.Version)
	case q.Registry != nil && q.Locator == Locator{Registry: q.Registry}:
		return q.Registry.snapshot(ctx, r, fetcher, q.Version)
	}
	return Snapshot{}, fmt.Errorf("%w: it must have exactly one of hub and registry", ErrBadLocator)
}

// ask puts a question to the fleet, and to the origin itself if that fails. So an error is always the origin's own.
func (cfg Config) ask(ctx context.Context, q Question) (Snapshot, error) {
	if cfg.Fleet != nil {
		if snapshot, err := cfg.Fleet.Ask(ctx, q); err == nil {
			return snapshot, nil
		}
	}
	return origin.Retry(ctx, func() (Snapshot, error) { return cfg.Ask(ctx, origin.Direct{}, q) })
}
