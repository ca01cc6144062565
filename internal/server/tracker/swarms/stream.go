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
	// A message names its tracker in fromField, and has a block in a field that is named
	// for the version of its format.
	fromField      = "from"
	entriesField   = "v2"
	entriesFieldV1 = "v1"
	logStart       = "0"

	// beatEvery is how often a tracker checks that Redis still has the log.
	beatEvery = time.Second
	// perTrip is the most messages in one round trip: two megabytes at worst.
	perTrip = 128

	// The log is kept for a lifetime or minKeep, whichever is longer.
	minKeep = time.Minute
	// A flood cuts it short, to between one and two spans. A span holds two announces
	// of each peer that there is room for.
	spanPerPeer = 160
	minSpan     = 16 << 20
	// messageCost is about what Redis spends on a message beyond its block.
	messageCost = 32
)

var errLost = errors.New("the log in Redis has lost messages")

// A stream is one tracker's view of the log. One goroutine may read it while another
// calls append and beat, and any may call add.
type stream struct {
	self  string
	keep  time.Duration
	span  int64
	learn func([]index.Entry)
	log   *slog.Logger

	// The writer's. If Redis has these two messages, it has all that it had between.
	beaten, written string

	// The reader's.
	position   string
	mark       string // where the current span began
	sinceMark  int64
	entries    []index.Entry
	unreadable sync.Once
}

func newStream(cfg Config, learn func([]index.Entry)) *stream {
	return &stream{
		self: rand.Text()[:10], keep: max(cfg.Lifetime, minKeep), span: max(int64(min(cfg.MaxPeers, math.MaxInt32))*spanPerPeer, minSpan),
		learn: learn, log: cfg.Log, position: logStart, mark: logStart,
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
		s.written = last.Val()
	}
	return nil
}

// beat writes an empty message and trims the log. It fails with errLost if Redis has
// been emptied since the last, or has gone back to an older state.
func (s *stream) beat(ctx context.Context, c *redis.Client) error {
	var witnesses []*redis.XMessageSliceCmd
	pipe := c.Pipeline()
	now := pipe.Time(ctx) // so that no tracker's clock decides what is old
	added := s.add(ctx, pipe, nil)
	pipe.PExpire(ctx, logKey, s.keep)
	for _, id := range []string{s.beaten, s.written} {
		if id != "" {
			witnesses = append(witnesses, pipe.XRange(ctx, logKey, id, id))
		}
	}
	_, err := pipe.Exec(ctx)
	if err == nil || redis.IsOOMError(err) { // a full Redis gains room only by this
		err = cmp.Or(err, trim(ctx, c, strconv.FormatInt(now.Val().Add(-s.keep).UnixMilli(), 10)))
	}
	if err != nil {
		return err
	}
	for _, w := range witnesses {
		if len(w.Val()) == 0 {
			return errLost
		}
	}
	s.beaten, s.written = added.Val(), ""
	return nil
}

func trim(ctx context.Context, c *redis.Client, before string) error {
	return c.XTrimMinIDApprox(ctx, logKey, before, redis.XTrimLimitDisabled).Err()
}

// rejoin reads what the log has gained, and reports whether it has lost anything.
func (s *stream) rejoin(ctx context.Context, c *redis.Client) (lost bool, err error) {
	if err = s.beat(ctx, c); errors.Is(err, errLost) {
		s.beaten, s.written, s.position, s.mark, s.sinceMark = "", "", logStart, logStart, 0
		lost, err = true, s.beat(ctx, c)
	}
	// To read others' old messages again without our own would undo some of ours.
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

// forgetEvents is for entries that are read again from the start of the log. Their
// downloads may be in our counts already, from a snapshot or from an earlier reading.
func forgetEvents(entries []index.Entry) {
	for i := range entries {
		entries[i].Completes = false
	}
}

// read waits a while for messages, takes them in, and returns how many came.
func (s *stream) read(ctx context.Context, c *redis.Client, own bool) (int, error) {
	found, err := c.XRead(ctx, &redis.XReadArgs{Streams: []string{logKey, s.position}, Count: perTrip, Block: beatEvery}).Result()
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
				forgetEvents(s.entries)
			}
			s.learn(s.entries)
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
