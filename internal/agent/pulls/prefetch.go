package pulls

import (
	"context"
	"iter"
	"sync"
	"time"

	"hither/internal/base/sleep"
	"hither/internal/origin"
)

const (
	// The next blob is fetched ahead once what is under way will be over in overlapTime, or is under
	// minOverlap bytes. A fleet takes a moment to start and to finish each blob, and the overlap fills
	// that. Any sooner, it would only slow down the blob that the client is waiting for.
	overlapTime = time.Second
	minOverlap  = 4 << 20
	overlapPoll = 50 * time.Millisecond
)

// Prefetch implements [origin.Prefetcher]. It takes at most half of the store, so that what it has
// fetched is still there when it is read.
func (s *Service) Prefetch(ctx context.Context, objects iter.Seq[origin.Object]) {
	var fetching sync.WaitGroup
	defer fetching.Wait()
	room := s.cfg.Limit / 2
	for object := range objects {
		room -= object.Blob.Size
		if room < 0 {
			return
		}
		for s.busy() && ctx.Err() == nil {
			sleep.For(ctx, overlapPoll)
		}
		if ctx.Err() != nil || s.ctx.Err() != nil {
			return
		}
		if t := s.joinAhead(ctx, object); t != nil {
			fetching.Go(func() {
				defer t.leave()
				select {
				case <-t.swarm.Complete():
				case <-t.ctx.Done():
				case <-ctx.Done():
				}
			})
		}
	}
}

// joinAhead returns nil if there is no need or no way to fetch a blob.
func (s *Service) joinAhead(ctx context.Context, object origin.Object) *transfer {
	blob := object.Blob
	if blob.Size == 0 || s.incidents.forbid(blob.ID, 0) != nil {
		return nil
	}
	entry, err := s.store.Acquire(blob, object.Name)
	if err != nil {
		return nil
	}
	defer entry.Release()
	if entry.Sealed() {
		return nil
	}
	t, _ := s.join(ctx, blob.ID, request{origin: object.Origin, to: blob.Size}) // The client gets any error when it asks.
	return t
}

// busy reports whether the transfers have more left to fetch than the overlap.
func (s *Service) busy() bool {
	var missing int64
	var rate float64
	for _, t := range s.allTransfers() {
		status := t.swarm.QuickStatus()
		missing, rate = missing+status.Missing(), rate+status.DownRate
		if !status.Loaded {
			missing += t.layout.Length
		}
	}
	return missing > max(minOverlap, int64(rate*overlapTime.Seconds()))
}
