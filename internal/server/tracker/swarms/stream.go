package swarms

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"math"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"hither/internal/core/index"
)

const (
	logKey = "hither:tracker:log"
	// A message names the tracker that wrote it in fromField. Its block of entries is in a field that is named for
	// the version of the format.
	fromField      = "from"
	entriesField   = "v2"
	entriesFieldV1 = "v1"
	logStart       = "0"

	// heartbeatEvery is how often a tracker checks that Redis still has the log.
	heartbeatEvery = time.Second
	// perTrip is the most messages in one round trip: two megabytes at worst.
	perTrip = 128

	// Messages stay in the log for one peer lifetime or for minKeep, whichever is longer.
	minKeep = time.Minute
	// In a flood of announces the log is also trimmed by size, to between one and two spans. A span has
	// spanPerPeer bytes, which is two announces, for each peer that the tracker has room for.
	spanPerPeer = 160
	minSpan     = 16 << 20
	// messageCost is about how many bytes Redis spends on a message beyond its block.
	messageCost = 32
)

var errLost = errors.New("the log in Redis has lost messages")

// A stream is one tracker's position in the log, which is a Redis stream. One goroutine may read it while another
// calls append and heartbeat. Any goroutine may call add.
type stream struct {
	self  string
	keep  time.Duration
	span  int64
	apply func([]index.Entry)
	log   *slog.Logger

	// The writer owns these IDs of its last heartbeat and its last entries. If Redis still has both messages, it
	// has lost nothing between them.
	lastHeartbeat, lastWritten string

	// The reader owns the rest.
	position   string
	mark       string // the ID at which the current span began
	sinceMark  int64
	entries    []index.Entry
	unreadable sync.Once
}

func newStream(cfg Config, apply func([]index.Entry)) *stream {
	return &stream{
		self: rand.Text()[:10], keep: max(cfg.Lifetime, minKeep), span: max(int64(min(cfg.MaxPeers, math.MaxInt32))*spanPerPeer, minSpan),
		apply: apply, log: cfg.Log, position: logStart, mark: logStart,
	}
}

func (s *stream) add(ctx context.Context, c redis.Cmdable, block []byte) *redis.StringCmd {
	return c.XAdd(ctx, &redis.XAddArgs{Stream: logKey, Values: []any{fromField, s.self, entriesField, block}})
}

func (s *stream) append(ctx context.Context, c *redis.Client, blocks [][]byte) error {
	for some := range slices.Chunk(blocks, perTrip) {
		var last *redis.StringCmd
		pipe := c.Pipeline()
		for _, block := range some {
			last = s.add(ctx, pipe, block)
		}
		if _, err := pipe.Exec(ctx); err != nil {
			return err
		}
		s.lastWritten = last.Val()
	}
	return nil
}

// heartbeat writes an empty message and trims the log. It returns errLost if, since the last heartbeat, Redis has
// been emptied or has gone back to an older state.
func (s *stream) heartbeat(ctx context.Context, c *redis.Client) error {
	var expected []*redis.XMessageSliceCmd
	pipe := c.Pipeline()
	now := pipe.Time(ctx) // Redis's clock decides what is old, and not that of any one tracker.
	added := s.add(ctx, pipe, nil)
	pipe.PExpire(ctx, logKey, s.keep)
	for _, id := range []string{s.lastHeartbeat, s.lastWritten} {
		if id != "" {
			expected = append(expected, pipe.XRange(ctx, logKey, id, id))
		}
	}
	_, err := pipe.Exec(ctx)
	if err == nil || redis.IsOOMError(err) {
		// The log is trimmed even if Redis is full, because nothing else gives it room again.
		err = cmp.Or(err, trim(ctx, c, strconv.FormatInt(now.Val().Add(-s.keep).UnixMilli(), 10)))
	}
	if err != nil {
		return err
	}
	for _, w := range expected {
		if len(w.Val()) == 0 {
			return errLost
		}
	}
	s.lastHeartbeat, s.lastWritten = added.Val(), ""
	return nil
}

func trim(ctx context.Context, c *redis.Client, before string) error {
	return c.XTrimMinIDApprox(ctx, logKey, before, redis.XTrimLimitDisabled).Err()
}

// catchUp reads the log to its end, and reports whether the log has lost messages. If it has, reading starts again
// from the beginning.
func (s *stream) catchUp(ctx context.Context, c *redis.Client) (lost bool, err error) {
	err = s.heartbeat(ctx, c)
	if errors.Is(err, errLost) {
		s.lastHeartbeat, s.lastWritten, s.position, s.mark, s.sinceMark = "", "", logStart, logStart, 0
		lost, err = true, s.heartbeat(ctx, c)
	}
	// When it reads from the beginning, a tracker applies its own messages too. Otherwise the others' old messages
	// would undo its newer ones.
	own := s.position == logStart
	for n := perTrip; n == perTrip && err == nil; {
		n, err = s.read(ctx, c, own)
	}
	return lost, err
}

// follow reads the log as it grows, until that fails.
func (s *stream) follow(ctx context.Context, c *redis.Client) (err error) {
	for err == nil {
		_, err = s.read(ctx, c, false)
	}
	return err
}

// clearCompletions keeps entries from counting as completed downloads. It is for entries that are read from the
// beginning of the log, whose downloads may already be counted, from a snapshot or from an earlier reading.
func clearCompletions(entries []index.Entry) {
	for i := range entries {
		entries[i].Completes = false
	}
}

// read waits briefly for messages, applies them, and returns how many came. It skips this tracker's own messages
// unless own is set.
func (s *stream) read(ctx context.Context, c *redis.Client, own bool) (int, error) {
	found, err := c.XRead(ctx, &redis.XReadArgs{Streams: []string{logKey, s.position}, Count: perTrip, Block: heartbeatEvery}).Result()
	if errors.Is(err, redis.Nil) {
		return 0, nil
	}
	if err != nil || len(found) == 0 {
		return 0, err
	}
	for _, m := range found[0].Messages {
		block, readable := m.Values[entriesField].(string)
		if !readable {
			block, readable = m.Values[entriesFieldV1].(string)
		}
		if from, _ := m.Values[fromField].(string); own || from != s.self {
			s.entries, err = decodeEntries(s.entries[:0], block)
			if own {
				clearCompletions(s.entries)
			}
			s.apply(s.entries)
		}
		if !readable || err != nil {
			s.unreadable.Do(func() {
				s.log.Warn("skipping messages in Redis that are damaged or from a newer Hither; upgrade this tracker", "first", m.ID)
			})
		}
		s.position, s.sinceMark = m.ID, s.sinceMark+int64(len(block))+messageCost
	}
	if s.sinceMark < s.span {
		return len(found[0].Messages), nil
	}
	before := s.mark
	s.mark, s.sinceMark = s.position, 0
	return len(found[0].Messages), trim(ctx, c, before)
}
