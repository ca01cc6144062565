package pull

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"

	"hither/internal/agent/pulls"
	"hither/internal/core/place"
	"hither/internal/origin"
	"hither/internal/pull/source"
)

// An Opener reads the files that locators name. [Local] does so in this process, and the client of
// the native API through a daemon.
type Opener interface {
	// Open returns a file's bytes from an offset to its end. It fails with [origin.ErrStartOver] if the
	// file can be read only from its start.
	Open(ctx context.Context, l source.Locator, from int64) (Stream, error)
}

// ErrUnreachable is wrapped by the error of an Opener or a Stream that will be of no use for other files either.
var ErrUnreachable = errors.New("the daemon is out of reach")

// A Stream is a file's bytes on their way.
type Stream interface {
	io.ReadCloser
	// Fetched says where the bytes came from. It is complete once a read has failed or met the end.
	Fetched() Bytes
}

// Bytes counts fetched bytes by where they came from.
type Bytes pulls.Bytes

func (b *Bytes) add(more Bytes) {
	for tier, n := range more.Members {
		b.Members[tier] += n
	}
	b.Origin += more.Origin
}

// originName stands beside the names of the tiers.
const originName = "origin"

// ByName returns the counts that are not zero, by the tier's name or as "origin".
func (b Bytes) ByName() map[string]int64 {
	named := map[string]int64{originName: b.Origin}
	for tier, n := range b.Members {
		named[place.Tier(tier).String()] = n
	}
	maps.DeleteFunc(named, func(_ string, n int64) bool { return n == 0 })
	return named
}

// BytesNamed is the inverse of [Bytes.ByName].
func BytesNamed(named map[string]int64) Bytes {
	b := Bytes{Origin: named[originName]}
	for tier := range b.Members {
		b.Members[tier] = named[place.Tier(tier).String()]
	}
	return b
}

// Local is the [Opener] that asks the origin from this process.
type Local struct {
	Resolver source.Resolver
	// Fetcher reads the blobs. If it is nil they come from the origin, and the caller must verify them.
	Fetcher origin.Fetcher
}

// Open implements [Opener].
func (o Local) Open(ctx context.Context, l source.Locator, from int64) (Stream, error) {
	resolved, err := o.Resolver.Resolve(ctx, l)
	object := resolved.Object
	switch {
	case err != nil:
		return nil, err
	case resolved.Unshared != nil && from > 0:
		resolved.Unshared.Close()
		return nil, origin.ErrStartOver
	case resolved.Unshared != nil:
		return &fromOrigin{ReadCloser: resolved.Unshared}, nil
	case from > object.Blob.Size:
		return nil, origin.ErrStartOver
	case o.Fetcher == nil:
		return &fromOrigin{ReadCloser: origin.Resume(ctx, object, from, object.Blob.Size, nil)}, nil
	}
	reader, err := o.Fetcher.Open(ctx, object, from, object.Blob.Size)
	if err != nil {
		return nil, err
	}
	if shared, ok := reader.(*pulls.Reader); ok {
		return fromFleet{shared}, nil
	}
	return &fromOrigin{ReadCloser: reader}, nil
}

// Ask implements [source.Asker].
func (o Local) Ask(ctx context.Context, q source.Question) (source.Snapshot, error) {
	return o.Resolver.Ask(ctx, cmp.Or[origin.Fetcher](o.Fetcher, origin.Direct{}), q)
}

type fromFleet struct{ *pulls.Reader }

func (s fromFleet) Fetched() Bytes { return Bytes(s.Reader.Fetched()) }

// fromOrigin is a Stream all of whose bytes come from the origin.
type fromOrigin struct {
	io.ReadCloser
	read int64
}

func (s *fromOrigin) Read(p []byte) (int, error) {
	n, err := s.ReadCloser.Read(p)
	s.read += int64(n)
	return n, err
}

func (s *fromOrigin) Fetched() Bytes { return Bytes{Origin: s.read} }
