// Package bitset holds sets of piece numbers, 64 to a word.
package bitset

import (
	"iter"
	"math/bits"
)

// A Set holds i when bit i%64 of word i/64 is set. Callers may combine sets
// word by word.
type Set []uint64

// New returns an empty set with room for 0 to n-1.
func New(n int) Set { return make(Set, (n+63)/64) }

// Full returns the set of 0 to n-1.
func Full(n int) Set {
	s := New(n)
	for i := range s {
		s[i] = ^uint64(0)
	}
	if n%64 != 0 {
		s[len(s)-1] = 1<<(n%64) - 1
	}
	return s
}

// Has reports whether i is in s. Numbers that s has no room for are not.
func (s Set) Has(i int) bool { return uint(i)/64 < uint(len(s)) && s[i/64]&(1<<(i%64)) != 0 }

// Add puts i in s, which grows if it must.
func (s *Set) Add(i int) {
	if short := i/64 + 1 - len(*s); short > 0 {
		*s = append(*s, make(Set, short)...)
	}
	(*s)[i/64] |= 1 << (i % 64)
}

// Remove takes i out of s, which must have room for it.
func (s Set) Remove(i int) { s[i/64] &^= 1 << (i % 64) }

// Union adds every member of t, which must be no longer than s.
func (s Set) Union(t Set) {
	for i, w := range t {
		s[i] |= w
	}
}

// Count returns the number of members.
func (s Set) Count() int {
	n := 0
	for _, w := range s {
		n += bits.OnesCount64(w)
	}
	return n
}

// All yields the members in ascending order.
func (s Set) All() iter.Seq[int] { return s.Without(nil) }

// Without yields the members of s that are not in t, in ascending order.
func (s Set) Without(t Set) iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, w := range s {
			if i < len(t) {
				w &^= t[i]
			}
			for ; w != 0; w &= w - 1 {
				if !yield(i*64 + bits.TrailingZeros64(w)) {
					return
				}
			}
		}
	}
}

// CountWithout returns the number of members of s that are not in t, which must be as long as s.
func (s Set) CountWithout(t Set) int {
	n := 0
	for i, w := range s {
		n += bits.OnesCount64(w &^ t[i])
	}
	return n
}

// HasAnyOutside reports whether s has a member that is in neither t nor u. Both must be as long as s.
func (s Set) HasAnyOutside(t, u Set) bool {
	for i, w := range s {
		if w&^t[i]&^u[i] != 0 {
			return true
		}
	}
	return false
}
