package tcp

import (
	"math/bits"
	"time"
)

// Blocks should wait with us rather than in the kernel, where a claim cannot overtake
// them and a Cancel cannot reach them. But each refill of a socket costs a wake-up, so
// the kernel may hold as much as the socket sends in unsentTime, within these bounds.
const (
	minUnsent, maxUnsent = 64 << 10, 1 << 20
	unsentTime           = 4 * time.Millisecond
	// unsentWindow is long enough that filling the kernel's buffers does not pass for speed.
	unsentWindow = 10 * unsentTime
)

// An unsentLimit is how many unsent bytes the kernel may hold for one socket. It follows the socket's speed.
type unsentLimit struct {
	bytes   int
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
