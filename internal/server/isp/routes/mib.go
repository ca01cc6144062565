package routes

import (
	"bytes"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/gosnmp/gosnmp"

	"hither/internal/wire/bgp"
)

// These are the objects that we read from the BGP4-MIB (RFC 4273). The columns belong to bgp4PathAttrTable.
const (
	oidLocalAS = ".1.3.6.1.2.1.15.2.0"

	columnPath     = ".1.3.6.1.2.1.15.6.1.5"
	columnMED      = ".1.3.6.1.2.1.15.6.1.7"
	columnPref     = ".1.3.6.1.2.1.15.6.1.8"
	columnCalcPref = ".1.3.6.1.2.1.15.6.1.12"
	columnBest     = ".1.3.6.1.2.1.15.6.1.13"

	// absent is the value of a MED or a preference that a route does not have, and isBest is true in columnBest.
	absent = -1
	isBest = 2

	// An agent cuts an AS path off at 255 octets, or at the last whole AS number before that.
	minCutPath, maxCutPath = 252, 255
)

// mibRows assembles the rows of the table from its columns. columnPath must be added first,
// because it creates the rows.
type mibRows map[mibIndex]mibRow

// A mibIndex identifies a row by the nine numbers at the end of an OID: the prefix's address, its
// length and the peer's address.
type mibIndex [9]byte

type mibRow struct {
	segments            string
	med, pref, calcPref int32
	best                bool
	unreadable          bool // whether the AS path was something other than a string of octets
}

func (i mibIndex) prefix() netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte(i[:4])), int(i[4])).Masked()
}

func parseIndex(s string) (i mibIndex, ok bool) {
	parts := strings.Split(s, ".")
	if len(parts) != len(i) {
		return i, false
	}
	for at, part := range parts {
		n, err := strconv.ParseUint(part, 10, 8)
		if err != nil {
			return i, false
		}
		i[at] = byte(n)
	}
	return i, i.prefix().IsValid()
}

func (rows mibRows) add(column string, cell gosnmp.SnmpPDU) error {
	if cell.Value == nil {
		return nil // The column is empty.
	}
	index, ok := parseIndex(strings.TrimPrefix(cell.Name, column+"."))
	if !ok {
		return fmt.Errorf("%.80q names no prefix and peer", cell.Name)
	}
	row, known := rows[index]
	number := int32(gosnmp.ToBigInt(cell.Value).Int64())
	switch {
	case column == columnPath && len(rows) >= maxPrefixes:
		return errTooLarge
	case column == columnPath:
		segments, isOctets := cell.Value.([]byte)
		row = mibRow{segments: string(segments), med: absent, pref: absent, calcPref: absent, unreadable: !isOctets}
	case !known:
		// The route appeared during the walk. The next poll will have it.
		return nil
	case column == columnMED:
		row.med = number
	case column == columnPref:
		row.pref = number
	case column == columnCalcPref:
		row.calcPref = number
	case column == columnBest:
		row.best = number == isBest
	}
	rows[index] = row
	return nil
}

// checkEnds returns an error if a column ends before the others, which shows that its walk was cut short. Two
// cases are no error: an agent may lack a column altogether, and it may leave out the cells of attributes that a
// route does not have.
func (rows mibRows) checkEnds(columns []*column) error {
	ends := map[*column]mibIndex{}
	var last mibIndex
	for _, c := range columns {
		ends[c], _ = parseIndex(strings.TrimPrefix(c.last, c.root+"."))
		if last.before(ends[c]) {
			last = ends[c]
		}
	}
	for _, c := range columns {
		if c.cells == 0 || ends[c] == last {
			continue
		}
		isOptional := c.root != columnPath && c.root != columnBest
		if hasGaps := c.cells < rows.countUpTo(ends[c]); !isOptional || !hasGaps {
			return fmt.Errorf("walking %s: %w, after %d rows", c.root, errEndedEarly, c.cells)
		}
	}
	return nil
}

func (i mibIndex) before(other mibIndex) bool { return bytes.Compare(i[:], other[:]) < 0 }

func (rows mibRows) countUpTo(end mibIndex) (n int) {
	for index := range rows {
		if !end.before(index) {
			n++
		}
	}
	return n
}

// table builds a table from the rows. For each prefix it keeps the paths that the router marks as best, or all
// paths if it marks none.
func (rows mibRows) table() (*table, error) {
	decided := map[netip.Prefix]bool{}
	for index, row := range rows {
		if row.best {
			decided[index.prefix()] = true
		}
	}
	t, pool, malformed := new(table), newRoutePool(), 0
	for index, row := range rows {
		if !row.best && decided[index.prefix()] {
			continue
		}
		attrs, wellFormed := row.attrs()
		if !wellFormed {
			malformed++
		}
		if err := t.set(index.prefix(), nil, path{route: pool.route(&attrs)}); err != nil {
			return nil, err
		}
	}
	if 2*malformed > t.paths {
		return nil, fmt.Errorf("%d of %d AS paths are malformed; take the routes over BGP or from a dump", malformed, t.paths)
	}
	return t, nil
}

func (r mibRow) attrs() (a bgp.Attrs, wellFormed bool) {
	if r.med != absent {
		a.MED = uint32(r.med)
	}
	// The calculated preference wins, because it is the one after the router's policy. FRR writes 0 for none.
	for _, pref := range []int32{r.pref, r.calcPref} {
		if pref != absent && pref != 0 {
			a.Pref, a.HasPref = uint32(pref), true
		}
	}
	a.Path, wellFormed = r.path()
	return a, wellFormed
}

// path returns as much of the AS path as can be read. A route whose path is cut off or malformed is kept, because
// it still has its preference and is nearer the truth than no route.
func (r mibRow) path() (p bgp.Path, wellFormed bool) {
	if r.unreadable {
		return bgp.SalvagePath(nil, false), false
	}
	// The MIB asks for two octets at least, so an empty path may come as zeros.
	if strings.Trim(r.segments, "\x00") == "" {
		return nil, true
	}
	// The MIB gives an AS two bytes, but some routers use four. No AS has the number 0, so two
	// leading zeros suggest four.
	segments := []byte(r.segments)
	wide := len(segments) >= 4 && segments[2] == 0 && segments[3] == 0
	for _, wide := range []bool{wide, !wide} {
		if p, ok := bgp.AppendPath(nil, segments, wide); ok {
			return p, true
		}
	}
	return bgp.SalvagePath(segments, wide), len(segments) >= minCutPath && len(segments) <= maxCutPath
}
