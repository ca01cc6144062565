package lookups

import (
	"sync"
	"time"

	"hither/internal/core/meeting"
	"hither/internal/wire/fleetmsg"
)

const (
	// spacing is the least time between two calls for one key, so that a crowd shares them.
	spacing = 250 * time.Millisecond
	// maxKeep is the longest that a result is kept, whatever age its askers allow.
	maxKeep = 10 * time.Minute
	// maxKeys and maxKept bound a coordinator's memory. Beyond them it remembers nothing new.
	maxKeys = 4096
	maxKept = 32 << 20
)

// A call is one run of a lookup, by one of the askers.
type call struct {
	// begins is when its asker is told to run it. The lookup itself begins no sooner.
	begins time.Time
	done   chan struct{}
	// These are set before done is closed.
	result []byte
	ok     bool
}

// A topic is the calls for one key.
type topic struct {
	calls   []*call // They are in order. The first may be done, and none has failed.
	last    time.Time
	keep    time.Duration
	expires *time.Timer
}

// A coordinator decides which askers share which call. It makes none itself.
type coordinator struct {
	mu     sync.Mutex
	topics map[meeting.Key]*topic
	kept   int // It counts the bytes of results.
}

// join returns the call that answers a question. If mine is set, the caller must run it once it begins, and then finish it.
func (c *coordinator) join(now time.Time, q fleetmsg.Question) (_ *call, mine bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	t := c.topics[q.Key]
	if t == nil {
		if len(c.topics) >= maxKeys {
			return &call{begins: now, done: make(chan struct{})}, true
		}
		t = &topic{}
		t.expires = time.AfterFunc(maxKeep, func() { c.expire(q.Key, t) })
		c.topics[q.Key] = t
	}
	t.keep = min(max(t.keep, q.MaxAge), maxKeep)
	for _, existing := range t.calls {
		if now.Sub(existing.begins) < q.MaxAge {
			return existing, false
		}
	}
	next := &call{begins: now, done: make(chan struct{})}
	if earliest := t.last.Add(spacing); earliest.After(now) {
		next.begins = earliest
	}
	t.calls, t.last = append(t.calls, next), next.begins
	t.expires.Reset(next.begins.Sub(now) + max(t.keep, resultWait))
	return next, true
}

// finish gives the outcome of a call to those who wait for it. A result replaces the older ones.
func (c *coordinator) finish(key meeting.Key, finished *call, result []byte, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	finished.result, finished.ok = result, ok
	close(finished.done)
	t := c.topics[key]
	if t == nil {
		return
	}
	for i, known := range t.calls {
		if known != finished {
			continue
		}
		if ok && t.keep > 0 && c.kept+len(result) <= maxKept {
			c.kept += len(result) - keptBy(t.calls[:i])
			t.calls = append([]*call(nil), t.calls[i:]...)
		} else {
			t.calls = append(t.calls[:i:i], t.calls[i+1:]...)
		}
		return
	}
}

func (c *coordinator) expire(key meeting.Key, t *topic) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.topics[key] == t {
		c.kept -= keptBy(t.calls)
		delete(c.topics, key)
	}
}

func keptBy(calls []*call) (bytes int) {
	for _, c := range calls {
		bytes += len(c.result)
	}
	return bytes
}
