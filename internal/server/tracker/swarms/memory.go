package swarms

import (
	"context"
	"iter"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"hither/internal/base/sleep"
	"hither/internal/core/index"
)

const (
	// shardCount lets a few cores answer at once. Each shard has its own table of place names, so more shards
	// would take more of the processor's cache.
	shardCount = 16
	// walkStep is how many peers a walk over a shard visits before it releases the lock for announces.
	walkStep = 256
	// tickEvery is how often the coarse clock is updated. Announces read that clock, which is
	// cheaper than the system's.
	tickEvery = 100 * time.Millisecond
	// sweeps is how many times in one peer lifetime the expired peers are removed.
	sweeps = 16
)

// A shard holds the swarms of some info-hashes, under one lock.
type shard struct {
	sync.Mutex
	index         *index.Index
	swarms, peers int      // the index's sizes when they were last added to the quotas
	distinct      int      // its number of peers when that was last added to memory.distinct
	_             [24]byte // padding, so that no two locks share a cache line
}

// memory is the Store of a tracker that shares no swarms.
type memory struct {
	shards        [shardCount]shard
	swarms, peers *quota        // A peer counts against its quota once for each of its addresses.
	distinct      atomic.Int64  // the number of peers, each counted once
	clock         atomic.Uint32 // the coarse clock, as an index.Time

	cfg       Config
	now       func() time.Time
	overview  overviewCache
	snapshots *snapshotter
}

func newMemory(cfg Config, now func() time.Time) *memory {
	m := &memory{
		swarms:    newQuota(cfg.MaxSwarms, cfg.Lifetime, now()),
		peers:     newQuota(cfg.MaxPeers, cfg.Lifetime, now()),
		cfg:       cfg,
		now:       now,
		snapshots: newSnapshotter(cfg, now),
	}
	for i := range m.shards {
		m.shards[i].index = index.New(cfg.Index, rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())))
	}

	m.tick()
	return m
}

func (m *memory) tick() { m.clock.Store(uint32(m.second())) }

func (m *memory) second() index.Time { return index.Time(m.now().Unix()) }

// expiryCutoff returns the time before which an announce has expired.
func (m *memory) expiryCutoff() index.Time {
	return index.Time(max(m.now().Add(-m.cfg.Lifetime).Unix(), 0))
}

// lock locks and returns the shard of h. The caller must unlock it.
func (m *memory) lock(h *index.Hash) *shard {
	s := &m.shards[(h[0]^h[len(h)-1])%shardCount]
	s.Lock()
	return s
}

// unlock adds any change in the shard's sizes to the totals, and unlocks the shard.
func (m *memory) unlock(s *shard) {
	if swarms, peers := s.index.Size(); swarms != s.swarms || peers != s.peers {
		m.swarms.used.Add(int64(swarms - s.swarms))
		m.peers.used.Add(int64(peers - s.peers))
		s.swarms, s.peers = swarms, peers
	}
	if distinct := s.index.Peers(); distinct != s.distinct {
		m.distinct.Add(int64(distinct - s.distinct))
		s.distinct = distinct
	}
	s.Unlock()
}

func (m *memory) Announce(e *index.Entry, q *index.Query, a *index.Answer) {
	e.Seen = index.Time(m.clock.Load())
	s := m.lock(&e.Hash)
	defer m.unlock(s)
	m.announce(s, e, q, a)
}

// announce applies an announce to its shard, which the caller has locked, within the room that the
// quotas give its address.
func (m *memory) announce(s *shard, e *index.Entry, q *index.Query, a *index.Answer) {
	if e.Gone || m.swarms.halfFree() && m.peers.halfFree() {
		q.Room = index.Room{Swarm: true, Provider: true}
		s.index.Announce(e, q, a)
		return
	}
	var forSwarms, forPeers time.Duration
	now, addr := time.Unix(int64(e.Seen), 0), e.Addr.Addr()
	q.Room.Swarm, forSwarms = m.swarms.ration(now, addr)
	q.Room.Provider, forPeers = m.peers.ration(now, addr)
	s.index.Announce(e, q, a)
	if a.Refusal == index.NotRefused {
		m.swarms.charge(now, addr, forSwarms)
		m.peers.charge(now, addr, forPeers)
	}
}

func (m *memory) Hosts(h index.Hash, network string) (seeds, leechers int) {
	s := m.lock(&h)
	defer s.Unlock()
	return s.index.Hosts(h, network)
}

// apply takes in entries from a snapshot or from another tracker.
func (m *memory) apply(entries []index.Entry) {
	now, cutoff := m.second(), m.expiryCutoff()
	for i := range entries {
		e := &entries[i]
		if e.Seen < cutoff && !e.Gone {
			continue
		}
		e.Seen = min(e.Seen, now) // Otherwise an entry from a clock that ran ahead would be kept too long.
		s := m.lock(&e.Hash)
		s.index.Apply(e, index.Room{Swarm: !m.swarms.full(), Provider: !m.peers.full()})
		m.unlock(s)
	}
}

// entries yields every entry, a few at a time, and holds no lock while the caller has them. Each slice is valid
// until the next is yielded.
func (m *memory) entries() iter.Seq[[]index.Entry] {
	return func(yield func([]index.Entry) bool) {
		var some []index.Entry
		for i := range m.shards {
			s := &m.shards[i]
			for cursor, done := (index.Cursor{}), false; !done; {
				s.Lock()
				some, done = s.index.Entries(&cursor, walkStep, some[:0])
				s.Unlock()
				if len(some) > 0 && !yield(some) {
					return
				}
			}
		}
	}
}

// expire removes the peers that have been silent for a lifetime.
func (m *memory) expire() {
	cutoff := m.expiryCutoff()
	for i := range m.shards {
		s := &m.shards[i]
		for cursor, done := (index.Cursor{}), false; !done; {
			s.Lock()
			done = s.index.Expire(&cursor, walkStep, cutoff)
			m.unlock(s)
			runtime.Gosched() // Otherwise this loop would take the lock again before a waiting announce wakes.
		}
	}
}

func (m *memory) Commit() {}

func (m *memory) Counts(h index.Hash) index.Counts {
	s := m.lock(&h)
	defer s.Unlock()
	return s.index.Counts(h)
}

func (m *memory) Status() Status {
	last := m.snapshots.last.Load()
	return Status{Swarms: int(m.swarms.used.Load()), Peers: int(m.distinct.Load()), SnapshotAt: last.at, SnapshotErr: last.err}
}

func (m *memory) Run(ctx context.Context) error {
	var wg sync.WaitGroup
	wg.Go(func() {
		for m.tick(); sleep.For(ctx, tickEvery); {
			m.tick()
		}
	})
	wg.Go(func() {
		for sleep.For(ctx, m.cfg.Lifetime/sweeps) {
			m.expire()
		}
	})
	defer wg.Wait()
	if m.cfg.Snapshot != "" {
		return m.snapshots.run(ctx, m.entries())
	}
	return nil
}
