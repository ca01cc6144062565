package multicast

import (
	"container/heap"
	"net/netip"
	"slices"
	"time"

	"hither/internal/wire/metainfo"
)

const (
	// period is how often BEP 14 has a torrent announced.
	period = 5 * time.Minute
	// minGap is the least time between two announces of a torrent, which BEP 14
	// sets so that a large network is not flooded.
	minGap = time.Minute
	// maxEarly is how long before it is due a torrent may join a packet that goes out anyway.
	maxEarly = time.Minute
	// hashesPerPacket keeps a message within the 1,400 bytes of BEP 14.
	hashesPerPacket = 24
	// packetGap is the least time between two packets. It lets 28,000 torrents keep their period.
	packetGap = 250 * time.Millisecond
)

// A schedule decides which torrents are announced when. It reads no clock and takes no lock.
type schedule struct {
	torrents map[metainfo.Hash]*torrent
	queue    queue
	joins    uint64 // It counts the calls of subscribe.
}

// A subscriber is one caller of Join.
type subscriber struct{ found func(netip.AddrPort) }

// A torrent is an entry of the schedule. After its last subscriber has left, it stays until it
// is next due, so that leaving and joining again cannot get round minGap.
type torrent struct {
	hash          metainfo.Hash
	subscribers   []*subscriber
	lastAnnounced time.Time
	due           time.Time
	joinOrder     uint64
	heapIndex     int
}

func newSchedule() *schedule { return &schedule{torrents: map[metainfo.Hash]*torrent{}} }

// subscribe adds a subscriber to a torrent, and makes the torrent due as soon as minGap allows.
func (s *schedule) subscribe(h metainfo.Hash, sub *subscriber) *torrent {
	t := s.torrents[h]
	if t == nil {
		t = &torrent{hash: h}
		heap.Push(&s.queue, t)
		s.torrents[h] = t
	}
	t.subscribers = append(t.subscribers, sub)
	s.joins++
	t.due, t.joinOrder = t.lastAnnounced.Add(minGap), s.joins
	heap.Fix(&s.queue, t.heapIndex)
	return t
}

func (t *torrent) unsubscribe(sub *subscriber) {
	t.subscribers = slices.DeleteFunc(t.subscribers, func(other *subscriber) bool { return other == sub })
}

func (s *schedule) subscribersOf(hashes []metainfo.Hash) (subscribers []*subscriber) {
	for _, h := range hashes {
		if t := s.torrents[h]; t != nil {
			subscribers = append(subscribers, t.subscribers...)
		}
	}
	return subscribers
}

// next returns the hashes of the packet to send now. If there are none, it returns how long to wait.
func (s *schedule) next(now time.Time) (hashes []metainfo.Hash, wait time.Duration) {
	for len(s.queue) > 0 && len(hashes) < hashesPerPacket {
		t := s.queue[0]
		mayGoEarly := len(hashes) > 0 && t.due.Sub(now) <= maxEarly && now.Sub(t.lastAnnounced) >= minGap
		switch {
		case t.due.After(now) && !mayGoEarly:
			return hashes, t.due.Sub(now)
		case len(t.subscribers) == 0:
			heap.Pop(&s.queue)
			delete(s.torrents, t.hash)
		default:
			hashes = append(hashes, t.hash)
			t.lastAnnounced, t.due = now, now.Add(period)
			heap.Fix(&s.queue, 0)
		}
	}
	return hashes, period
}

// A queue is a heap of torrents, ordered by when they are due. Among those that were never
// announced the newest is first, so that one that a user adds does not wait for a daemon's thousands.
type queue []*torrent

func (q queue) Len() int { return len(q) }

func (q queue) Less(i, j int) bool {
	if !q[i].due.Equal(q[j].due) {
		return q[i].due.Before(q[j].due)
	}
	return q[i].joinOrder > q[j].joinOrder
}

func (q queue) Swap(i, j int) {
	q[i], q[j] = q[j], q[i]
	q[i].heapIndex, q[j].heapIndex = i, j
}

func (q *queue) Push(x any) {
	t := x.(*torrent)
	t.heapIndex, *q = len(*q), append(*q, t)
}

func (q *queue) Pop() any {
	last := len(*q) - 1
	t := (*q)[last]
	(*q)[last], *q = nil, (*q)[:last]
	return t
}
