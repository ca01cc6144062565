package handles

import (
	"sync/atomic"

	"hither/internal/base/filelimit"
)

// A Quota counts descriptors that are kept open only for speed. It is a soft limit: callers
// ask Spent before they Add, so concurrent ones may overshoot it a little.
type Quota struct {
	Limit int
	used  atomic.Int64
}

// ProcessQuota bounds the descriptors that all torrents keep open between calls.
var ProcessQuota = &Quota{Limit: filelimit.Get().Files()}

// Spent reports whether the limit is reached.
func (q *Quota) Spent() bool { return q.used.Load() >= int64(q.Limit) }

// Add counts n more descriptors, or fewer if n is negative.
func (q *Quota) Add(n int64) { q.used.Add(n) }
