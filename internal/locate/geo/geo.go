// Package geo says which network and which part of the world an address is in,
// from the databases and lists that people already have. It recognises each file
// by its content, combines their answers, and reloads those that change.
package geo

import (
	"cmp"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"hither/internal/base/watch"
	"hither/internal/core/place"
)

// A Record is what the files say of an address. What they do not say is zero.
type Record struct {
	Site place.Place // Examples are aws/eu-west-1, gcp/europe-west1 and as64500.
	ASN  place.ASN
	Name string // It names the AS or the ISP, and is unchecked text.
	place.Geo
	SiteFrom, GeoFrom string // They are the paths of the files that gave Site and the finest level of Geo.
}

// fill adds what the file at path says, unless that contradicts what r has.
func (r *Record) fill(f *facts, path string) {
	if !r.Site.Known() && f.site.Known() {
		r.Site, r.SiteFrom = f.site, path
	}
	r.ASN = cmp.Or(r.ASN, f.asn)
	if r.Name == "" && (f.asn == 0 || f.asn == r.ASN) {
		r.Name = f.name
	}
	switch {
	case r.Continent == "" && f.Continent != "",
		r.Country == "" && f.Country != "" && f.Continent == r.Continent:
		r.Geo, r.GeoFrom = f.Geo, path
	case r.Region == "" && f.Region != "" && f.Country == r.Country:
		r.Region, r.GeoFrom = f.Region, path
	}
}

// A Set answers from several files. It is safe for concurrent use. A nil *Set
// knows nothing.
type Set struct {
	log    *slog.Logger
	ranked atomic.Pointer[[]*database] // The most trusted comes first.

	mu      sync.Mutex
	sources []source // They are in the order in which they were given.
}

// A source is one file and the data from it that is in service.
type source struct {
	db     *database
	loaded time.Time
	opened watch.Version
	fault  error // It says why the file on disk is not the one in use.
}

// Open reads the files at paths, and warns of the rows that it skips. With no
// paths it returns nil. The log may be nil.
func Open(paths []string, log *slog.Logger) (*Set, error) {
	if len(paths) == 0 {
		return nil, nil
	}
	s := &Set{log: cmp.Or(log, slog.New(slog.DiscardHandler))}
	for _, path := range paths {
		version := watch.Of(path)
		db, err := readFile(path)
		if err != nil {
			return nil, err
		}
		s.warn(db)
		s.sources = append(s.sources, source{db: db, loaded: time.Now(), opened: version})
	}
	s.rank()
	return s, nil
}

func (s *Set) warn(db *database) {
	for _, warning := range db.Warnings {
		s.log.Warn("left out part of an address database", "cause", warning)
	}
	// Every table from BGP has some rows that cannot be true, and its user can do nothing
	// about them. But private addresses may be ones that the user added.
	if db.firstPrivate != "" {
		s.log.Warn("left out the private addresses of an address database", "cause", db.firstPrivate)
	}
	if db.implausibleRows > 0 {
		s.log.Info("left out rows of an address database that cannot be true", "file", db.name, "rows", db.implausibleRows)
	}
}

// rank sorts the sources' data by trust, and makes Lookup use it.
func (s *Set) rank() {
	ranked := make([]*database, len(s.sources))
	for i, src := range s.sources {
		ranked[i] = src.db
	}
	slices.SortStableFunc(ranked, func(a, b *database) int { return cmp.Compare(a.kind, b.kind) })
	s.ranked.Store(&ranked)
}

// Lookup returns what the files say of addr. It neither waits nor allocates.
func (s *Set) Lookup(addr netip.Addr) (r Record) {
	if s == nil || !addr.IsValid() {
		return r
	}
	addr = addr.Unmap()
	for _, db := range *s.ranked.Load() {
		if id := db.table.lookup(addr); id != noFacts && db.appliesTo(addr, &db.facts[id]) {
			r.fill(&db.facts[id], db.name)
		}
	}
	return r
}
