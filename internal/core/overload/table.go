package overload

import (
	"container/list"
	"iter"
	"time"
)

// A Table is a map of limited size whose rows expire. When it is full, it drops the row that was put longest ago.
type Table[K comparable, V any] struct {
	// Dropped, if set, is called with each value that is deleted, evicted or expired, but not with
	// one that is replaced.
	Dropped func(V)

	limit int
	life  time.Duration
	byKey map[K]*list.Element
	byAge list.List
}

type row[K comparable, V any] struct {
	key   K
	value V
	put   time.Time
}

// NewTable returns a table of at most limit rows, each of which lasts for life.
func NewTable[K comparable, V any](limit int, life time.Duration) *Table[K, V] {
	return &Table[K, V]{limit: limit, life: life, byKey: map[K]*list.Element{}}
}

// Len counts the rows, including expired ones that have not been removed yet.
func (t *Table[K, V]) Len() int { return len(t.byKey) }

// Get returns a row that has not expired.
func (t *Table[K, V]) Get(now time.Time, key K) (value V, ok bool) {
	if e := t.byKey[key]; e != nil {
		if r := e.Value.(*row[K, V]); now.Sub(r.put) < t.life {
			return r.value, true
		}
		t.Delete(key)
	}
	return value, false
}

// Put adds a row, or replaces it and starts its life again.
func (t *Table[K, V]) Put(now time.Time, key K, value V) {
	if e := t.byKey[key]; e != nil {
		*e.Value.(*row[K, V]) = row[K, V]{key, value, now}
		t.byAge.MoveToBack(e)
		return
	}
	if t.Len() >= t.limit {
		t.Delete(t.byAge.Front().Value.(*row[K, V]).key)
	}
	t.byKey[key] = t.byAge.PushBack(&row[K, V]{key, value, now})
}

// Delete removes a row, if there is one.
func (t *Table[K, V]) Delete(key K) {
	if e := t.byKey[key]; e != nil {
		delete(t.byKey, key)
		if r := t.byAge.Remove(e).(*row[K, V]); t.Dropped != nil {
			t.Dropped(r.value)
		}
	}
}

// Expire removes the rows whose life is over.
func (t *Table[K, V]) Expire(now time.Time) {
	for key := range t.All() {
		if _, alive := t.Get(now, key); alive {
			return
		}
	}
}

// All yields the rows, oldest first. The caller may delete the one that it is given.
func (t *Table[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for e := t.byAge.Front(); e != nil; {
			r := e.Value.(*row[K, V])
			e = e.Next()
			if !yield(r.key, r.value) {
				return
			}
		}
	}
}
