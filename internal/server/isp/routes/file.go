package routes

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"

	"hither/internal/base/unpack"
	"hither/internal/base/watch"
	"hither/internal/wire/bgp"
	"hither/internal/wire/mrt"
)

// A dump is an MRT file as it was read.
type dump struct {
	table    *table
	version  watch.Version
	info     fs.FileInfo
	coverage Coverage
	damage   error    // why it is not Complete
	progress progress // how far its last table came
}

func loadDump(ctx context.Context, name string) (dump, error) {
	version := watch.Of(name)
	f, err := os.Open(name)
	if err != nil {
		return dump{}, fmt.Errorf("route file: %w", err)
	}
	defer f.Close()
	defer context.AfterFunc(ctx, func() { f.Close() })()
	d := dump{table: newTable(), version: version, coverage: Complete}
	if d.info, err = f.Stat(); err != nil {
		return dump{}, fmt.Errorf("route file: %w", err)
	}
	if d.info.IsDir() {
		return dump{}, fmt.Errorf("%s is a folder; name the MRT file in it", name)
	}
	l := &loader{table: d.table, pool: newPool(), active: map[mrt.Peer]bool{}}
	data, err := unpack.NewReader(f)
	if err == nil {
		defer data.Close()
		err = mrt.Read(data, l)
	}
	damage, damaged := errors.AsType[*mrt.Damage](err)
	switch {
	case damaged && (damage.CutOff && !l.streaming || d.table.size() == 0):
		d.coverage, d.damage, d.progress = NoTable, fmt.Errorf("%s %w", name, err), l.progress
	case damaged:
		// Updates that are cut off leave a table that was whole a little earlier.
		d.coverage, d.damage = Incomplete, fmt.Errorf("%s %w", name, err)
	case errors.Is(err, mrt.ErrNotMRT):
		return dump{}, fmt.Errorf("%s: %w; give the binary file that a router or route collector writes", name, err)
	case err != nil:
		return dump{}, fmt.Errorf("%s: %w", name, err)
	case d.table.size() == 0:
		d.coverage, d.damage = NoTable, fmt.Errorf("%s has no unicast routes", name)
	}
	return d, nil
}

// serve puts a dump in service, unless the one that is there covers more.
func (s *source) serve(d dump) {
	if d.coverage < s.coverage() {
		s.fail(d.damage)
		return
	}
	if d.coverage == Complete {
		s.replace(d.table, d.info.ModTime())
	} else {
		s.log.Warn("a dump is not a whole table", "prefixes", d.table.size(), "cause", d.damage)
		collect(s.swap(d.table, d.coverage))
	}
	s.refused = 0
	s.mu.Lock()
	defer s.mu.Unlock()
	s.file, s.progress = d.version, d.progress
	s.up, s.err = d.coverage == Complete, d.damage
	if d.coverage != NoTable {
		s.fresh = d.info.ModTime()
	}
}

// minLoss is the fewest prefixes whose loss makes a dump suspect. A table of a few
// routes may halve at any time.
const minLoss = 32

// checkSize fails for a dump that lacks most of the routes in service, unless the one
// before it was of about the same size. MRT has no mark at the end of a table, so
// nothing else shows that a writer stopped between two records.
func (s *source) checkSize(d dump, name string) error {
	had, has := s.table.Load().size(), d.table.size()
	confirmed := 10*has >= 9*s.refused && 10*has <= 11*s.refused
	if d.coverage < s.coverage() || confirmed || 2*has > had || had-has < minLoss {
		return nil
	}
	s.refused = has
	return fmt.Errorf("%s has %d prefixes where it had %d, so it may be cut off; if it is whole, send SIGHUP or wait for the next dump", name, has, had)
}

// serves reports whether s, which may be nil, has no need to read the file again.
func (s *source) serves(name string) bool {
	if s == nil {
		return false
	}
	now := watch.Of(name)
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.up && now.Equal(s.file) || s.file.IsStream()
}

// A turn lets one goroutine at a time read files. A new file and a SIGHUP often come
// together, and would otherwise each load a table.
type turn chan struct{}

// take waits for the turn, and reports whether it came before ctx ended.
func (t turn) take(ctx context.Context) bool {
	select {
	case t <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

func (t turn) release() { <-t }

// followFile reloads a file whenever it changes.
func (s *source) followFile(ctx context.Context, name string, loaded watch.Version, loading turn) {
	watch.File(ctx, name, loaded, func(watch.Version) {
		if !loading.take(ctx) {
			return
		}
		defer loading.release()
		if s.serves(name) {
			return // the last load waited, and read this version
		}
		s.table.Load().unindex()
		defer func() { s.table.Load().index() }()
		d, err := loadDump(ctx, name)
		if err == nil {
			err = s.checkSize(d, name)
		}
		if err == nil {
			s.serve(d)
		} else if ctx.Err() == nil {
			s.fail(err)
		}
	})
}

// A loader fills a table from an MRT file.
type loader struct {
	table  *table
	pool   *pool
	active map[mrt.Peer]bool // those that may have paths, to spare a sweep
	held   bgp.Family        // likewise

	progress  progress
	streaming bool // the last record was an update, and not part of a table
}

func (l *loader) Table(family bgp.Family) {
	if l.held&family != 0 {
		l.table.sweep(func(prefix netip.Prefix, _ path) bool { return bgp.FamilyOf(prefix) == family })
	}
	l.held |= family
	if l.progress.families&family != 0 {
		l.progress = progress{}
	}
}

func (l *loader) Entry(from mrt.Peer, to bgp.Destination, attrs *bgp.Attrs) error {
	l.active[from], l.streaming = true, false
	l.progress.advance(to.Prefix)
	// Nothing is replaced: BIRD gives all its own routes the same peer.
	return l.table.set(to.Prefix, nil, path{l.pool.route(attrs), uint32(from), to.PathID})
}

func (l *loader) Update(from mrt.Peer, u *bgp.Update) error {
	l.active[from], l.held, l.streaming = true, bgp.IPv4|bgp.IPv6, true
	return l.pool.apply(l.table, u, uint32(from), func(next, old path) bool { return old.from == next.from && old.id == next.id })
}

func (l *loader) Down(from mrt.Peer) {
	if l.active[from] {
		delete(l.active, from)
		l.table.sweep(func(_ netip.Prefix, p path) bool { return p.from == uint32(from) })
	}
}
