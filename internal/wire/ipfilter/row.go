package ipfilter

import (
	"errors"
	"math"
	"net/netip"
	"strconv"
	"strings"

	"hither/internal/base/addrset"
)

const (
	// The separators end a cell, and padding may stand around one. Joined files have byte-order marks
	// inside them, and old ones end in Ctrl-Z.
	marks      = ",;|"
	separators = marks + "\t"
	padding    = " \t\n\"'\u00a0\u200b\ufeff\x1a"
	blank      = marks + padding
	// maxBlockedLevel is the highest of eMule's access levels, 0 to 255, that blocks.
	maxBlockedLevel = 127
	// longestAddress is the length of an IPv6 address in full that ends in an IPv4 one.
	longestAddress = 45
)

var (
	errNoRange   = errors.New("is not an address, a prefix or a range; write it like 192.0.2.0/24, name:192.0.2.1-192.0.2.9 or 192.0.2.1 - 192.0.2.9 , 0 , name")
	errZeroByte  = errors.New("has a zero byte, so the list is damaged or not a text file in UTF-8; save it as plain UTF-8 text")
	errBackwards = errors.New("ends before it starts; put the lower address first")
	errFamilies  = errors.New("mixes IPv4 and IPv6; give each a row")
)

func trim(s string) string { return strings.Trim(s, padding) }

// cut returns the first cell of s, without any comment, and the cells after it.
func cut(s string) (cell, rest string) {
	if i := strings.IndexAny(s, separators); i >= 0 {
		s, rest = s[:i], s[i+1:]
	}
	for _, mark := range [...]string{"#", "//"} {
		if before, _, found := strings.Cut(s, mark); found {
			s, rest = before, ""
		}
	}
	return trim(s), rest
}

// parseRow reads a row, and reports whether it blocks its range. Names are free text
// that may hold addresses, so the forms are tried from the strictest.
func parseRow(line string) (r addrset.Range, blocks bool, err error) {
	cell, rest := cut(line)
	r, twoEnds, cellIsRange := parseRange(cell)
	next, rest := cut(rest)
	if cellIsRange && !twoEnds && r.First == r.Last && next != "" {
		var last netip.Addr
		last, twoEnds = parseAddr(next)
		if twoEnds {
			r.Last = last
			next, _ = cut(rest)
		} else if strings.Count(next, ".") > 1 && strings.Trim(next, "0123456789.") == "" {
			return r, false, errNoRange // The cell is a mistyped end of the range, and not a name.
		}
	}
	if cellIsRange && twoEnds && next != "" {
		if level, isLevel := parseLevel(next); isLevel {
			return checked(r, level <= maxBlockedLevel)
		}
	}
	if named, ok := parseNamed4(line); ok {
		return checked(named, true)
	}
	if named, ok := parseNamed6(line, cell, cellIsRange); ok {
		return checked(named, true)
	}
	if !cellIsRange {
		return r, false, errNoRange
	}
	return checked(r, true)
}

// parseLevel reads an access level. A spreadsheet may have written it as 200.0, +200 or
// 2.00E+02. A larger number is something else, such as an AS number.
func parseLevel(cell string) (level uint8, isLevel bool) {
	n, err := strconv.ParseFloat(cell, 64)
	if err == nil && n >= 0 && n <= math.MaxUint8 {
		return uint8(n), true
	}
	return 0, false
}

// checked returns the result for a row, or an error if its range is not valid. IPv4-mapped addresses
// stand for IPv4 only if both ends are mapped, since an IPv6 range such as ::/80 may happen to end among
// them.
func checked(r addrset.Range, blocks bool) (addrset.Range, bool, error) {
	if first, last := r.First.Unmap(), r.Last.Unmap(); first.Is4() && last.Is4() {
		r = addrset.Range{First: first, Last: last}
	}
	switch {
	case r.First.Is4() != r.Last.Is4():
		return r, false, errFamilies
	case r.Last.Less(r.First):
		return r, false, errBackwards
	}
	return r, blocks, nil
}

// parseNamed4 reads name:first-last, where the name may have colons of its own.
func parseNamed4(line string) (addrset.Range, bool) {
	colon := strings.LastIndexByte(line, ':')
	if colon < 0 {
		return addrset.Range{}, false
	}
	cell, _ := cut(line[colon+1:])
	r, twoEnds, ok := parseRange(cell)
	return r, ok && twoEnds
}

// parseNamed6 reads name:first-last for IPv6, where a name such as "bad" would also pass for a part of
// the address. It prefers the start whose first group is the same as the end's. If the row's
// first cell is itself a range, it reads only that cell.
func parseNamed6(line, cell string, cellIsRange bool) (r addrset.Range, ok bool) {
	if cellIsRange {
		line = cell
	}
	dash := strings.LastIndexByte(line, '-')
	if dash < 0 {
		return r, false
	}
	end, _ := cut(line[dash+1:])
	last, valid := parseAddr(end)
	if !valid || last.Unmap().Is4() {
		return r, false
	}
	start := trim(line[:dash])
	for i := max(0, len(start)-longestAddress-1); i < len(start); i++ {
		if i > 0 && start[i-1] != ':' {
			continue
		}
		first, valid := parseAddr(trim(start[i:]))
		if a, b := first.As16(), last.As16(); valid && [2]byte(a[:]) == [2]byte(b[:]) {
			return addrset.Range{First: first, Last: last}, true
		}
		if valid && !ok {
			r, ok = addrset.Range{First: first, Last: last}, true
		}
	}
	return r, ok
}

// parseRange reads an address, a prefix, or two ends with a dash between them.
func parseRange(s string) (r addrset.Range, twoEnds, ok bool) {
	for _, dash := range [...]string{"-", "\u2013"} {
		if a, b, found := strings.Cut(s, dash); found {
			first, okFirst := parseAddr(trim(a))
			last, okLast := parseAddr(trim(b))
			return addrset.Range{First: first, Last: last}, true, okFirst && okLast
		}
	}
	s, length, isPrefix := strings.Cut(s, "/")
	addr, ok := parseAddr(s)
	if !ok || !isPrefix {
		return addrset.Range{First: addr, Last: addr}, false, ok
	}
	n, err := strconv.ParseUint(length, 10, 8)
	bits := int(n)
	prefix, bad := addr.Prefix(bits)
	if err != nil || bad != nil {
		return r, false, false
	}
	last := addr.As16()
	for i := range addr.BitLen() - bits {
		last[15-i/8] |= 1 << (i % 8)
	}
	r = addrset.Range{First: prefix.Addr(), Last: netip.AddrFrom16(last)}
	if addr.Is4() {
		r.Last = r.Last.Unmap()
	}
	return r, false, true
}

// parseAddr also takes IPv4 as eMule pads it: 010.000.000.001 is decimal.
func parseAddr(s string) (netip.Addr, bool) {
	if strings.Contains(s, ":") {
		addr, err := netip.ParseAddr(s)
		return addr, err == nil && addr.Zone() == ""
	}
	var octets [4]byte
	for i := range octets {
		digits, rest, more := strings.Cut(s, ".")
		if more != (i < len(octets)-1) {
			return netip.Addr{}, false
		}
		n, err := strconv.ParseUint(digits, 10, 8)
		if err != nil {
			return netip.Addr{}, false
		}
		octets[i], s = byte(n), rest
	}
	return netip.AddrFrom4(octets), true
}
