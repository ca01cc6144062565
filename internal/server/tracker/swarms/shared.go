package swarms

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/errgroup"

	"hither/internal/base/sleep"
	"hither/internal/core/index"
)

const (
	// refreshes is the most times in one lifetime that a peer is written to the log if nothing about it has
	// changed. Other trackers may therefore expire it early by that fraction of a lifetime.
	refreshes = 8
	// startWait is how long a starting tracker reads the log before it answers from the part that it has.
	startWait = 10 * time.Second
	// retryEvery is the pause between attempts to reach Redis.
	retryEvery = 250 * time.Millisecond
	// After resending all swarms, a tracker pauses for resendPauseFactor times as long as that took.
	resendPauseFactor = 10
)

// shared is the Store of one tracker among several. It answers from its own memory, writes the announces that it
// gets to a log in Redis, and applies those that the other trackers write there.
type shared struct {
	*memory
	refresh    index.Time // An unchanged peer is written to the log once in each period of this many seconds.
	dialer     *dialer
	log        *stream
	backlog    backlog
	departures departures
	// resend signals that the log may lack some of what is in memory.
	resend   chan struct{}
	redisErr atomic.Pointer[error]
}

func openShared(ctx context.Context, m *memory) (Store, error) {
	d, err := newDialer(m.cfg.Redis)
	if err != nil {
		return nil, err
	}
	s := &shared{
		memory:  m,
		refresh: index.Time(max(m.cfg.Lifetime/refreshes/time.Second, 1)),
		dialer:  d,
		backlog: backlog{wake: make(chan struct{}, 1)},
		resend:  make(chan struct{}, 1),
	}
	s.log = newStream(m.cfg, s.applyFromLog)
	if m.Status().Peers > 0 {
		signal(s.resend)
	}
	limited, cancel := context.WithTimeout(ctx, startWait)
	defer cancel()
	switch err := s.session(limited, nil); {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case err != nil && advice(err) != "":
		return nil, fmt.Errorf("cannot use Redis at %s: %w; %s", d.options.Addr, err, advice(err))
	case err != nil && limited.Err() != nil:
		s.setRedisErr(errors.New("its log is still being read"))
	case err != nil:
		s.setRedisErr(err)
	}
	return s, nil
}

func (s *shared) Announce(e *index.Entry, q *index.Query, a *index.Answer) {
	// The time comes from the precise clock, because the coarse clocks of two trackers could disagree on which
	// announce came later.
	e.Seen = s.second()
	shard := s.lock(&e.Hash)
	defer s.unlock(shard) // The shard stays locked until the entry is in the backlog, so that the log has a peer's announces in order.
	s.announce(shard, e, q, a)
	switch {
	case e.Addr.Port() == 0 || a.Refusal != index.NotRefused:
	case e.Gone:
		// A departure is always logged, because another tracker may know the peer even if this one does not.
		s.departures.record(e, e.Seen)
		s.backlog.add(e, a.Changed)
	case a.Changed || e.Seen/s.refresh != (e.Seen-a.Age)/s.refresh:
		s.backlog.add(e, a.Changed)
	}
}

// applyFromLog applies entries from the log, except announces of peers that have left since. It
// overwrites the slice.
func (s *shared) applyFromLog(entries []index.Entry) {
	now, current := s.second(), entries[:0]
	for i := range entries {
		e := &entries[i]
		if e.Gone {
			s.departures.record(e, min(e.Seen, now))
		}
		if e.Gone || !s.departures.leftSince(e) {
			current = append(current, *e)
		}
	}
	s.apply(current)
}

func (s *shared) Commit() { s.backlog.commit() }

func (s *shared) Status() Status {
	status := s.memory.Status()
	status.Shared, status.Backlog = true, s.backlog.size()
	if err := s.redisErr.Load(); err != nil {
		status.RedisErr = *err
	}
	return status
}

func (s *shared) setRedisErr(err error) {
	if s.redisErr.Swap(&err) == nil {
		s.cfg.Log.Warn("Redis is away; answering from what this tracker knows", "redis", s.dialer.options.Addr, "cause", err)
	}
}

func (s *shared) Run(ctx context.Context) error {
	var wg sync.WaitGroup
	defer wg.Wait()
	wg.Go(func() {
		for again := true; again; again = sleep.For(ctx, retryEvery) {
			err := s.session(ctx, s.syncLog)
			s.backlog.setRedisFast(false)
			if ctx.Err() == nil && !errors.Is(err, errLost) && !errors.Is(err, errNewMaster) {
				s.setRedisErr(err)
			}
		}
	})
	return s.memory.Run(ctx)
}

// session connects, reads the log to its end, and then calls work unless that is nil.
func (s *shared) session(ctx context.Context, work func(context.Context, *redis.Client) error) error {
	c, err := s.dialer.dial(ctx)
	if err != nil {
		return err
	}
	defer c.Close()
	defer context.AfterFunc(ctx, func() { c.Close() })() // Only closing the client ends a blocked read.

	lost, err := s.log.catchUp(ctx, c)
	if lost {
		s.cfg.Log.Info("Redis has lost swarms; sending them again", "redis", s.dialer.options.Addr)
		signal(s.resend)
	}
	if err != nil {
		return err
	}
	if s.redisErr.Swap(nil) != nil {
		s.cfg.Log.Warn("Redis is back", "redis", s.dialer.options.Addr)
	}
	s.backlog.setRedisFast(true)
	if work == nil {
		return nil
	}
	return work(ctx, c)
}

// syncLog reads and writes the log until something fails.
func (s *shared) syncLog(ctx context.Context, c *redis.Client) error {
	g, ctx := errgroup.WithContext(ctx)
	defer context.AfterFunc(ctx, func() { c.Close() })()
	g.Go(func() error { return s.log.follow(ctx, c) })
	g.Go(func() error { return s.send(ctx, c) })
	g.Go(func() error { return s.resendAll(ctx, c) })
	g.Go(func() error { return s.dialer.watch(ctx, c) })
	return g.Wait()
}

// send writes the backlog to the log, with all that has gathered in one round trip. It also sends the heartbeats.
func (s *shared) send(ctx context.Context, c *redis.Client) error {
	heartbeats := time.NewTicker(heartbeatEvery)
	defer heartbeats.Stop()
	for {
		if blocks := s.backlog.next(); blocks != nil {
			began := time.Now()
			if err := s.log.append(ctx, c, blocks); err != nil {
				return err
			}
			if dropped := s.backlog.done(time.Since(began)); dropped {
				signal(s.resend)
			}
		}
		select {
		case <-s.backlog.wake:
		case <-heartbeats.C:
			if err := s.log.heartbeat(ctx, c); err != nil {
				return err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// resendAll writes everything that is in memory to the log, each time that resend is signalled.
func (s *shared) resendAll(ctx context.Context, c *redis.Client) error {
	for {
		select {
		case <-s.resend:
		case <-ctx.Done():
			return ctx.Err()
		}
		began := time.Now()
		for block := range blocks(s.entries()) {
			if err := s.log.add(ctx, c, block).Err(); err != nil {
				signal(s.resend)
				return err
			}
		}
		sleep.For(ctx, resendPauseFactor*time.Since(began))
	}
}
