package cluster

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"strings"

	"hither/internal/core/ally"
	"hither/internal/core/keyword"
)

const (
	// MaxTags leaves room in one packet for an item with the longest name.
	MaxTags = 8
	// MaxTag is the longest tag, in bytes.
	MaxTag = 32
	// maxScanned bounds the work of one request among many items that share a word.
	maxScanned = 1000
)

// An Item is published content. If another peer sent it, its texts must be escaped before they are shown.
type Item struct {
	Hash [20]byte
	Name string
	Size int64
	Kind ally.Kind
	Tags []string
}

// CheckTags returns why a list cannot be the tags of an item.
func CheckTags(tags []string) error {
	if len(tags) > MaxTags {
		return fmt.Errorf("there are %d tags; give at most %d", len(tags), MaxTags)
	}
	for _, tag := range tags {
		if len(tag) > MaxTag {
			return fmt.Errorf("the tag %.40q is longer than %d bytes; shorten it", tag, MaxTag)
		}
		if err := keyword.Check(tag); err != nil {
			return fmt.Errorf("cannot use the tag %q: %w", tag, err)
		}
	}
	return nil
}

// Valid reports whether the item can be published.
func (it *Item) Valid() bool {
	kind, err := ally.ParseKind(string(it.Kind))
	return err == nil && kind == it.Kind && it.Size >= 0 && keyword.Check(it.Name) == nil && CheckTags(it.Tags) == nil
}

// words returns the words by which the item is found. The name comes last, since only a limited
// number of words count, and the tags must be among them.
func (it *Item) words() keyword.Words {
	text := strings.Join(it.Tags, " ")
	if it.Kind != ally.Other {
		text += " " + string(it.Kind)
	}
	return keyword.Split(text + " " + it.Name)
}

// An Element is a tag, a type or a word of a name, hashed.
type Element uint64

func elementOf(key string) Element {
	sum := sha256.Sum256([]byte(key))
	return Element(binary.BigEndian.Uint64(sum[:]))
}

// path returns where the element's keepers are in the tree of trends.
func (e Element) path() Path { return Path(e >> 32) }

type entry struct {
	Item
	words keyword.Words
}

// A postingList is the items that have one element. Its key is that element's word.
type postingList struct {
	key     string
	entries []*entry
}

// A library is the items that a node publishes, indexed by their elements.
type library struct {
	port      uint16
	entries   map[[20]byte]*entry
	byElement map[Element]*postingList
}

func (l *library) add(item Item, port uint16) {
	l.port = port
	if l.entries == nil {
		l.entries, l.byElement = map[[20]byte]*entry{}, map[Element]*postingList{}
	}
	l.remove(item.Hash)
	e := &entry{item, item.words()}
	l.entries[item.Hash] = e
	for _, key := range e.words.Keys() {
		element := elementOf(key)
		s := cmp.Or(l.byElement[element], &postingList{key: key})
		s.entries, l.byElement[element] = append(s.entries, e), s
	}
}

func (l *library) remove(hash [20]byte) {
	e := l.entries[hash]
	if e == nil {
		return
	}
	delete(l.entries, hash)
	for _, key := range e.words.Keys() {
		element := elementOf(key)
		s := l.byElement[element]
		s.entries = slices.DeleteFunc(s.entries, func(other *entry) bool { return other == e })
		if len(s.entries) == 0 {
			delete(l.byElement, element)
		}
	}
}

// match returns the items that have an element and all the words, and where they are served.
func (l *library) match(element Element, words keyword.Words) (items []Item, port uint16) {
	s := l.byElement[element]
	if s == nil {
		return nil, 0
	}
	for _, e := range s.entries[:min(len(s.entries), maxScanned)] {
		if len(items) < MaxItems && e.words.Match(words) {
			items, port = append(items, e.Item), l.port
		}
	}
	return items, port
}

// commonest returns the elements that the most items have. In a tie it prefers the longer
// word, as a search does.
func (l *library) commonest(limit int) []Element {
	elements := slices.SortedFunc(maps.Keys(l.byElement), func(a, b Element) int {
		x, y := l.byElement[a], l.byElement[b]
		return cmp.Or(len(y.entries)-len(x.entries), len(y.key)-len(x.key), cmp.Compare(a, b))
	})
	return elements[:min(len(elements), limit)]
}
