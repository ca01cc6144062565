package engine

import (
	"context"
	"errors"

	"hither/internal/base/filelimit"
)

// A socketBudget holds a token for each connection to a peer, in any torrent. Without that bound
// a crowd of callers could leave no descriptor for the files, and so end the torrents.
type socketBudget chan struct{}

// acquire waits for a token. Whoever closes the connection releases it.
func (s socketBudget) acquire(ctx context.Context) error {
	select {
	case s <- struct{}{}:
		return nil
	case <-ctx.Done():
		if errors.Is(ctx.Err(), context.Canceled) {
			return ErrStopped
		}
		return errors.New("too many open files; " + filelimit.Get().Advice())
	}
}

func (s socketBudget) release() { <-s }
