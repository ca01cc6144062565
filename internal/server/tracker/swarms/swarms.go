// Package swarms keeps a tracker's swarms: in memory, in a snapshot that outlives
// the process, and shared with other trackers through Redis. Every answer comes
// from memory. docs/tracker-state.md has the formats and the limits.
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
	Lifetime time.Duration // a silent peer expires after it
	// MaxSwarms and MaxPeers bound memory. Once half of either is in use, one address
	// gets no more than a sixteenth on top.
	MaxSwarms, MaxPeers int
	Snapshot            string       // a path; "" for none
	SnapshotErr         error        // why none can be written, if the caller has found that out
	Redis               string       // a URL; "" for none
	Log                 *slog.Logger // nil for none
}

// A Store is the swarms of a tracker. It is safe for concurrent use.
type Store interface {
	// Announce is index.Announce, but fills in e.Seen and q.Room itself. It does not
	// allocate in the steady state.
	Announce(e *index.Entry, q *index.Query, a *index.Answer)
	// Commit is called after a batch of announces, before their replies are sent. It
	// returns when other trackers can learn of them, or after a short wait. It does
	// not wait where there is no Redis, nor while Redis is away or slow.
	Commit()
	// Counts describes one swarm, which need not exist.
	Counts(h index.Hash) index.Counts
	// Hosts is index.Hosts.
	Hosts(h index.Hash, network string) (seeds, leechers int)
	// Overview describes all swarms, and that many of the largest one by one. The
	// caller must not change its slices.
	Overview(largest int) Overview
	// Status is cheap.
	Status() Status
	// Run keeps the clock, expires peers, writes snapshots and talks to Redis until
	// ctx ends. It then writes a last snapshot, and fails only if that does.
	Run(ctx context.Context) error
}

// Status is how a Store is doing.
type Status struct {
	Swarms, Peers int

	SnapshotAt  time.Time // when the last was written; zero if none has been
	SnapshotErr error     // why the last attempt failed, if it did

	Shared   bool  // it has a Redis URL
	RedisErr error // why Redis is away, if it is
	Backlog  int   // announces that wait to be sent to Redis
}

// Open returns a Store that holds what the snapshot and Redis do. It holds nothing
// open, and needs Run. A Redis that is away is no error, but one that refuses us is.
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
		if err := m.restore(); err != nil {
			return nil, err
		}
	}
	if cfg.Redis != "" {
		return share(ctx, m)
	}
	return m, nil
}
