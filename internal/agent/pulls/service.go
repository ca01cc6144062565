// Package pulls reads blobs through a node's store and its fleet.
//
// A [Reader] is one client's read of a range. It reads from the store, and joins the blob's
// transfer for the pieces that the store lacks. A transfer runs on the engine for as long as
// readers or other members need it, and checks the whole digest as the pieces arrive. Whatever
// goes wrong with the store or among the members, a reader ends up reading straight from the origin.
package pulls

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"maps"
	"slices"
	"sync"

	"hither/internal/content"
	"hither/internal/engine"
	"hither/internal/fleet"
	"hither/internal/origin"
	"hither/internal/store/blobs"
)

// ErrClosed is what a read gives once its service has been closed.
var ErrClosed = errors.New("the daemon is stopping")

// Config describes a service.
type Config struct {
	// Dir is the store's folder, and Limit the most bytes that it may hold.
	Dir   string
	Limit int64
	Node  *engine.Node
	Fleet *fleet.Fleet // It is nil for a host that is in none.
	Log   *slog.Logger
}

// A Service is an [origin.Fetcher]. It is safe for concurrent use.
type Service struct {
	cfg       Config
	store     *blobs.Store
	incidents incidents
	ledger    ledger

	ctx     context.Context
	cancel  context.CancelCauseFunc
	running sync.WaitGroup

	mu        sync.Mutex
	transfers map[content.ID]*transfer
}

// Open opens the store, and offers what it holds to the fleet. The caller must close the service.
func Open(cfg Config) (*Service, error) {
	s := &Service{cfg: cfg, transfers: map[content.ID]*transfer{}}
	var err error
	s.store, err = blobs.Open(cfg.Dir, cfg.Limit, s.withdraw, cfg.Log)
	if err != nil {
		return nil, err
	}
	s.ctx, s.cancel = context.WithCancelCause(context.Background())
	for _, id := range s.store.IDs() {
		s.offer(id)
	}
	return s, nil
}

func (s *Service) offer(id content.ID) {
	if s.cfg.Fleet != nil {
		s.cfg.Fleet.Hold(id)
	}
}

func (s *Service) withdraw(id content.ID) {
	if s.cfg.Fleet != nil {
		s.cfg.Fleet.Release(id)
	}
}

// Close ends every transfer and every read.
func (s *Service) Close() {
	s.mu.Lock() // A transfer that is starting is counted in running first, and no later one starts.
	s.cancel(ErrClosed)
	s.mu.Unlock()
	s.running.Wait()
	s.store.Close()
}

// Open implements [origin.Fetcher]. What it returns is a [*Reader].
func (s *Service) Open(ctx context.Context, object origin.Object, from, to int64) (io.ReadCloser, error) {
	if err := s.incidents.forbid(object.Blob.ID, from); err != nil {
		return nil, err
	}
	r := newReader(ctx, s, object, from, to)
	if err := r.begin(); err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

// acquire pins a blob in the store. If there is no room, it ends the transfers that are only
// lingering, so that their blobs can be evicted, and tries once more.
func (s *Service) acquire(object origin.Object) (*blobs.Entry, error) {
	entry, err := s.store.Acquire(object.Blob, object.Name)
	if refusal, full := errors.AsType[*blobs.RoomError](err); !full || refusal.Cause == blobs.TooLarge {
		return entry, err
	}
	for _, t := range s.allTransfers() {
		if t.stopIfUnused() {
			<-t.ended
		}
	}
	return s.store.Acquire(object.Blob, object.Name)
}

func (s *Service) allTransfers() []*transfer {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Values(s.transfers))
}

// join returns the blob's transfer, with what it is asked for added to what it fetches. It starts
// the transfer if none runs. If the request has a reader, the caller must leave the transfer again.
func (s *Service) join(ctx context.Context, id content.ID, req request) (*transfer, error) {
	for {
		t, err := s.findOrStart(id, req)
		if err != nil || t.admit(req) {
			return t, err
		}
		select {
		case <-t.ended:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

func (s *Service) findOrStart(id content.ID, req request) (*transfer, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return nil, ErrClosed
	}
	if t := s.transfers[id]; t != nil {
		return t, nil
	}
	entry, found := s.store.AcquireExisting(id)
	if !found {
		return nil, errors.New("it is not in the store")
	}
	t, err := startTransfer(s, entry, req)
	if err != nil {
		entry.Release()
		return nil, err
	}
	s.transfers[id] = t
	s.running.Go(func() {
		t.run()
		entry.Release()
		s.mu.Lock()
		defer s.mu.Unlock()
		s.ledger.add(t.describe(), t.hadReader())
		delete(s.transfers, id)
		close(t.ended)
	})
	return t, nil
}

// Wake starts to serve a blob that a member asks for, if the store has it. A transfer that is
// running already stays for long enough that the member can connect.
func (s *Service) Wake(id content.ID) {
	_, _ = s.join(s.ctx, id, request{}) // If it fails, the member finds its stream closed.
}

// discard empties a blob that has been damaged on the disk, so that it is fetched anew.
func (s *Service) discard(entry *blobs.Entry, cause error) {
	s.mu.Lock()
	t := s.transfers[entry.Blob().ID]
	if t == nil {
		s.clear(entry, cause)
	}
	s.mu.Unlock()
	if t != nil { // Its swarm counts on the pieces, so it empties the blob itself as it ends.
		t.stop(cause)
		<-t.ended
	}
}

func (s *Service) clear(entry *blobs.Entry, cause error) {
	s.withdraw(entry.Blob().ID)
	s.cfg.Log.Warn("dropped a blob from the store", "name", entry.Name(), "cause", errors.Join(cause, entry.Clear()))
}
