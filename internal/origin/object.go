package origin

import (
	"context"
	"errors"
	"io"
	"iter"
	"time"

	"hither/internal/content"
)

// An Object is a blob that its origin has just agreed to give to one caller.
type Object struct {
	// Name is what people are shown, such as registry.example/team/app@sha256:1f2e. It holds no credential.
	Name string
	Blob content.Blob
	// Origin has the blob as its file 0, and calls with that caller's credentials. It never gives
	// the bytes of another version, and fails with origins.BadFile once it has no more of this one.
	Origin Origin
}

// A Fetcher reads objects. [Direct] reads them from their origins, and package agent/pulls through the fleet.
type Fetcher interface {
	// Open returns the bytes from offset from up to, but not including, offset to. Reads wait for
	// the bytes until ctx ends. If the range is the whole of a blob with a checksum, the last
	// bytes come only once all have matched it.
	Open(ctx context.Context, object Object, from, to int64) (io.ReadCloser, error)
}

// A Prefetcher is a Fetcher with a store, which can take blobs that a client is about to ask for.
type Prefetcher interface {
	// Prefetch fetches the objects in order, each when little else is left to fetch. It returns once
	// they are stored, they no longer fit, or ctx has ended.
	Prefetch(ctx context.Context, objects iter.Seq[Object])
}

// ErrStartOver is what Open gives for a part of a blob of which wrong bytes may have been handed
// out. A client that resumed would keep them, so it must be sent the whole blob.
var ErrStartOver = errors.New("an earlier read of it may have had wrong bytes, so it must be read from its start")

// Lookups lets the members of a fleet share questions to an origin that counts them, such as
// which digest a tag has. Only a question without credentials may be shared.
type Lookups interface {
	// Share returns what ask returns, on this member or on another that has given the same key.
	// The answer is from a call of ask that began at most maxAge before Share was called, so with
	// a maxAge of 0 it is as fresh as our own would be. An error is not shared.
	Share(ctx context.Context, key string, maxAge time.Duration, ask func(context.Context) ([]byte, error)) ([]byte, error)
}

// Alone is the Lookups of a host that is in no fleet. It asks every question itself.
type Alone struct{}

// Share implements [Lookups].
func (Alone) Share(ctx context.Context, _ string, _ time.Duration, ask func(context.Context) ([]byte, error)) ([]byte, error) {
	return ask(ctx)
}
