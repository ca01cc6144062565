// Package blocklist reads files that list the addresses that a node neither dials nor accepts
// connections from, and reloads them when they change.
package blocklist

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"hither/internal/base/addrset"
	"hither/internal/base/unpack"
	"hither/internal/base/watch"
	"hither/internal/wire/ipfilter"
)

// MaxSize is the largest list, in bytes once unpacked. It has room for some two
// million rows.
const MaxSize = 128 << 20

// maxRowWarnings is how many bad rows of a file get a warning of their own.
const maxRowWarnings = 5

// A List is the union of some block list files. It is safe for concurrent use.
type List struct {
	files []file
	log   *slog.Logger
}

type file struct {
	path string
	// This is the version that Load read. Watch looks for changes from it.
	version watch.Version
	set     atomic.Pointer[addrset.Set]
	// knownBadRows holds the bad rows of the last version that replaced set.
	knownBadRows map[string]bool
}

// Load reads the files at paths.
func Load(paths []string, log *slog.Logger) (*List, error) {
	l := &List{files: make([]file, len(paths)), log: log}
	for i, path := range paths {
		f := &l.files[i]
		f.path, f.version = path, watch.Of(path)
		if err := l.read(f); err != nil {
			return nil, err
		}
	}
	return l, nil
}

func (l *List) read(f *file) error {
	r, err := os.Open(f.path)
	if err != nil {
		return fmt.Errorf("block list: %w", err)
	}
	defer r.Close()
	data, err := unpack.ReadAll(r, MaxSize, ".p2p", ".dat")
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("block list %s is cut off; download it again", f.path)
	}
	if err != nil {
		return fmt.Errorf("block list %s: %w", f.path, err)
	}
	list, err := ipfilter.Parse(f.path, data)
	if err != nil {
		return fmt.Errorf("block list %w", err)
	}
	l.warnOfBadRows(f, list.BadRows)
	l.apply(f, list)
	l.log.Info("read the block list", "file", f.path, "ranges", f.set.Load().Len())
	return nil
}

func (l *List) warnOfBadRows(f *file, rows []ipfilter.BadRow) {
	for _, row := range rows[:min(len(rows), maxRowWarnings)] {
		l.log.Warn(fmt.Sprintf("skipped block list %s %v", f.path, row))
	}
	if len(rows) > maxRowWarnings {
		l.log.Warn(fmt.Sprintf("skipped %d bad rows in all of block list %s", len(rows), f.path))
	}
}

// apply puts a new version of a file in service. A row that is newly bad may have blocked
// something before, or may be where the file was cut off. A version with such a row therefore
// adds to what is blocked, and removes nothing.
func (l *List) apply(f *file, list *ipfilter.List) {
	old := f.set.Load()
	isNew := func(row ipfilter.BadRow) bool { return !f.knownBadRows[row.Text] }
	if old != nil && slices.ContainsFunc(list.BadRows, isNew) {
		f.set.Store(list.Union(old))
		l.log.Warn(fmt.Sprintf("block list %s has new bad rows, so what it blocked before stays blocked too; mend them, or restart", f.path))
		return
	}
	f.set.Store(list.Set)
	f.knownBadRows = map[string]bool{}
	for _, row := range list.BadRows {
		f.knownBadRows[row.Text] = true
	}
	if old != nil && old.Len() > 0 && list.Len() == 0 {
		l.log.Warn(fmt.Sprintf("block list %s now blocks nothing", f.path))
	}
}

// Blocks reports whether any file lists addr. It takes no lock and does not allocate.
func (l *List) Blocks(addr netip.Addr) bool {
	for i := range l.files {
		if l.files[i].set.Load().Contains(addr) {
			return true
		}
	}
	return false
}

// Watch reads each file again whenever it changes, until ctx ends.
func (l *List) Watch(ctx context.Context) {
	var watching sync.WaitGroup
	for i := range l.files {
		f := &l.files[i]
		watching.Go(func() {
			watch.File(ctx, f.path, f.version, func(watch.Version) {
				if err := l.read(f); err != nil {
					l.log.Warn("cannot reload a block list, so the last good one stays in service", "cause", err)
				}
			})
		})
	}
	watching.Wait()
}
