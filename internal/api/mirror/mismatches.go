package mirror

import (
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"hither/internal/content"
	"hither/internal/origin"
)

const (
	// mismatchMemory is how long a blob is suspect after a read of it failed its checksum. Clients
	// resume within seconds.
	mismatchMemory = 10 * time.Minute
	// maxSuspects bounds that memory. The oldest suspect makes room.
	maxSuspects = 1024
)

// A mismatchLog is a Fetcher that remembers which blobs it has handed out wrong bytes of.
type mismatchLog struct {
	fetcher origin.Fetcher

	mu       sync.Mutex
	suspects map[content.ID]mismatches
}

// mismatches are the failed reads of one blob.
type mismatches struct {
	latest time.Time
	inARow int // It is zero if a whole read has succeeded since.
}

func newMismatchLog(fetcher origin.Fetcher) *mismatchLog {
	return &mismatchLog{fetcher: fetcher, suspects: map[content.ID]mismatches{}}
}

// Open implements [origin.Fetcher].
func (l *mismatchLog) Open(ctx context.Context, object origin.Object, from, to int64) (io.ReadCloser, error) {
	body, err := l.fetcher.Open(ctx, object, from, to)
	if err != nil {
		return nil, err
	}
	return &loggedReader{ReadCloser: body, log: l, id: object.Blob.ID, whole: to-from == object.Blob.Size}, nil
}

// lookUp returns a blob's failed reads, and reports whether one was recent.
func (l *mismatchLog) lookUp(id content.ID) (mismatches, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.recent(id)
}

func (l *mismatchLog) recent(id content.ID) (mismatches, bool) {
	past, ok := l.suspects[id]
	if !ok || time.Since(past.latest) > mismatchMemory {
		return mismatches{}, false
	}
	return past, true
}

func (l *mismatchLog) failed(id content.ID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	past, _ := l.recent(id)
	l.suspects[id] = mismatches{time.Now(), past.inARow + 1}
	if len(l.suspects) > maxSuspects {
		byAge := func(a, b content.ID) int { return l.suspects[a].latest.Compare(l.suspects[b].latest) }
		delete(l.suspects, slices.MinFunc(slices.Collect(maps.Keys(l.suspects)), byAge))
	}
}

// succeeded leaves the blob suspect, since another client may still hold its wrong bytes.
func (l *mismatchLog) succeeded(id content.ID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if past, ok := l.recent(id); ok {
		l.suspects[id] = mismatches{latest: past.latest}
	}
}

type loggedReader struct {
	io.ReadCloser
	log   *mismatchLog
	id    content.ID
	whole bool
}

func (r *loggedReader) Read(p []byte) (int, error) {
	n, err := r.ReadCloser.Read(p)
	_, mismatched := errors.AsType[*content.MismatchError](err)
	switch {
	case mismatched || errors.Is(err, origin.ErrStartOver):
		r.log.failed(r.id)
	case r.whole && errors.Is(err, io.EOF):
		r.log.succeeded(r.id)
	}
	return n, err
}
