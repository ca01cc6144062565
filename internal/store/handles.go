package store

import (
	"errors"
	"maps"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"hither/internal/base/filelimit"
)

// maxHandles is the most files that a torrent keeps open. More are open only while
// more calls than this run at once.
const maxHandles = 64

// A quota bounds the descriptors that all torrents keep open between calls.
type quota struct {
	limit int
	used  atomic.Int64
}

func (q *quota) spent() bool { return q.used.Load() >= int64(q.limit) }

var processQuota = &quota{limit: filelimit.Get().Files()}

// A handle is an open file that its users share.
type handle struct {
	*os.File
	users    int
	lastUsed uint64
	retired  bool // its last user closes it
}

// handles keeps the most recently used files open. It holds its lock for
// bookkeeping only, never across a system call.
type handles struct {
	open  func(name string) (*os.File, error)
	quota *quota

	mu      sync.Mutex
	byName  map[string]*handle
	clock   uint64
	resting bool // No file is kept beyond its use.
}

func newHandles(open func(name string) (*os.File, error)) *handles {
	return &handles{open: open, quota: processQuota, byName: map[string]*handle{}}
}

// acquire returns the named file, which stays open until it is released.
func (hs *handles) acquire(name string) (*handle, error) {
	if h := hs.share(name); h != nil {
		return h, nil
	}
	f, err := hs.open(name)
	if err != nil {
		return nil, err
	}
	h := &handle{File: f, users: 1}
	if displaced := hs.insert(name, h); displaced != nil {
		if err := displaced.Close(); err != nil {
			return nil, errors.Join(err, hs.release(h))
		}
	}
	return h, nil
}

func (hs *handles) share(name string) *handle {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	h := hs.byName[name]
	if h != nil {
		hs.clock++
		h.users, h.lastUsed = h.users+1, hs.clock
	}
	return h
}

// insert records h, and returns the file to close in exchange, if any.
func (hs *handles) insert(name string, h *handle) *os.File {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	victim := name // another caller may have opened it meanwhile
	if hs.resting || len(hs.byName) == 0 && hs.quota.spent() {
		h.retired = true
		return nil
	}
	if hs.byName[name] == nil && (len(hs.byName) >= maxHandles || hs.quota.spent()) {
		victim = hs.oldest()
	}
	displaced := hs.retire(victim)
	hs.quota.used.Add(1)
	hs.clock++
	h.lastUsed, hs.byName[name] = hs.clock, h
	return displaced
}

func (hs *handles) oldest() (name string) {
	earliest := hs.clock + 1
	for n, h := range hs.byName {
		if h.lastUsed < earliest {
			name, earliest = n, h.lastUsed
		}
	}
	return name
}

// retire stops sharing name, and returns its file if no user is left to close it.
func (hs *handles) retire(name string) *os.File {
	h := hs.byName[name]
	if h == nil {
		return nil
	}
	delete(hs.byName, name)
	hs.quota.used.Add(-1)
	if h.retired = true; h.users > 0 {
		return nil
	}
	return h.File
}

// release ends one use of h. Its error, like that of every close here, matters
// after writes: a network file system may report a full disk no earlier.
func (hs *handles) release(h *handle) error {
	hs.mu.Lock()
	h.users--
	last := h.retired && h.users == 0
	hs.mu.Unlock()
	if last {
		return h.Close()
	}
	return nil
}

// use calls do with the named file.
func (hs *handles) use(name string, do func(*os.File) error) error {
	h, err := hs.acquire(name)
	if err != nil {
		return err
	}
	return errors.Join(do(h.File), hs.release(h))
}

// forget closes name, now or when its users are done.
func (hs *handles) forget(name string) error {
	hs.mu.Lock()
	idle := hs.retire(name)
	hs.mu.Unlock()
	if idle == nil {
		return nil
	}
	return idle.Close()
}

// wake lets files be kept open again.
func (hs *handles) wake() {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	hs.resting = false
}

// close closes every file, now or when its users are done, and keeps none until wake.
func (hs *handles) close() (err error) {
	hs.mu.Lock()
	hs.resting = true
	names := slices.Collect(maps.Keys(hs.byName))
	hs.mu.Unlock()
	for _, name := range names {
		err = errors.Join(err, hs.forget(name))
	}
	return err
}
