package folder

import (
	"sync"

	"hither/internal/store/handles"
)

const (
	// maxRoots is how many roots a folder keeps open: its own, and that of one linked folder.
	maxRoots = 2
	// rootDescriptors is the most descriptors that an open root holds.
	rootDescriptors = 2
)

// A rootCache opens roots. The zero rootCache closes each after its use.
type rootCache struct {
	mu      sync.Mutex
	keeping bool
	byPath  map[string]*sharedRoot
}

// A sharedRoot is closed by its last user. The cache counts as a user while it keeps the root.
type sharedRoot struct {
	*root
	users int
}

func (c *rootCache) keepOpen() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.keeping = true
}

func (c *rootCache) closeAll() {
	c.mu.Lock()
	kept := c.byPath
	c.keeping, c.byPath = false, nil
	c.mu.Unlock()
	for _, r := range kept {
		handles.ProcessQuota.Add(-rootDescriptors)
		c.release(r)
	}
}

func (c *rootCache) acquire(path string) (*sharedRoot, error) {
	c.mu.Lock()
	shared := c.byPath[path]
	if shared != nil {
		shared.users++
	}
	c.mu.Unlock()
	if shared != nil {
		return shared, nil
	}
	opened, err := openRoot(path)
	if err != nil {
		return nil, err
	}
	shared = &sharedRoot{root: opened, users: 1}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.keeping && c.byPath[path] == nil && len(c.byPath) < maxRoots && !handles.ProcessQuota.Spent() {
		if c.byPath == nil {
			c.byPath = map[string]*sharedRoot{}
		}
		handles.ProcessQuota.Add(rootDescriptors)
		c.byPath[path] = shared
		shared.users++
	}
	return shared, nil
}

func (c *rootCache) release(r *sharedRoot) {
	c.mu.Lock()
	r.users--
	last := r.users == 0
	c.mu.Unlock()
	if last {
		r.Close() // Nothing is written through a folder's descriptor, so nothing can be lost.
	}
}
