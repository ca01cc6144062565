package queue

import (
	"cmp"
	"slices"
)

// A Line holds the torrents that want to download, in their order. The first few have a slot.
// A change affects at most two others, so nobody need look at the rest. The zero Line is
// empty, and has a slot for all.
type Line[T comparable] struct {
	slots   int // 0 is a slot for all
	waiting []place[T]
	orders  map[T]float64
}

type place[T comparable] struct {
	torrent T
	order   float64
}

// Len returns how many torrents stand in the line, with a slot or without.
func (l *Line[T]) Len() int { return len(l.waiting) }

// HasSlot reports whether a torrent is in the line, and may download.
func (l *Line[T]) HasSlot(t T) bool {
	i, in := l.find(t)
	return in && (l.slots == 0 || i < l.slots)
}

// Set puts a torrent in the line at its order, or takes it out. It returns the torrents
// that may have gained or lost a slot by that.
func (l *Line[T]) Set(t T, order float64, in bool) (affected []T) {
	was, wasIn := l.orders[t]
	if in == wasIn && (!in || order == was) {
		return nil
	}
	if i, found := l.find(t); found {
		l.waiting = slices.Delete(l.waiting, i, i+1)
		delete(l.orders, t)
	}
	if in {
		if l.orders == nil {
			l.orders = map[T]float64{}
		}
		l.waiting, l.orders[t] = slices.Insert(l.waiting, l.search(order), place[T]{t, order}), order
	}
	if l.slots == 0 {
		return nil
	}
	return l.between(l.slots-1, l.slots+1)
}

// SetSlots says how many may download at once, or with 0 that all may. It returns the
// torrents that may have gained or lost a slot by that.
func (l *Line[T]) SetSlots(slots int) (affected []T) {
	before, after := cmp.Or(l.slots, len(l.waiting)), cmp.Or(slots, len(l.waiting))
	l.slots = slots
	return l.between(min(before, after), max(before, after))
}

func (l *Line[T]) between(from, to int) (torrents []T) {
	for i := from; i < min(to, len(l.waiting)); i++ {
		torrents = append(torrents, l.waiting[i].torrent)
	}
	return torrents
}

// search returns the index of the first place whose order is not less than that.
func (l *Line[T]) search(order float64) int {
	i, _ := slices.BinarySearchFunc(l.waiting, order, func(p place[T], order float64) int { return cmp.Compare(p.order, order) })
	return i
}

func (l *Line[T]) find(t T) (index int, found bool) {
	order, found := l.orders[t]
	if !found {
		return 0, false
	}
	index = l.search(order)
	for l.waiting[index].torrent != t { // Two may have the same order.
		index++
	}
	return index, true
}
