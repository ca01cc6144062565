package isp

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"hither/internal/core/place"
)

// A File is part of a name server's configuration.
type File struct {
	Path string
	Data []byte
}

// A RecordFormat returns the files from which one kind of name server gives the policy's
// DNS answers. Their paths are in dir, and the last file is the one to include.
type RecordFormat func(p *Policy, dir string) []File

// RecordFormats holds the formats by the name of their name server.
var RecordFormats = map[string]RecordFormat{
	"bind":    (*Policy).BINDFiles,
	"unbound": (*Policy).UnboundFiles,
}

// A view is the zone as the hosts of one site see it.
type view struct {
	name     string
	site     place.Place
	prefixes []netip.Prefix
	records  []string // lines of a zone file
}

func (p *Policy) views() (views []view) {
	sites := p.topology.sites()
	for _, site := range slices.SortedFunc(maps.Keys(sites), func(a, b place.Place) int { return cmp.Compare(a.String(), b.String()) }) {
		v := view{name: fmt.Sprint("hither-", len(views)+1), site: site, prefixes: sites[site]}
		for _, record := range append(apexRecords(), p.records(site)...) {
			v.records = append(v.records, zoneLine(record))
		}
		views = append(views, v)
	}
	return views
}

// zoneLine returns a record as a line of a zone file. It writes a TXT record itself, because package dns would
// turn the escapes of quotes back into quotes.
func zoneLine(record dns.RR) string {
	line := record.String()
	if text, ok := record.(*dns.TXT); ok {
		line = text.Hdr.String() + `"` + strings.Join(text.Txt, `" "`) + `"`
	}
	return strings.ReplaceAll(line, "\t", " ")
}

// UnboundFiles is the RecordFormat of Unbound.
func (p *Policy) UnboundFiles(dir string) []File {
	var b bytes.Buffer
	b.WriteString("# Written by hither isp --records unbound. Load it with include-toplevel.\nserver:\n")
	views := p.views()
	for _, v := range views {
		for _, prefix := range v.prefixes {
			fmt.Fprintf(&b, "\taccess-control-view: %s %s\n", prefix, v.name)
		}
	}
	for _, v := range views {
		fmt.Fprintf(&b, "\nview:\n\tname: %q\n\tview-first: yes\n\tlocal-zone: %q static\n", v.name, apex)
		for _, record := range v.records {
			fmt.Fprintf(&b, "\tlocal-data: '%s'\n", record)
		}
	}
	return []File{{filepath.Join(dir, "hither-unbound.conf"), b.Bytes()}}
}

// BINDFiles is the RecordFormat of BIND 9. dir must be absolute.
func (p *Policy) BINDFiles(dir string) (files []File) {
	var b bytes.Buffer
	b.WriteString("// Written by hither isp --records bind. Include it before a view for all other clients.\n")
	for _, v := range p.views() {
		zone := File{filepath.Join(dir, v.name+".zone"), []byte(strings.Join(v.records, "\n") + "\n")}
		files = append(files, zone)
		fmt.Fprintf(&b, "\nview %q {\n\tmatch-clients { %s; };\n\tattach-cache \"hither\";\n", v.name, strings.Join(p.topology.matchList(v), "; "))
		fmt.Fprintf(&b, "\tzone %q { type primary; file \"%s\"; allow-transfer { none; }; };\n};\n", apex, strings.ReplaceAll(zone.Path, `"`, `\"`))
	}
	return append(files, File{filepath.Join(dir, "hither-bind.conf"), b.Bytes()})
}

// matchList returns BIND's match-clients list for a view. BIND takes the first match and not the longest, so
// longer prefixes come first, and those of other sites are negated.
func (t *topology) matchList(v view) (list []string) {
	var prefixes []netip.Prefix
	for _, prefix := range v.prefixes {
		for inner := range t.table.Subnets(prefix) {
			prefixes = append(prefixes, inner)
		}
	}
	slices.SortFunc(prefixes, func(a, b netip.Prefix) int { return cmp.Or(b.Bits()-a.Bits(), a.Compare(b)) })
	for _, prefix := range slices.Compact(prefixes) {
		if t.covering(prefix) == v.site {
			list = append(list, prefix.String())
		} else {
			list = append(list, "!"+prefix.String())
		}
	}
	return list
}
