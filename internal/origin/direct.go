package origin

import (
	"context"
	"fmt"
	"hash"
	"io"
	"time"

	"hither/internal/base/sleep"
	"hither/internal/content"
	"hither/internal/core/origins"
)

const (
	// A direct read gives up after maxAttempts requests in a row that bring no byte. The pauses
	// between them double from firstPause.
	maxAttempts = 5
	firstPause  = 250 * time.Millisecond
	// maxRetryAfter is the longest pause that a direct read makes at a server's wish.
	maxRetryAfter = 5 * time.Minute
	// directChunk is the most that is read at once, so that a slow origin's bytes are passed on as they come.
	directChunk = 64 << 10
	// maxDirectRange is the most that one request asks for. The CDN of Hugging Face refuses to send over 50 GB at once.
	maxDirectRange = 1 << 30
)

// Direct is the [Fetcher] that reads straight from the origin, and stores nothing. After a cut it
// goes on where it was.
type Direct struct{}

// Open implements [Fetcher].
func (Direct) Open(ctx context.Context, object Object, from, to int64) (io.ReadCloser, error) {
	var h hash.Hash
	if from == 0 && to == object.Blob.Size && object.Blob.Checksum.Known() {
		h = object.Blob.Checksum.NewHash(to)
	}
	return Resume(ctx, object, from, to, h), nil
}

// Resume reads the rest of a range directly. If h is not nil, it has hashed all bytes before from,
// and the range ends with the blob. The last bytes are then given only if the checksum matches.
func Resume(ctx context.Context, object Object, from, to int64, h hash.Hash) io.ReadCloser {
	layout := object.Blob.Layout()
	return &directReader{
		stream:   stream{ctx: ctx, origin: object.Origin, layout: &layout, mode: origins.Mode{InOrder: true}, answered: func(Answer) {}},
		checksum: object.Blob.Checksum, hash: h, at: from, end: to,
	}
}

type directReader struct {
	stream   stream
	checksum content.Checksum
	hash     hash.Hash // It is nil if the bytes cannot be checked.
	at, end  int64
	err      error // Every later read gives it.
}

func (r *directReader) Read(p []byte) (int, error) {
	if r.err != nil {
		return 0, r.err
	}
	p = p[:min(int64(len(p)), r.end-r.at, directChunk)]
	r.err = r.fill(p)
	if r.err != nil {
		return 0, r.err
	}
	r.at += int64(len(p))
	if r.hash != nil {
		r.hash.Write(p)
	}
	if r.at < r.end {
		return len(p), nil
	}
	if r.hash != nil {
		if err := r.checksum.Verify(r.hash); err != nil {
			r.err = fmt.Errorf("the origin sent wrong bytes: %w", err)
			return 0, r.err
		}
	}
	r.err = io.EOF
	return len(p), io.EOF
}

// fill reads the next bytes, and tries again after a fault that may pass.
func (r *directReader) fill(p []byte) error {
	for attempt := 1; ; attempt++ {
		err := r.stream.read(p, r.at, func() int64 { return min(r.end, r.at+maxDirectRange) })
		if err == nil {
			return nil
		}
		if !err.mayPass() || attempt == maxAttempts {
			return err
		}
		r.stream.origin.Avoid(err.Server)
		if !sleep.For(r.stream.ctx, max(firstPause<<(attempt-1), err.RetryAfter)) {
			return context.Cause(r.stream.ctx)
		}
	}
}

func (r *directReader) Close() error {
	r.stream.abort()
	return nil
}
