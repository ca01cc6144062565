package blobs

import (
	"container/list"
	"iter"
	"time"

	"hither/internal/content"
)

// An item is what the store remembers of every blob, in use or not.
type item struct {
	id     content.ID
	charge int64     // It is the most room that the file can come to take.
	onDisk int64     // It is the room that the file took when it was last used.
	usedAt time.Time // It is the time that the file had when the folder was listed.

	entry *Entry // It is nil unless the blob is pinned.
	users int
	link  *list.Element
}

// A queue holds items, with the oldest first.
type queue struct{ list list.List }

func (q *queue) push(it *item)   { it.link = q.list.PushBack(it) }
func (q *queue) remove(it *item) { q.list.Remove(it.link) }

// all yields the items in order. The caller may remove the one that it was given.
func (q *queue) all() iter.Seq[*item] {
	return func(yield func(*item) bool) {
		for link := q.list.Front(); link != nil; {
			next := link.Next()
			if !yield(link.Value.(*item)) {
				return
			}
			link = next
		}
	}
}

// A ledger accounts for the room that blobs take, and chooses which to evict. It keeps running
// sums, so that no decision walks the blobs. Every item is either idle or pinned.
type ledger struct {
	items        map[content.ID]*item
	idle, pinned queue

	overhead   int64 // It is the room that the folder itself takes.
	charge     int64
	idleCharge int64
	idleOnDisk int64
	evictions  int64
	lastUse    time.Time
}

func (l *ledger) used() int64 { return l.overhead + l.charge }

// tick returns the time of a use. It is later than every other, even if the clock was set back.
func (l *ledger) tick() time.Time {
	now := time.Now().Round(0)
	if earliest := l.lastUse.Add(time.Microsecond); now.Before(earliest) {
		now = earliest
	}
	l.lastUse = now
	return now
}

// add counts an idle item, as the most recently used.
func (l *ledger) add(it *item) {
	l.items[it.id] = it
	l.charge += it.charge
	if it.usedAt.After(l.lastUse) {
		l.lastUse = it.usedAt
	}
	l.enterIdle(it)
}

// remove forgets an idle item.
func (l *ledger) remove(it *item) {
	l.leaveIdle(it)
	l.charge -= it.charge
	delete(l.items, it.id)
}

func (l *ledger) pin(it *item, e *Entry) {
	l.leaveIdle(it)
	it.entry = e
	l.pinned.push(it)
}

func (l *ledger) unpin(it *item, onDisk int64) {
	l.pinned.remove(it)
	it.entry, it.onDisk = nil, onDisk
	l.enterIdle(it)
}

func (l *ledger) enterIdle(it *item) {
	l.idle.push(it)
	l.idleCharge += it.charge
	l.idleOnDisk += it.onDisk
}

func (l *ledger) leaveIdle(it *item) {
	l.idle.remove(it)
	l.idleCharge -= it.charge
	l.idleOnDisk -= it.onDisk
}

// evict removes the least recently used idle items, until they add up to both amounts.
func (l *ledger) evict(charge, onDisk int64) (victims []*item) {
	for it := range l.idle.all() {
		if charge <= 0 && onDisk <= 0 {
			break
		}
		charge, onDisk = charge-it.charge, onDisk-it.onDisk
		l.remove(it)
		l.evictions++
		victims = append(victims, it)
	}
	return victims
}
