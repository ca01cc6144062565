package engine

import (
	"math/bits"
	"time"
)

// Blocks should wait with us rather than in the kernel, where a claim cannot overtake
// them and a Cancel cannot reach them. But each refill of a socket costs a wake-up, so
// a fast one may hold up to unsentTime's worth.
const (
	minUnsent, maxUnsent = 64 << 10, 1 << 20
	unsentTime           = 4 * time.Millisecond
	// unsentWindow is long enough that filling the kernel's buffers does not pass for speed.
	unsentWindow = 10 * unsentTime
)

// An unsentLimit follows the speed of one socket.
type unsentLimit struct {
	bytes   int // the limit
	since   time.Time
	written int
}

func newUnsentLimit(now time.Time) unsentLimit { return unsentLimit{bytes: minUnsent, since: now} }

// wrote counts n bytes, and reports whether the limit has changed. It is a power of
// two, so that it seldom does.
func (u *unsentLimit) wrote(now time.Time, n int) (changed bool) {
	u.written += n
	elapsed := now.Sub(u.since)
	if elapsed < unsentWindow {
		return false
	}
	worth := min(max(u.written/int(min(elapsed, time.Hour)/unsentTime), minUnsent), maxUnsent)
	was := u.bytes
	*u = unsentLimit{bytes: 1 << (bits.Len(uint(worth)) - 1), since: now}
	return u.bytes != was
}
