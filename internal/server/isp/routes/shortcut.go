package routes

import (
	"math"
	"net/netip"
)

// Shortcuts are a flat index in front of the trie. Nearly all of a full table is IPv4 prefixes from /17 to /24.
// The trie takes three dependent memory loads to reach one, and a shortcut takes one. They cost a kilobyte for
// each /16 that has such prefixes, so while a reload holds two tables, neither has any.

const (
	blockBits = 16
	slotBits  = 24
)

// shortcuts holds, for each /24, the entry of the longest prefix that covers it. A nil *shortcuts leaves every
// lookup to the trie.
type shortcuts [1 << blockBits]*[1 << (slotBits - blockBits)]entryID

// A shortcut that leads to no entry has one of these values.
const (
	notBelow16 entryID = 0              // Only a prefix of 16 bits or fewer can match.
	askTrie    entryID = math.MaxUint32 // The address is IPv6, or its /24 has held a longer prefix.
)

func (s *shortcuts) find(addr netip.Addr) entryID {
	if s == nil || !addr.Is4() {
		return askTrie
	}
	a := addr.As4()
	if block := s[int(a[0])<<8|int(a[1])]; block != nil {
		return block[a[2]]
	}
	return notBelow16
}

// of returns the shortcuts of the /24s that a prefix overlaps.
func (s *shortcuts) of(prefix netip.Prefix) []entryID {
	if s == nil || !prefix.Addr().Is4() || prefix.Bits() <= blockBits {
		return nil
	}
	a := prefix.Masked().Addr().As4()
	block := &s[int(a[0])<<8|int(a[1])]
	if *block == nil {
		*block = new([1 << (slotBits - blockBits)]entryID)
	}
	return (*block)[a[2]:][:1<<max(slotBits-prefix.Bits(), 0)]
}

// index builds the table's shortcuts, unless it has them. Lookups go on meanwhile.
func (t *table) index() {
	t.walkMu.Lock()
	defer t.walkMu.Unlock()
	if t.shortcuts != nil {
		return
	}
	made := new(shortcuts)
	for prefix, id := range t.trie.All4() {
		made.add(prefix, id, t.entries)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.shortcuts = made
}

func (t *table) unindex() {
	t.walkMu.Lock()
	defer t.walkMu.Unlock()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.shortcuts = nil
}

func (s *shortcuts) add(prefix netip.Prefix, id entryID, entries []entry) {
	if prefix.Bits() > slotBits {
		id = askTrie
	}
	slots := s.of(prefix)
	for i, old := range slots {
		if old != askTrie && entries[old].bits < prefix.Bits() {
			slots[i] = id
		}
	}
}

// withdrawShortcuts points the shortcuts of a prefix that has left the trie at the next longest prefix.
func (t *table) withdrawShortcuts(prefix netip.Prefix, id entryID) {
	next, _ := t.trie.LookupPrefix(prefix)
	if t.entries[next].bits <= blockBits {
		next = notBelow16
	}
	slots := t.shortcuts.of(prefix)
	for i, old := range slots {
		if old == id {
			slots[i] = next
		}
	}
}
