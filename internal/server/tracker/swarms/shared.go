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

	"hither/internal/base/nap"
	"hither/internal/core/index"
)

const (
	// refreshes is how often in a lifetime a peer with no news is logged at most. Other
	// trackers may expire it early by that part of a lifetime.
	refreshes = 8
	// startWait is how long a tracker reads the log before it answers from part of it.
	startWait = 10 * time.Second
	// retryEvery is the pause between attempts to reach Redis.
	retryEvery = 250 * time.Millisecond
	// repeatRest times as long as it took to send everything passes before the next time.
	repeatRest = 10
)

// shared is the Store of one tracker among several. It answers from its own memory,
// writes what it hears to a log in Redis, and applies what the others write there.
type shared struct {
	*memory
	refresh    index.Time
	dialer     *dialer
	log        *stream
	backlog    backlog
	departures departures
	// owed says that the log may lack some of what is in memory.
	owed chan struct{}
	away atomic.Pointer[error]
}

func share(ctx context.Context, m *memory) (Store, error) {
	d, err := newDialer(m.cfg.Redis)
	if err != nil {
		return nil, err
	}
	s := &shared{
		memory:  m,
		refresh: index.Time(max(m.cfg.Lifetime/refreshes/time.Second, 1)),
		dialer:  d,
		backlog: backlog{wake: make(chan struct{}, 1)},
		owed:    make(chan struct{}, 1),
	}
	s.log = newStream(m.cfg, s.learn)
	if m.Status().Peers > 0 {
		signal(s.owed)
	}
	limited, cancel := context.WithTimeout(ctx, startWait)
	defer cancel()
	switch err := s.session(limited, nil); {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case err != nil && advice(err) != "":
		return nil, fmt.Errorf("cannot use Redis at %s: %w; %s", d.options.Addr, err, advice(err))
	case err != nil && limited.Err() != nil:
		s.setAway(errors.New("its log is still being read"))
	case err != nil:
		s.setAway(err)
	}
	return s, nil
}

func (s *shared) Announce(e *index.Entry, q *index.Query, a *index.Answer) {
	// The coarse clocks of two trackers would disagree on which announce came later.
	e.Seen = s.second()
	shard := s.lock(&e.Hash)
	defer s.unlock(shard) // only then, so that the log has a peer's announces in order
	s.announce(shard, e, q, a)
	switch {
	case e.Addr.Port() == 0 || a.Refusal != index.NotRefused:
	case e.Gone: // another tracker may know it, even if this one does not
		s.departures.note(e, e.Seen)
		s.backlog.add(e, a.News)
	case a.News || e.Seen/s.refresh != (e.Seen-a.Age)/s.refresh:
		s.backlog.add(e, a.News)
	}
}

// learn takes in entries from the log, and overwrites the slice.
func (s *shared) learn(entries []index.Entry) {
	now, current := s.second(), entries[:0]
	for i := range entries {
		e := &entries[i]
		if e.Gone {
			s.departures.note(e, min(e.Seen, now))
		}
		if e.Gone || !s.departures.outdate(e) {
			current = append(current, *e)
		}
	}
	s.apply(current)
}

func (s *shared) Commit() { s.backlog.commit() }

func (s *shared) Status() Status {
	status := s.memory.Status()
	status.Shared, status.Backlog = true, s.backlog.size()
	if err := s.away.Load(); err != nil {
		status.RedisErr = *err
	}
	return status
}

func (s *shared) setAway(err error) {
	if s.away.Swap(&err) == nil {
		s.cfg.Log.Warn("Redis is away; answering from what this tracker knows", "redis", s.dialer.options.Addr, "cause", err)
	}
}

func (s *shared) Run(ctx context.Context) error {
	var wg sync.WaitGroup
	defer wg.Wait()
	wg.Go(func() {
		for again := true; again; again = nap.For(ctx, retryEvery) {
			err := s.session(ctx, s.exchange)
			s.backlog.setPrompt(false)
			if ctx.Err() == nil && !errors.Is(err, errLost) && !errors.Is(err, errNewMaster) {
				s.setAway(err)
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
	defer context.AfterFunc(ctx, func() { c.Close() })() // nothing else ends a blocked read

	lost, err := s.log.rejoin(ctx, c)
	if lost {
		s.cfg.Log.Info("Redis has lost swarms; sending them again", "redis", s.dialer.options.Addr)
		signal(s.owed)
	}
	if err != nil {
		return err
	}
	if s.away.Swap(nil) != nil {
		s.cfg.Log.Warn("Redis is back", "redis", s.dialer.options.Addr)
	}
	s.backlog.setPrompt(true)
	if work == nil {
		return nil
	}
	return work(ctx, c)
}

// exchange reads and writes the log until something fails.
func (s *shared) exchange(ctx context.Context, c *redis.Client) error {
	g, ctx := errgroup.WithContext(ctx)
	defer context.AfterFunc(ctx, func() { c.Close() })()
	g.Go(func() error { return s.log.follow(ctx, c) })
	g.Go(func() error { return s.send(ctx, c) })
	g.Go(func() error { return s.repeat(ctx, c) })
	g.Go(func() error { return s.dialer.watch(ctx, c) })
	return g.Wait()
}

// send writes the backlog: all that has gathered in one round trip.
func (s *shared) send(ctx context.Context, c *redis.Client) error {
	beat := time.NewTicker(beatEvery)
	defer beat.Stop()
	for {
		if blocks := s.backlog.next(); blocks != nil {
			began := time.Now()
			if err := s.log.append(ctx, c, blocks); err != nil {
				return err
			}
			if dropped := s.backlog.done(time.Since(began)); dropped {
				signal(s.owed)
			}
		}
		select {
		case <-s.backlog.wake:
		case <-beat.C:
			if err := s.log.beat(ctx, c); err != nil {
				return err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// repeat writes all that is in memory whenever that is owed.
func (s *shared) repeat(ctx context.Context, c *redis.Client) error {
	for {
		select {
		case <-s.owed:
		case <-ctx.Done():
			return ctx.Err()
		}
		began := time.Now()
		for block := range blocks(s.entries()) {
			if err := s.log.add(ctx, c, block).Err(); err != nil {
				signal(s.owed)
				return err
			}
		}
		nap.For(ctx, repeatRest*time.Since(began))
	}
}
