package routes

import (
	"math"
	"net/netip"
)

// Nearly all of a full table is IPv4 prefixes from /17 to /24, and the trie takes
// three trips to memory, one after the other, to reach one. A shortcut takes one.
// They cost a kilobyte for each /16 that has such prefixes, so while a
// reload holds two tables, neither has any.

const (
	blockBits = 16
	slotBits  = 24
)

// shortcuts holds, for each /24, the entry of the longest prefix that covers it. A
// nil *shortcuts leaves all to the trie.
type shortcuts [1 << blockBits]*[1 << (slotBits - blockBits)]entryID

// What a shortcut says where it has no entry.
const (
	notBelow16 entryID = 0              // only a prefix of 16 bits or fewer can match
	askTrie    entryID = math.MaxUint32 // it is IPv6, or its /24 has had a longer prefix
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

// of returns the shortcuts that a prefix bears on.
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

// index gives t shortcuts, unless it has them. Lookups go on meanwhile.
func (t *table) index() {
	t.slow.Lock()
	defer t.slow.Unlock()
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
	t.slow.Lock()
	defer t.slow.Unlock()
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

// withdrawShortcuts hands those of a prefix that has left the trie to the next longest.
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
