package geo

import (
	"errors"
	"fmt"
	"math"
	"math/bits"
	"net/netip"
	"strconv"
	"strings"

	"hither/internal/core/place"
)

// A row holds the cells of one line by their meaning.
type row [columnCount]string

// split cuts a line into cells. A "#" starts a comment, except in a name.
func (l *layout) split(text string) (r row) {
	for _, c := range l.columns {
		if c == nameColumn && l.separator == ' ' {
			r[c] = trim(text)
			break
		}
		r[c], text = cutCell(text, l.separator)
		if i := strings.IndexByte(r[c], '#'); i >= 0 && c != nameColumn {
			r[c] = trim(r[c][:i])
			break
		}
	}
	return r
}

func (l *layout) parse(text string) (span, facts, error) {
	r := l.split(text)
	addresses, err := l.parseAddresses(&r)
	if err != nil {
		return span{}, facts{}, err
	}
	f, err := l.parseFacts(&r)
	return addresses, f, err
}

func (l *layout) parseAddresses(r *row) (span, error) {
	switch {
	case l.has(lastColumn):
		return parseRange(r[firstColumn], r[lastColumn])
	case l.has(lengthColumn):
		return parsePrefix(r[prefixColumn] + "/" + r[lengthColumn])
	}
	return parsePrefix(r[prefixColumn])
}

func (l *layout) parseFacts(r *row) (f facts, err error) {
	f.Geo, err = parseGeo(r[countryColumn], r[regionColumn])
	origin := r[asnColumn]
	if !l.has(asnColumn) || origin == "" && f.Country != "" {
		return f, err
	}
	if l.has(lengthColumn) {
		origin, _, _ = strings.Cut(origin, ",") // CAIDA writes an AS set with commas.
	}
	// Registries have odd countries, which are no reason to lose the AS.
	f.asn, err = parseASN(origin)
	if f.asn != 0 { // AS 0 has the name "Not routed", which is dropped.
		f.name = r[nameColumn]
	}
	return f, err
}

// parsePrefix reads a prefix, or a bare address as the prefix of one host.
func parsePrefix(s string) (span, error) {
	prefix, ok := place.ParsePrefix(s)
	if !ok {
		return span{}, fmt.Errorf("%.80q is not a prefix; write it like 192.0.2.0/24", s)
	}
	return spanOf(prefix), nil
}

// parseRange reads two addresses, or two decimal numbers.
func parseRange(first, last string) (s span, err error) {
	var firstOK, lastOK bool
	s.first, firstOK = parseNumber(first)
	s.last, lastOK = parseNumber(last)
	s.is4 = s.last.compare(number{0, math.MaxUint32}) <= 0
	if !firstOK || !lastOK {
		a, errA := parseAddr(first)
		b, errB := parseAddr(last)
		switch {
		case errA != nil && (!firstOK || errB == nil):
			return span{}, errA
		case errB != nil:
			return span{}, errB
		case a.Is4() != b.Is4():
			return span{}, errors.New("the range has one end in IPv4 and one in IPv6; write a row for each")
		}
		s = span{numberOf(a), numberOf(b), a.Is4()}
	}
	if s.first.compare(s.last) > 0 {
		return span{}, fmt.Errorf("the range from %.80s to %.80s runs backwards; put the lower address first", first, last)
	}
	return s.unmapped(), nil
}

func parseAddr(s string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(s)
	if err != nil {
		return addr, fmt.Errorf("%.80q is not an address; write it like 192.0.2.0", s)
	}
	return addr, nil
}

// parseNumber reads a decimal number of up to 128 bits.
func parseNumber(s string) (n number, ok bool) {
	for i := range len(s) {
		digit := uint64(s[i] - '0')
		over, high := bits.Mul64(n.high, 10)
		up, low := bits.Mul64(n.low, 10)
		low, carry := bits.Add64(low, digit, 0)
		high, carry = bits.Add64(high, up, carry)
		if digit > 9 || over != 0 || carry != 0 {
			return number{}, false
		}
		n = number{high, low}
	}
	return n, s != ""
}

// parseASN reads 64500 or AS64500. Of several origins, 64500_64501, it takes the first.
func parseASN(s string) (place.ASN, error) {
	digits, _, _ := strings.Cut(s, "_")
	if len(digits) > 2 && strings.EqualFold(digits[:2], "as") {
		digits = digits[2:]
	}
	n, err := strconv.ParseUint(digits, 10, 32)
	if err != nil {
		return 0, fmt.Errorf("%.80q is not an AS number; write it like 64500", s)
	}
	return place.ASN(n), nil
}
