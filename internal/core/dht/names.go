package dht

import (
	"cmp"
	"net/netip"
	"slices"
	"time"
	"unicode/utf8"

	"hither/internal/core/keyword"
)

// These limits bound the memory that other nodes' names can take up.
const (
	maxNames       = 20_000
	maxNamesPerKey = 1000
	maxPublishers  = 64 // This many are counted for one name.
)

// KeyOf returns the DHT key under which the names that contain a word are stored.
func KeyOf(word string) ID { return hashOf("hither word " + word) }

// Valid reports whether an item can be published.
func (item *Item) Valid() bool {
	return item.Name != "" && len(item.Name) <= keyword.MaxName && utf8.ValidString(item.Name) && item.Size >= 0
}

// A nameKey is the key of a word in one of the two DHTs that store names.
type nameKey struct {
	scope Scope
	key   ID
}

// A storedName is an item with the hosts that have published it. A host that gives the same
// content another name or size makes a separate entry, so it cannot change what others have said.
type storedName struct {
	Item
	words      keyword.Words
	publishers []publisher // The latest comes last.
}

type publisher struct {
	addr netip.AddrPort
	seen time.Duration
}

// A nameStore is our share of the keyword index.
type nameStore struct {
	byKey map[nameKey][]storedName
	size  int
}

// put stores an item, unless the store is full or the publisher has used up its quota. It
// returns false if the item is invalid, or if no word of its name has that key.
func (s *nameStore) put(at nameKey, item Item, by publisher, quota *quota) (acceptable bool) {
	if !item.Valid() {
		return false
	}
	item.Publishers = 0
	names := s.byKey[at]
	i := slices.IndexFunc(names, func(other storedName) bool { return other.Item == item })
	if i < 0 {
		words := keyword.Split(item.Name)
		if !slices.ContainsFunc(words.Keys(), func(word string) bool { return KeyOf(word) == at.key }) {
			return false
		}
		if !quota.take(by.addr.Addr(), len(names), maxNamesPerKey) || !quota.take(by.addr.Addr(), s.size, maxNames) {
			return true
		}
		if s.byKey == nil {
			s.byKey = map[nameKey][]storedName{}
		}
		i, names = len(names), append(names, storedName{Item: item, words: words})
		s.byKey[at] = names
		s.size++
	}
	publishers := slices.DeleteFunc(names[i].publishers, func(p publisher) bool { return sameHost(p.addr, by.addr) })
	publishers = append(publishers, by)
	names[i].publishers = publishers[max(0, len(publishers)-maxPublishers):]
	return true
}

// get adds to the reply one page of the names that have all the words, those with the most
// publishers first. The page leaves out the first skip matches. It sets reply.Total too.
func (s *nameStore) get(at nameKey, words string, skip int, reply *Message) {
	names := s.byKey[at]
	if len(names) == 0 || words == "" || len(words) > keyword.MaxName {
		return
	}
	room, query := reply.room(), keyword.Split(words)
	slices.SortStableFunc(names, func(a, b storedName) int { return cmp.Compare(len(b.publishers), len(a.publishers)) })
	for i := range names {
		name := &names[i]
		if !name.words.Match(query) {
			continue
		}
		reply.Total++
		if reply.Total <= skip {
			continue
		}
		room -= itemSize + len(name.Name)
		if room >= 0 {
			item := name.Item
			item.Publishers = len(name.publishers)
			reply.Items = append(reply.Items, item)
		}
	}
}

// expire forgets the publishers that were last seen before the given time, and the names that
// then have none.
func (s *nameStore) expire(before time.Duration) {
	for at, names := range s.byKey { // Keys do not affect each other, so the map's order does not matter.
		for i := range names {
			names[i].publishers = slices.DeleteFunc(names[i].publishers, func(p publisher) bool { return p.seen < before })
		}
		kept := slices.DeleteFunc(names, func(n storedName) bool { return len(n.publishers) == 0 })
		s.size -= len(names) - len(kept)
		if len(kept) == 0 {
			delete(s.byKey, at)
		} else {
			s.byKey[at] = kept
		}
	}
}
