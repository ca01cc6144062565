package index

import "hither/internal/base/sorted"

// This file counts a swarm's completed downloads: each once, however often and from
// however many addresses it is reported, and whether or not the swarm has peers now.

// A Completion is where a provider stands in its swarm's count of completed downloads.
type Completion uint8

const (
	// Uncounted is the completion of a leecher, and of a provider that was a seed when it joined.
	Uncounted Completion = iota
	// Unreported is the completion of a leecher that has become a seed, and has not yet sent the
	// completed event.
	Unreported
	// Counted lasts for as long as the provider is listed.
	Counted
)

// complete sets the completion of a provider that announces, and reports whether that adds a download to
// the count. An unknown provider is believed, since the index may have forgotten it.
func (v *visit) complete(saysCompleted bool) (counts bool) {
	known := v.record != nil
	wasFetching := known && (v.was.site&seedBit == 0 || v.was.completion == Unreported)
	switch {
	case v.was.completion == Counted:
		v.completion = Counted
	case v.site&seedBit == 0:
		v.completion = Uncounted
	case saysCompleted && (wasFetching || !known):
		v.completion = Counted
		return !v.swarm.client(v.client).counted
	case wasFetching:
		v.completion = Unreported
	default:
		v.completion = Uncounted
	}
	return false
}

// wasCounted reports whether the provider's download was counted before this visit.
func (v *visit) wasCounted() bool {
	return v.was.completion == Counted || v.swarm.client(v.client).counted
}

const (
	// keepEmptied is how long the count of a swarm is kept after its last provider would have expired,
	// in seconds.
	keepEmptied = 24 * 60 * 60
	// maxEmptied bounds the memory of those counts, and the time of one pass over them.
	maxEmptied = 4096
)

// emptied holds, for swarms that have lost their last provider, the hash, the completed
// downloads, and when that provider was last seen.
type emptied struct{ sorted.List }

func newEmptied() emptied { return emptied{sorted.New(len(Hash{})+4+4, len(Hash{}))} }

func decodeEmptied(record []byte) Entry {
	rest := record[len(Hash{}):]
	return Entry{Hash: Hash(record), Gone: true, Completed: be.Uint32(rest), Seen: Time(be.Uint32(rest[4:]))}
}

func (l *emptied) completed(h Hash) uint32 {
	if record := l.Find(h[:]); record != nil {
		return decodeEmptied(record).Completed
	}
	return 0
}

// take returns a swarm's count, and forgets it.
func (l *emptied) take(h Hash) uint32 {
	completed := l.completed(h)
	if completed > 0 {
		l.Delete(h[:])
	}
	return completed
}

// keep notes a swarm's count, unless it has one that is as high or there is no room.
func (l *emptied) keep(h Hash, completed uint32, seen Time) {
	if completed <= l.completed(h) {
		return
	}
	l.take(h)
	if l.Len() < maxEmptied {
		var b buffer
		l.Insert(be.AppendUint32(be.AppendUint32(append(b[:0], h[:]...), completed), uint32(seen)))
	}
}

func (l *emptied) expire(before Time) {
	for rank := l.Len() - 1; rank >= 0; rank-- {
		if e := decodeEmptied(l.At(rank)); uint64(e.Seen)+keepEmptied < uint64(before) {
			l.Delete(e.Hash[:])
		}
	}
}

func (l *emptied) appendEntries(entries []Entry) []Entry {
	for rank := range l.Len() {
		entries = append(entries, decodeEmptied(l.At(rank)))
	}
	return entries
}
