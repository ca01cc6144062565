package serve

import (
	"sync/atomic"
	"time"
)

// warnEvery keeps a fault that shows in every request from filling the log.
const warnEvery = time.Minute

// A WarningTimer spaces out a warning that every request could trigger. The zero value
// is ready for use, and it is safe for concurrent use.
type WarningTimer struct {
	next atomic.Int64 // It is when the next warning is due, in seconds since 1970.
}

// Due reports whether to warn now. It is true at most once a minute.
func (w *WarningTimer) Due(now time.Time) bool {
	next := w.next.Load()
	return now.Unix() >= next && w.next.CompareAndSwap(next, now.Add(warnEvery).Unix())
}
