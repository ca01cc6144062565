// Package swarms keeps a tracker's swarms: in memory, in a snapshot that outlives
// the process, and shared with other trackers through Redis. Every answer comes
// from memory. docs/design/servers.md has the protocol and the formats.
package swarms

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"hither/internal/core/index"
)

// Config says what a Store keeps, and where.
type Config struct {
	Index    index.Config
	Lifetime time.Duration // A peer expires when it has been silent for this long.
	// MaxSwarms and MaxPeers bound memory. Once half of either is in use, one address can add no
	// more than another sixteenth.
	MaxSwarms, MaxPeers int
	Snapshot            string       // a path; "" for none
	SnapshotErr         error        // why no snapshot can be written, if the caller already knows
	Redis               string       // a URL; "" for none
	Log                 *slog.Logger // nil for none
}

// A Store is the swarms of a tracker. It is safe for concurrent use.
type Store interface {
	// Announce is like index.Announce, but fills in e.Seen and q.Room itself. It does not allocate
	// in the steady state.
	Announce(e *index.Entry, q *index.Query, a *index.Answer)
	// Commit is called after a batch of announces, before their replies are sent. It returns when other trackers
	// can learn of them, or after a short wait. It does not wait if there is no Redis, or while Redis is
	// unreachable or slow.
	Commit()
	// Counts describes one swarm, which need not exist.
	Counts(h index.Hash) index.Counts
	// Hosts counts a swarm's hosts in one network, as index.Hosts does.
	Hosts(h index.Hash, network string) (seeds, leechers int)
	// Overview describes all swarms together, and the given number of the largest one by one. The caller must not
	// change its slices.
	Overview(largest int) Overview
	// Status returns the store's sizes and health. It is cheap to call.
	Status() Status
	// Run keeps the clock, expires peers, writes snapshots and talks to Redis until ctx ends. It then writes a
	// last snapshot, and returns an error only if that fails.
	Run(ctx context.Context) error
}

// Status holds the sizes and the health of a Store.
type Status struct {
	Swarms, Peers int

	SnapshotAt  time.Time // when the last was written; zero if none has been
	SnapshotErr error     // why the last attempt failed, if it did

	Shared   bool  // whether the store has a Redis URL
	RedisErr error // why Redis is unreachable, if it is
	Backlog  int   // announces that wait to be sent to Redis
}

// Open returns a Store that is filled from the snapshot and from Redis. The store keeps no file or connection open
// until the caller calls Run. An unreachable Redis is not an error, but one that refuses this tracker is.
func Open(ctx context.Context, cfg Config) (Store, error) { return open(ctx, cfg, time.Now) }

func open(ctx context.Context, cfg Config, now func() time.Time) (Store, error) {
	if cfg.Lifetime < time.Second {
		return nil, fmt.Errorf("peers would expire after %v; give them a second or more", cfg.Lifetime)
	}
	if cfg.MaxSwarms < 1 || cfg.MaxPeers < 1 {
		return nil, fmt.Errorf("there is room for %d swarms and %d peers; allow one or more of each", cfg.MaxSwarms, cfg.MaxPeers)
	}
	if cfg.Log == nil {
		cfg.Log = slog.New(slog.DiscardHandler)
	}
	m := newMemory(cfg, now)
	if cfg.Snapshot != "" {
		if err := m.snapshots.restore(m.apply, func() int { return m.Status().Peers }); err != nil {
			return nil, err
		}
	}
	if cfg.Redis != "" {
		return openShared(ctx, m)
	}
	return m, nil
}
