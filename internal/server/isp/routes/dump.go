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
	damage   error        // why the coverage is not Complete
	progress dumpProgress // how far the file's last table came
}

// loadDump reads an MRT file. A file that is only damaged or cut off is no error: the dump's coverage says how
// much of it can be trusted.
func loadDump(ctx context.Context, name string) (dump, error) {
	version := watch.Of(name)
	f, err := os.Open(name)
	if err != nil {
		return dump{}, fmt.Errorf("route file: %w", err)
	}
	defer f.Close()
	defer context.AfterFunc(ctx, func() { f.Close() })()
	d := dump{table: new(table), version: version, coverage: Complete}
	d.info, err = f.Stat()
	if err != nil {
		return dump{}, fmt.Errorf("route file: %w", err)
	}
	if d.info.IsDir() {
		return dump{}, fmt.Errorf("%s is a folder; name the MRT file in it", name)
	}
	l := &loader{table: d.table, pool: newRoutePool(), active: map[mrt.Peer]bool{}}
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
		// A bad record loses only its own routes, and updates that are cut off leave a table that
		// was whole a little earlier.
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

// A loader fills a table from an MRT file.
type loader struct {
	table  *table
	pool   *routePool
	active map[mrt.Peer]bool // the peers that may have paths in the table, so that the others need no search
	held   bgp.Family        // the families that may have paths in the table, for the same reason

	progress  dumpProgress
	streaming bool // whether the last record was an update, and not part of a table
}

func (l *loader) Table(family bgp.Family) {
	if l.held&family != 0 {
		l.table.removeIf(func(prefix netip.Prefix, _ path) bool { return bgp.FamilyOf(prefix) == family })
	}
	l.held |= family
	if l.progress.families&family != 0 {
		l.progress = dumpProgress{}
	}
}

func (l *loader) Entry(from mrt.Peer, to bgp.Destination, attrs *bgp.Attrs) error {
	l.active[from], l.streaming = true, false
	l.progress.advance(to.Prefix)
	// An entry replaces no earlier path, because BIRD gives all its own routes the same peer.
	return l.table.set(to.Prefix, nil, path{l.pool.route(attrs), uint32(from), to.PathID})
}

func (l *loader) Update(from mrt.Peer, u *bgp.Update) error {
	l.active[from], l.held, l.streaming = true, bgp.IPv4|bgp.IPv6, true
	return l.pool.apply(l.table, u, uint32(from), func(next, old path) bool { return old.from == next.from && old.id == next.id })
}

func (l *loader) Down(from mrt.Peer) {
	if l.active[from] {
		delete(l.active, from)
		l.table.removeIf(func(_ netip.Prefix, p path) bool { return p.from == uint32(from) })
	}
}
