package geo

import (
	"fmt"
	"slices"
	"strings"

	"hither/internal/core/place"
)

// maxWarnings is how many rows of one file are named. The rest are counted.
const maxWarnings = 5

// A kind ranks files by how far they are trusted. What an operator says of its own addresses comes
// first.
type kind int

const (
	cloudRanges kind = iota
	geofeed
	maxMind
	addressRanges
	prefixTable
)

// facts is what one file says of some addresses. A region implies its country,
// and a country implies a continent.
type facts struct {
	site place.Place
	asn  place.ASN
	name string
	place.Geo
}

// A factsID is an index into the facts of a database.
type factsID uint32

// noFacts is the id of the zero facts.
const noFacts factsID = 0

// A Summary describes the content of a file.
type Summary struct {
	Format              string
	Entries             int      // It counts the rows or networks that were read.
	Networks, Countries int      // They count the different ones that the entries name.
	Skipped             int      // It counts the rows that were bad, implausible, or contradicted an earlier one.
	CutOff              bool     // The file ends early, and only its complete rows were read.
	Warnings            []string // They name the first few faults of the file.
	Implausible         []string // They name the first few rows that cannot be true.
}

// A database is the content of one file, in the same form whatever the format.
// It does not change once built.
type database struct {
	Summary
	name   string
	kind   kind
	table  table
	facts  []facts
	public bool // The file describes the internet, and not only its author's networks.

	implausibleRows int    // It counts the skipped rows that cannot be true.
	firstPrivate    string // It names the first of those rows that has private addresses.
}

// A builder makes a database in which equal facts are held once.
type builder struct {
	*database
	ids map[facts]factsID
}

func newBuilder(name string) builder {
	return builder{&database{name: name, facts: []facts{noFacts: {}}}, map[facts]factsID{{}: noFacts}}
}

// intern returns the id of f. Facts with no site get the one named after their AS.
func (b builder) intern(f facts) factsID {
	id, ok := b.ids[f]
	if !ok {
		// A substring would keep the whole text of the file in memory.
		f.name, f.Region = strings.Clone(f.name), strings.Clone(f.Region)
		id = factsID(len(b.facts))
		b.ids[f] = id
		if !f.site.Known() {
			f.site.Network = f.asn.Network()
		}
		b.facts = append(b.facts, f)
	}
	return id
}

// skip notes a row that is left out.
func (b builder) skip(line int32, cause error) {
	b.Skipped++
	if b.Skipped-b.implausibleRows <= maxWarnings {
		b.Warnings = append(b.Warnings, fmt.Sprintf("%s line %d: %v", b.name, line, cause))
	}
}

func (b builder) finish() (*database, error) {
	networks, countries := map[string]bool{"": true}, map[string]bool{"": true}
	for _, f := range b.facts {
		networks[f.site.Network], countries[f.Country] = true, true
	}
	b.Networks, b.Countries = len(networks)-1, len(countries)-1
	if b.Networks+b.Countries == 0 {
		return nil, fmt.Errorf("%s gives no address an AS or a country; use a database that has one of them", b.name)
	}
	if more := b.Skipped - b.implausibleRows - maxWarnings; more > 0 {
		b.Warnings = append(b.Warnings, fmt.Sprintf("%s: %d more like these", b.name, more))
	}
	if more := b.implausibleRows - maxWarnings; more > 0 {
		b.Implausible = append(b.Implausible, fmt.Sprintf("%s: %d more that cannot be true", b.name, more))
	}
	if b.CutOff {
		b.Warnings = append(b.Warnings, b.name+" is cut off, so only the whole rows before that count; fetch it again")
	}
	b.facts = slices.Clone(b.facts)
	b.table.seal()
	return b.database, nil
}
