// Package ep2p holds the DNS records by which an ISP tells a host where it is.
//
// The CLOSER paper has two A records. One holds the AS number, and the other holds the area and the PoP in 16 bits
// each. Resolvers reorder records, so nothing says which is which. Hither adds TXT records, each with one
// key=value, whose order does not matter.
package ep2p

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// Name is the name that holds the records.
const Name = "localization.ep2p."

// Text is what the TXT records say. Its fields are unchecked.
type Text struct {
	Site   string   // Site is the asker's place.
	Server string   // Server is the URL of the ISP's ALTO directory.
	Allies []string // Each string is one rule for the ISP's allied networks.
}

// Records returns the content of each TXT record.
func (t Text) Records() (records []string) {
	if t.Site != "" {
		records = append(records, "site="+t.Site)
	}
	if t.Server != "" {
		records = append(records, "isp="+t.Server)
	}
	for _, rule := range t.Allies {
		records = append(records, "ally="+rule)
	}
	return records
}

// ParseText reads TXT records, in any order, and skips keys that it does not know.
func ParseText(records []string) (t Text, err error) {
	once := func(field *string, key, value string) {
		if *field != "" && *field != value {
			err = fmt.Errorf("two TXT records give different values for %s", key)
		}
		*field = value
	}
	for _, record := range slices.Sorted(slices.Values(records)) {
		key, value, _ := strings.Cut(record, "=")
		key, value = strings.ToLower(strings.TrimSpace(key)), strings.TrimSpace(value)
		switch key {
		case "site":
			once(&t.Site, key, value)
		case "isp":
			once(&t.Server, key, value)
		case "ally":
			t.Allies = append(t.Allies, value)
		}
	}
	return t, err
}

// Numbers is what the two A records say. An area or PoP of 0 is not known.
type Numbers struct {
	ASN       uint32
	Area, PoP uint16
}

// NumbersOf returns the numbers of a place such as as64500/2/7. It leaves out the first level that is not a
// number, and any after it. It reports false if the network is not an AS.
func NumbersOf(site string) (Numbers, bool) {
	names := append(strings.Split(site, "/"), "", "")
	digits, isAS := strings.CutPrefix(names[0], "as")
	asn, err := strconv.ParseUint(digits, 10, 32)
	if !isAS || err != nil || asn == 0 {
		return Numbers{}, false
	}
	n := Numbers{ASN: uint32(asn), Area: levelNumber(names[1])}
	if n.Area != 0 {
		n.PoP = levelNumber(names[2])
	}
	return n, true
}

// levelNumber returns the number of an area or a PoP. It returns 0 unless name is written exactly as Site would
// write that number.
func levelNumber(name string) uint16 {
	n, err := strconv.ParseUint(name, 10, 16)
	if err != nil || strconv.FormatUint(n, 10) != name {
		return 0
	}
	return uint16(n)
}

// Site returns the place that n stands for.
func (n Numbers) Site() string {
	switch {
	case n.PoP != 0:
		return fmt.Sprintf("as%d/%d/%d", n.ASN, n.Area, n.PoP)
	case n.Area != 0:
		return fmt.Sprintf("as%d/%d", n.ASN, n.Area)
	}
	return fmt.Sprintf("as%d", n.ASN)
}

// Records returns the two A records, in the paper's order.
func (n Numbers) Records() [2]netip.Addr {
	var as, local [4]byte
	binary.BigEndian.PutUint32(as[:], n.ASN)
	binary.BigEndian.PutUint32(local[:], uint32(n.Area)<<16|uint32(n.PoP))
	return [2]netip.Addr{netip.AddrFrom4(as), netip.AddrFrom4(local)}
}

// ErrAmbiguous says that either A record could be the AS number.
var ErrAmbiguous = errors.New("the two A records are ambiguous")

// ParseNumbers reads the two A records, in either order. If another source gave the host's AS, knownASN decides
// which record is which. Otherwise a value of 0 cannot be the AS. A value that fits in 16 bits is taken for the AS
// if the other does not fit, because areas count from 1.
func ParseNumbers(records []netip.Addr, knownASN uint32) (Numbers, error) {
	if len(records) != 2 || !records[0].Unmap().Is4() || !records[1].Unmap().Is4() {
		return Numbers{}, fmt.Errorf("there are %d A records, where the AS and the area and PoP need two", len(records))
	}
	a, b := binary.BigEndian.Uint32(records[0].Unmap().AsSlice()), binary.BigEndian.Uint32(records[1].Unmap().AsSlice())
	reading := func(asn, local uint32) Numbers { return Numbers{asn, uint16(local >> 16), uint16(local)} }
	low, high := reading(min(a, b), max(a, b)), reading(max(a, b), min(a, b))
	switch {
	case high.ASN == 0:
		return Numbers{}, errors.New("neither A record holds an AS number")
	case low.ASN == 0 || high.ASN == knownASN:
		return high, nil
	case low.ASN == knownASN || low.ASN < 1<<16 && low.Area != 0:
		return low, nil
	}
	return Numbers{}, fmt.Errorf("%w: they could mean %s or %s; the ISP should add a TXT record", ErrAmbiguous, low.Site(), high.Site())
}
