// Package handles keeps a torrent's most recently used files open, within a limit on the
// descriptors of the whole process.
package handles

import (
	"errors"
	"maps"
	"os"
	"slices"
	"sync"
)

// MaxOpen is the most files that one Cache keeps open. More are open only while
// more calls than this run at once.
const MaxOpen = 64

// A Handle is an open file that its users share.
type Handle struct {
	*os.File
	users    int
	lastUsed uint64
	evicted  bool // The cache no longer has it, so its last user closes it.
}

// A Cache opens files by name. It is safe for concurrent use, and never holds its lock
// across a system call.
type Cache struct {
	open  func(name string) (*os.File, error)
	quota *Quota

	mu     sync.Mutex
	byName map[string]*Handle
	clock  uint64 // The clock counts uses.
	idle   bool   // No file is kept open after its use.
}

// New returns a cache that opens files by calling open.
func New(open func(name string) (*os.File, error)) *Cache {
	return &Cache{open: open, quota: ProcessQuota, byName: map[string]*Handle{}}
}

// Acquire returns the named file, which stays open until it is released.
func (c *Cache) Acquire(name string) (*Handle, error) {
	if h := c.share(name); h != nil {
		return h, nil
	}
	f, err := c.open(name)
	if err != nil {
		return nil, err
	}
	h := &Handle{File: f, users: 1}
	if displaced := c.insert(name, h); displaced != nil {
		if err := displaced.Close(); err != nil {
			return nil, errors.Join(err, c.Release(h))
		}
	}
	return h, nil
}

// share returns the named file and counts one more user of it. It returns nil if the file is not open.
func (c *Cache) share(name string) *Handle {
	c.mu.Lock()
	defer c.mu.Unlock()
	h := c.byName[name]
	if h != nil {
		c.clock++
		h.users, h.lastUsed = h.users+1, c.clock
	}
	return h
}

// insert puts h in the cache, unless the cache is idle, or is empty and has no quota left. If that
// evicts a file which nobody is using, it returns that file for the caller to close.
func (c *Cache) insert(name string, h *Handle) *os.File {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.idle || len(c.byName) == 0 && c.quota.Spent() {
		h.evicted = true
		return nil
	}
	victim := name // Another caller may have opened the same file meanwhile.
	if c.byName[name] == nil && (len(c.byName) >= MaxOpen || c.quota.Spent()) {
		victim = c.oldest()
	}
	displaced := c.evict(victim)
	c.quota.Add(1)
	c.clock++
	h.lastUsed, c.byName[name] = c.clock, h
	return displaced
}

func (c *Cache) oldest() (name string) {
	earliest := c.clock + 1
	for n, h := range c.byName {
		if h.lastUsed < earliest {
			name, earliest = n, h.lastUsed
		}
	}
	return name
}

// evict stops sharing name, and returns its file if no user is left to close it.
func (c *Cache) evict(name string) *os.File {
	h := c.byName[name]
	if h == nil {
		return nil
	}
	delete(c.byName, name)
	c.quota.Add(-1)
	h.evicted = true
	if h.users > 0 {
		return nil
	}
	return h.File
}

// Release ends one use of h. After a write its error matters, as does that of every method
// that may close a file: a network file system may report a full disk only at the close.
func (c *Cache) Release(h *Handle) error {
	c.mu.Lock()
	h.users--
	last := h.evicted && h.users == 0
	c.mu.Unlock()
	if last {
		return h.Close()
	}
	return nil
}

// Use calls do with the named file.
func (c *Cache) Use(name string, do func(*os.File) error) error {
	h, err := c.Acquire(name)
	if err != nil {
		return err
	}
	return errors.Join(do(h.File), c.Release(h))
}

// Forget closes the named file, now or when its users are done. The next use opens the name again.
func (c *Cache) Forget(name string) error {
	c.mu.Lock()
	unused := c.evict(name)
	c.mu.Unlock()
	if unused == nil {
		return nil
	}
	return unused.Close()
}

// Len returns how many files the cache keeps open.
func (c *Cache) Len() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.byName)
}

// KeepOpen undoes CloseAll: files stay open between uses again.
func (c *Cache) KeepOpen() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.idle = false
}

// CloseAll closes every file, now or when its users are done. The cache still works
// afterwards, but closes each file after its use until KeepOpen is called.
func (c *Cache) CloseAll() (err error) {
	c.mu.Lock()
	c.idle = true
	names := slices.Collect(maps.Keys(c.byName))
	c.mu.Unlock()
	for _, name := range names {
		err = errors.Join(err, c.Forget(name))
	}
	return err
}
