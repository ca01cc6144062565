package tracker

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"

	"hither/internal/locate"
	"hither/internal/server/tracker/swarms"
	"hither/internal/wire/metainfo"
)

// An Embedded is a tracker that runs inside a seed, and serves only that seed's torrent.
// It has the default policy, and keeps its swarm in memory only.
type Embedded struct {
	sockets *Sockets
	stop    func() // ends the server, and waits for it
}

// ListenEmbedded binds the tracker's port, so that a port in use shows before the seed spends
// time on hashing. The tracker answers nothing until Start. The caller must Close it.
func ListenEmbedded(at netip.AddrPort) (*Embedded, error) {
	sockets, err := listen(at)
	if err != nil {
		return nil, err
	}
	return &Embedded{sockets: sockets, stop: func() {}}, nil
}

// Addr returns the address that the tracker listens on.
func (e *Embedded) Addr() netip.AddrPort { return e.sockets.Addr }

// Start serves the torrent that has the given info-hashes, in the background. The locator is the
// seed's own, which the seed runs. The tracker goes on after ctx ends, until Close, so that it
// still takes the last announce of a seed that has been interrupted.
func (e *Embedded) Start(ctx context.Context, hashes []metainfo.Hash, locator *locate.Locator, log *slog.Logger) error {
	policy := DefaultPolicy()
	store, err := swarms.Open(ctx, policy.storeConfig(locator, log))
	if err != nil {
		return err
	}
	server := New(Config{Store: store, Locator: locator, Interval: policy.Interval, Allowed: AllowOnly(hashes...), Log: log})

	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := server.Serve(ctx, e.sockets); err != nil {
			log.Warn("the tracker has stopped, and the seed goes on without it", "cause", err)
		}
	})
	e.stop = func() {
		cancel()
		serving.Wait()
	}
	return nil
}

// Close stops the tracker, and closes its sockets.
func (e *Embedded) Close() {
	e.stop()
	e.sockets.Close()
}
