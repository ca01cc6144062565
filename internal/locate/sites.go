package locate

import (
	"context"
	"fmt"
	"io"
	"iter"
	"net/netip"
	"os"
	"unicode/utf8"

	"github.com/gaissmai/bart"
	"golang.org/x/text/unicode/norm"

	"hither/internal/base/text"
	"hither/internal/base/watch"
	"hither/internal/core/place"
)

// MaxSitesSize is the largest sites file, in bytes. It has room for a row for
// every route on the internet, and stops a wrong path from filling memory.
const MaxSitesSize = 64 << 20

// Sites maps addresses to places, as a sites file says. It does not change
// once read, so it is safe for concurrent use. A nil *Sites lists nothing.
type Sites struct {
	table bart.Table[listing]
	named map[place.Place]bool // The value is true for a site, and false for a network that only contains sites.

	path    string // It is empty unless the rows came from a file.
	version watch.Version
}

// A listing is what one row says of its prefix.
type listing struct {
	site place.Place
	line int
}

// LoadSites reads the sites file at path.
func LoadSites(path string) (*Sites, error) {
	version := watch.Of(path)
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("sites file: %w", err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, MaxSitesSize+1))
	if err != nil {
		return nil, fmt.Errorf("sites file: %w", err)
	}
	sites, err := ParseSites(path, data)
	if err == nil {
		sites.path, sites.version = path, version
	}
	return sites, err
}

// Watch reads the file again whenever it changes, until ctx ends.
func (s *Sites) Watch(ctx context.Context, reloaded func(*Sites, error)) {
	if s != nil && s.path != "" {
		path := s.path
		watch.File(ctx, path, s.version, func(watch.Version) { reloaded(LoadSites(path)) })
	}
}

// ParseSites reads "prefix,site" rows as an editor or a spreadsheet saves them. Errors refer to the file
// as name.
func ParseSites(name string, data []byte) (*Sites, error) {
	if len(data) > MaxSitesSize {
		return nil, fmt.Errorf("%s is larger than %d MiB, the limit for a sites file; merge its prefixes", name, MaxSitesSize>>20)
	}
	content, err := text.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w, in CSV form", name, err)
	}
	rows, err := splitRows(content)
	if err != nil {
		return nil, fmt.Errorf("%s %w", name, err)
	}
	sites := &Sites{named: map[place.Place]bool{}}
	rows = skipTitle(rows)
	cols := defaultColumns(rows)
	for _, r := range rows {
		if named, ok := parseHeader(r); ok {
			cols = named
		} else if err := sites.add(r.cell(cols.prefix), r.cell(cols.site), r.line); err != nil {
			return nil, fmt.Errorf("%s line %d: %w", name, r.line, err)
		}
	}
	if sites.table.Size() == 0 {
		return nil, fmt.Errorf("%s lists no sites; write rows like 10.1.0.0/16,berlin", name)
	}
	return sites, nil
}

func (s *Sites) add(prefixCell, siteCell string, line int) error {
	prefix, ok := place.ParsePrefix(prefixCell)
	switch {
	case !ok && siteCell == "":
		return fmt.Errorf("%.80q is not a prefix and a site; write the row like 10.1.0.0/16,berlin", prefixCell)
	case !ok && s.table.Size() == 0 && !resemblesAddress(prefixCell):
		return fmt.Errorf("%.80q is not a prefix; write it like 10.1.0.0/16, or if this is a header, name the columns prefix and site", prefixCell)
	case !ok:
		return fmt.Errorf("%.80q is not a prefix; write it like 10.1.0.0/16", prefixCell)
	case siteCell == "":
		return fmt.Errorf("%s has no site; write the row like %[1]s,berlin", prefixCell)
	case !utf8.ValidString(siteCell):
		return fmt.Errorf("site %.80q is in a legacy code page; save the file as CSV UTF-8", siteCell)
	}
	site, err := place.Parse(norm.NFC.String(siteCell))
	if err != nil {
		return err
	}
	if first, ok := s.table.Get(prefix); ok && first.site != site {
		return fmt.Errorf("%s is in %q here but in %q on line %d; remove one of the rows", prefix, site, first.site, first.line)
	}
	s.table.Insert(prefix, listing{site, line})
	if network := (place.Place{Network: site.Network}); !s.named[network] {
		s.named[network] = false
	}
	s.named[site] = true
	return nil
}

// Lookup returns the site of the longest prefix that holds addr.
func (s *Sites) Lookup(addr netip.Addr) (place.Place, bool) {
	if s == nil {
		return place.Place{}, false
	}
	found, ok := s.table.Lookup(canonical(addr))
	return found.site, ok
}

// All yields every row, with a prefix before those that it holds.
func (s *Sites) All() iter.Seq2[netip.Prefix, place.Place] {
	return func(yield func(netip.Prefix, place.Place) bool) {
		if s == nil {
			return
		}
		for prefix, l := range s.table.AllSorted() {
			if !yield(prefix, l.site) {
				return
			}
		}
	}
}

// defines reports whether some row names site.
func (s *Sites) defines(site place.Place) bool { return s != nil && s.named[site] }

// hasNetwork reports whether some row names a site in that network.
func (s *Sites) hasNetwork(network string) bool {
	if s == nil {
		return false
	}
	_, ok := s.named[place.Place{Network: network}]
	return ok
}
