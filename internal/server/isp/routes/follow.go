package routes

import (
	"context"
	"fmt"

	"hither/internal/base/watch"
)

// A loadLock lets one goroutine at a time read files. A new file and a SIGHUP often come together, and each would
// otherwise load a table.
type loadLock chan struct{}

// lock waits for the lock, and reports whether it got it before ctx ended.
func (l loadLock) lock(ctx context.Context) bool {
	select {
	case l <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

func (l loadLock) unlock() { <-l }

// A fileFollower reloads the file of a source whenever it changes.
type fileFollower struct {
	source  *source
	name    string
	loading loadLock
	// refusedSize is the number of prefixes in the last dump, if that was refused for having too few.
	refusedSize int
}

// run follows the file from the version that is already loaded, until ctx ends.
func (f *fileFollower) run(ctx context.Context, loaded watch.Version) {
	watch.File(ctx, f.name, loaded, func(watch.Version) { f.reload(ctx) })
}

func (f *fileFollower) reload(ctx context.Context) {
	if !f.loading.lock(ctx) {
		return
	}
	defer f.loading.unlock()
	s := f.source
	if s.isCurrent(f.name) {
		return // A load that held the lock has already read this version.
	}
	d, err := loadDump(ctx, f.name)
	if err == nil {
		err = f.checkSize(d)
	}
	if err == nil {
		s.putInService(d)
	} else if ctx.Err() == nil {
		s.markFailed(err)
	}
}

// minLoss is the fewest prefixes whose loss makes a dump suspect. A table of only a few routes may
// well halve at any time.
const minLoss = 32

// checkSize refuses a dump that lacks over half of the prefixes in service. MRT does not mark the end of a table,
// so nothing else shows that a writer stopped between two records. A second such dump of about the same size is
// accepted, since it shows that the table really has shrunk.
func (f *fileFollower) checkSize(d dump) error {
	if d.coverage < f.source.coverage() {
		return nil // putInService refuses it, and gives a better reason.
	}
	had, has := f.source.table.Load().size(), d.table.size()
	confirmed := 10*has >= 9*f.refusedSize && 10*has <= 11*f.refusedSize
	if confirmed || 2*has > had || had-has < minLoss {
		f.refusedSize = 0
		return nil
	}
	f.refusedSize = has
	return fmt.Errorf("%s has %d prefixes where it had %d, so it may be cut off; if it is whole, send SIGHUP or wait for the next dump", f.name, has, had)
}
