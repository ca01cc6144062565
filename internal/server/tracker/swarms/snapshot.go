package swarms

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"log/slog"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"hither/internal/base/atomicfile"
	"hither/internal/base/sleep"
	"hither/internal/core/index"
)

const (
	// The pause between snapshots is saveEvery, or savePauseFactor times as long as one takes if that is more. So
	// they cost a large tracker no more than a hundredth of a core.
	saveEvery       = 30 * time.Second
	savePauseFactor = 100

	// A draft that has not changed for abandonedAfter was left by a tracker that died.
	abandonedAfter = 10 * time.Minute
)

var errNotPlain = errors.New("something other than a plain file has that name")

// A saveResult holds the time of the last good snapshot, and the error of the last attempt.
type saveResult struct {
	at  time.Time
	err error
}

// A snapshotter saves a store's entries to a file, and restores them from it.
type snapshotter struct {
	path string
	log  *slog.Logger
	now  func() time.Time
	last atomic.Pointer[saveResult]
}

func newSnapshotter(cfg Config, now func() time.Time) *snapshotter {
	s := &snapshotter{path: cfg.Snapshot, log: cfg.Log, now: now}
	s.last.Store(&saveResult{err: cfg.SnapshotErr})
	return s
}

// restore passes the entries of the snapshot to apply, if there is a snapshot. It renames a damaged one, and
// keeps the entries that came before the damage. peers counts those that are then in the store, for the log.
func (s *snapshotter) restore(apply func([]index.Entry), peers func() int) error {
	err := s.load(apply)
	if errors.Is(err, errDamaged) {
		cause, aside := err, s.path+".damaged-"+rand.Text()[:8]
		err = os.Rename(s.path, aside)
		if err == nil {
			s.log.Warn("set the snapshot aside; peers return as they announce", "file", aside, "cause", cause, "restored", peers())
		}
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("cannot use the snapshot %s: %w", s.path, err)
	}
	return nil
}

func (s *snapshotter) load(apply func([]index.Entry)) error {
	// A link or a device is refused at the start, because no snapshot could be saved in its place.
	if found, err := os.Lstat(s.path); err == nil && !found.Mode().IsRegular() {
		return errNotPlain
	}
	f, err := os.Open(s.path)
	if err != nil {
		return err
	}
	defer f.Close()
	return readSnapshot(f, apply)
}

// run saves the entries at intervals until ctx ends, and then once more. It returns the error of that last save.
func (s *snapshotter) run(ctx context.Context, entries iter.Seq[[]index.Entry]) error {
	for pause := saveEvery; sleep.For(ctx, pause); {
		began, before := time.Now(), s.last.Load().err
		if err := s.save(entries); err != nil && before == nil {
			s.log.Warn("a restart would lose the swarms", "cause", err)
		}
		pause = max(saveEvery, savePauseFactor*time.Since(began))
	}
	return s.save(entries)
}

func (s *snapshotter) save(entries iter.Seq[[]index.Entry]) error {
	result := saveResult{at: s.now()}
	if err := s.write(entries); err != nil {
		result = saveResult{s.last.Load().at, fmt.Errorf("cannot write the snapshot %s: %w", s.path, err)}
	}
	s.last.Store(&result)
	return result.err
}

// write replaces the file atomically, so that it is always the whole work of one tracker even if two share its path.
func (s *snapshotter) write(entries iter.Seq[[]index.Entry]) error {
	dir := filepath.Dir(s.path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	atomicfile.RemoveAbandoned(dir, abandonedAfter)
	err := atomicfile.WriteFunc(s.path, 0o600, func(w io.Writer) error { return writeSnapshot(w, entries) })
	return cmp.Or(errors.Unwrap(err), err) // The caller names the path.
}
