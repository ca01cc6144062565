// Package addrset holds large sets of IP addresses, as sorted ranges.
package addrset

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"
	"sort"
)

// A Range holds the addresses from First to Last. The two are of one family, have no zone, and are in
// order. An IPv6 range holds no IPv4 address, even in IPv6 form.
type Range struct{ First, Last netip.Addr }

// A range4 takes a sixth of the room of a Range, and nearly all rows of a list are IPv4.
type range4 struct{ first, last uint32 }

// A Builder collects ranges, which may overlap and come in any order.
type Builder struct {
	v4 []range4
	v6 []Range
}

// Add adds a range.
func (b *Builder) Add(r Range) {
	if r.First.Is4() {
		b.v4 = append(b.v4, range4{number(r.First), number(r.Last)})
	} else {
		b.v6 = append(b.v6, r)
	}
}

// Set returns what was added, and leaves the Builder empty.
func (b *Builder) Set() *Set {
	slices.SortFunc(b.v4, func(x, y range4) int { return cmp.Compare(x.first, y.first) })
	slices.SortFunc(b.v6, func(x, y Range) int { return x.First.Compare(y.First) })
	v4, v6 := b.v4[:0], b.v6[:0]
	for _, r := range b.v4 {
		if n := len(v4) - 1; n >= 0 && r.first <= v4[n].last {
			v4[n].last = max(v4[n].last, r.last)
		} else {
			v4 = append(v4, r)
		}
	}
	for _, r := range b.v6 {
		if n := len(v6) - 1; n < 0 || v6[n].Last.Less(r.First) {
			v6 = append(v6, r)
		} else if v6[n].Last.Less(r.Last) {
			v6[n].Last = r.Last
		}
	}
	*b = Builder{}
	return &Set{slices.Clone(v4), slices.Clone(v6)}
}

// A Set never changes, so it is safe for concurrent use.
type Set struct {
	v4 []range4
	v6 []Range
}

// Len returns the number of ranges, once those that overlap are joined.
func (s *Set) Len() int { return len(s.v4) + len(s.v6) }

// Contains reports whether addr is in the set. It does not allocate.
func (s *Set) Contains(addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	if addr.Is4() {
		n := number(addr)
		i := sort.Search(len(s.v4), func(i int) bool { return s.v4[i].last >= n })
		return i < len(s.v4) && s.v4[i].first <= n
	}
	i := sort.Search(len(s.v6), func(i int) bool { return !s.v6[i].Last.Less(addr) })
	return i < len(s.v6) && !addr.Less(s.v6[i].First)
}

func number(addr netip.Addr) uint32 {
	b := addr.As4()
	return binary.BigEndian.Uint32(b[:])
}
