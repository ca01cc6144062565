package queue

import (
	"cmp"
	"slices"
)

// A Line holds the torrents that want to download, sorted by their order. The first ones have a
// slot. A change to one torrent affects at most two others, which the Line names, so the caller
// never has to look at the rest. The zero Line is empty, and has no limit on slots.
type Line[T comparable] struct {
	slots  int       // If this is 0, every torrent has a slot.
	items  []item[T] // It holds every torrent of the line, sorted by order.
	orders map[T]float64
}

type item[T comparable] struct {
	torrent T
	order   float64
}

// Len returns how many torrents are in the line, with or without a slot.
func (l *Line[T]) Len() int { return len(l.items) }

// HasSlot reports whether a torrent is in the line, and may download.
func (l *Line[T]) HasSlot(t T) bool {
	i, in := l.find(t)
	return in && (l.slots == 0 || i < l.slots)
}

// Set puts a torrent in the line at its order, or takes it out if in is false. It returns the
// other torrents that may have gained or lost a slot as a result, and perhaps t itself.
func (l *Line[T]) Set(t T, order float64, in bool) (affected []T) {
	was, wasIn := l.orders[t]
	if in == wasIn && (!in || order == was) {
		return nil
	}
	if i, found := l.find(t); found {
		l.items = slices.Delete(l.items, i, i+1)
		delete(l.orders, t)
	}
	if in {
		if l.orders == nil {
			l.orders = map[T]float64{}
		}
		l.items = slices.Insert(l.items, l.search(order), item[T]{t, order})
		l.orders[t] = order
	}
	if l.slots == 0 {
		return nil
	}
	return l.between(l.slots-1, l.slots+1)
}

// SetSlots sets how many torrents may download at once, where 0 is no limit. It returns the
// torrents that may have gained or lost a slot as a result.
func (l *Line[T]) SetSlots(slots int) (affected []T) {
	before, after := cmp.Or(l.slots, len(l.items)), cmp.Or(slots, len(l.items))
	l.slots = slots
	return l.between(min(before, after), max(before, after))
}

func (l *Line[T]) between(from, to int) (torrents []T) {
	for i := from; i < min(to, len(l.items)); i++ {
		torrents = append(torrents, l.items[i].torrent)
	}
	return torrents
}

// search returns the index of the first item whose order is at least the given one.
func (l *Line[T]) search(order float64) int {
	i, _ := slices.BinarySearchFunc(l.items, order, func(p item[T], order float64) int { return cmp.Compare(p.order, order) })
	return i
}

func (l *Line[T]) find(t T) (index int, found bool) {
	order, found := l.orders[t]
	if !found {
		return 0, false
	}
	index = l.search(order)
	for l.items[index].torrent != t { // Two torrents may have the same order.
		index++
	}
	return index, true
}
