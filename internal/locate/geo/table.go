package geo

import (
	"cmp"
	"encoding/binary"
	"math"
	"math/bits"
	"net/netip"
	"slices"
)

// A number is an address as an integer. IPv4 takes the lowest 32 bits.
type number struct{ high, low uint64 }

func numberOf(addr netip.Addr) number {
	if addr.Is4() {
		b := addr.As4()
		return number{0, uint64(binary.BigEndian.Uint32(b[:]))}
	}
	b := addr.As16()
	return number{binary.BigEndian.Uint64(b[:8]), binary.BigEndian.Uint64(b[8:])}
}

func (a number) compare(b number) int {
	if a.high != b.high {
		return cmp.Compare(a.high, b.high)
	}
	return cmp.Compare(a.low, b.low)
}

// next returns a+1, or false if a is the last address of its family.
func (a number) next(is4 bool) (number, bool) {
	low, carry := bits.Add64(a.low, 1, 0)
	high, carry := bits.Add64(a.high, 0, carry)
	return number{high, low}, carry == 0 && (!is4 || low <= math.MaxUint32)
}

// A span is the addresses from first to last, in one family.
type span struct {
	first, last number
	is4         bool
}

// spanOf ignores the host bits of prefix.
func spanOf(prefix netip.Prefix) span {
	addr := prefix.Masked().Addr()
	first, hostBits := numberOf(addr), addr.BitLen()-prefix.Bits()
	ones := func(n int) uint64 { return 1<<max(n, 0) - 1 }
	return span{first, number{first.high | ones(hostBits-64), first.low | ones(hostBits)}, addr.Is4()}
}

// unmapped returns an IPv4-mapped span as IPv4, and any other as it is.
func (s span) unmapped() span {
	isMapped := func(n number) bool { return n.high == 0 && n.low>>32 == 0xffff }
	if isMapped(s.first) && isMapped(s.last) {
		return span{number{0, s.first.low & math.MaxUint32}, number{0, s.last.low & math.MaxUint32}, true}
	}
	return s
}

// A table gives every address a factsID. It holds only the addresses at which
// that changes, in order. So a range costs no more than a prefix, neighbours that
// agree cost nothing, and the garbage collector has no pointers to follow.
type table struct {
	v4 steps[uint32]
	v6 steps[number]
	// blocks[n] counts the IPv4 starts below the nth /16. It spares a search most
	// of its cache misses.
	blocks [1<<16 + 1]uint32
}

// steps maps ranges of addresses to facts. The addresses from starts[i] up to the next start have ids[i].
type steps[T comparable] struct {
	starts []T
	ids    []factsID
}

// setFrom gives id to start and all above it. Starts must not come in falling order.
func (s *steps[T]) setFrom(start T, id factsID) {
	if n := len(s.starts) - 1; n >= 0 && s.starts[n] == start {
		s.starts, s.ids = s.starts[:n], s.ids[:n]
	}
	if s.at(len(s.ids), false) != id {
		s.starts, s.ids = append(s.starts, start), append(s.ids, id)
	}
}

// at returns the id of an address, given the two results of a binary search for that address in starts.
func (s *steps[T]) at(i int, exact bool) factsID {
	switch {
	case exact:
		return s.ids[i]
	case i > 0:
		return s.ids[i-1]
	}
	return noFacts
}

func (s *steps[T]) shrink() { s.starts, s.ids = slices.Clone(s.starts), slices.Clone(s.ids) }

// seal readies a full table for lookups.
func (t *table) seal() {
	t.v4.shrink()
	t.v6.shrink()
	for _, start := range t.v4.starts {
		t.blocks[start>>16+1]++
	}
	for n := range len(t.blocks) - 1 {
		t.blocks[n+1] += t.blocks[n]
	}
}

// lookup takes a valid address that is not IPv4-mapped.
func (t *table) lookup(addr netip.Addr) factsID {
	n := numberOf(addr)
	if addr.Is4() {
		from, to := t.blocks[n.low>>16], t.blocks[n.low>>16+1]
		i, exact := slices.BinarySearch(t.v4.starts[from:to], uint32(n.low))
		return t.v4.at(int(from)+i, exact)
	}
	return t.v6.at(slices.BinarySearchFunc(t.v6.starts, n, number.compare))
}

func (t *table) setFrom(start number, is4 bool, id factsID) {
	if is4 {
		t.v4.setFrom(uint32(start.low), id)
	} else {
		t.v6.setFrom(start, id)
	}
}

// begin gives id to the addresses from the start of s on.
func (t *table) begin(s span, id factsID) { t.setFrom(s.first, s.is4, id) }

// end gives id to the addresses beyond s.
func (t *table) end(s span, id factsID) {
	if beyond, ok := s.last.next(s.is4); ok {
		t.setFrom(beyond, s.is4, id)
	}
}

// An entry is one row of a list.
type entry struct {
	span
	id   factsID
	line int32
	// vagueness counts the levels that the row's place lacks. It decides between the rows that a cloud's file has
	// for the same prefix, since their order means nothing. It is 0 in any other file.
	vagueness uint8
}

// fill sorts entries and puts them in an empty table. Of the entries that hold an address, the one that
// starts last wins, and then the shortest. Among prefixes, that is the longest prefix. Of two entries
// for the same span, the less vague wins, and then the earlier line. If those two differ, conflict is
// called.
func (t *table) fill(entries []entry, conflict func(kept, dropped entry)) {
	slices.SortFunc(entries, compareEntries)
	var open []entry // These have begun and not ended. The last one wins.
	closeWhile := func(over func(entry) bool) {
		for len(open) > 0 && over(open[len(open)-1]) {
			ended := open[len(open)-1]
			for len(open) > 0 && open[len(open)-1].last.compare(ended.last) <= 0 {
				open = open[:len(open)-1]
			}
			outer := noFacts
			if len(open) > 0 {
				outer = open[len(open)-1].id
			}
			t.end(ended.span, outer)
		}
	}
	for _, e := range entries {
		if n := len(open) - 1; n >= 0 && open[n].span == e.span {
			if open[n].id != e.id {
				conflict(open[n], e)
			}
			continue
		}
		closeWhile(func(o entry) bool { return o.is4 != e.is4 || o.last.compare(e.first) < 0 })
		open = append(open, e)
		t.begin(e.span, e.id)
	}
	closeWhile(func(entry) bool { return true })
}

// compareEntries puts IPv4 first, as files do, since sorted input sorts quickly.
func compareEntries(a, b entry) int {
	switch {
	case a.is4 && !b.is4:
		return -1
	case b.is4 && !a.is4:
		return 1
	case a.first != b.first:
		return a.first.compare(b.first)
	}
	return cmp.Or(b.last.compare(a.last), cmp.Compare(a.vagueness, b.vagueness), cmp.Compare(a.line, b.line))
}
