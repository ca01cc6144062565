package multicast

import (
	"container/heap"
	"time"

	"hither/internal/wire/metainfo"
)

const (
	// period is how often BEP 14 has a torrent announced.
	period = 5 * time.Minute
	// minGap is the least time between two announces of a torrent, which BEP 14
	// sets so that a large network is not flooded.
	minGap = time.Minute
	// early is how long before its time a torrent shares a packet that goes out anyway.
	early = time.Minute
	// perPacket hashes keep a message within the 1,400 bytes of BEP 14.
	perPacket = 24
	// pace is the least time between two packets. It lets 28,000 torrents keep their period.
	pace = 250 * time.Millisecond
)

// A torrent stays until its next turn after its last member left, so that
// leaving and joining again cannot get round minGap.
type torrent struct {
	hash      metainfo.Hash
	members   []*member
	announced time.Time // last
	due       time.Time // next
	joined    uint64    // counts up
	index     int       // in the queue
}

// A queue is a heap of torrents. Of those that were never announced the newest is
// first, so that one that a person adds does not wait for a daemon's thousands.
type queue []*torrent

func (q queue) Len() int { return len(q) }

func (q queue) Less(i, j int) bool {
	if !q[i].due.Equal(q[j].due) {
		return q[i].due.Before(q[j].due)
	}
	return q[i].joined > q[j].joined
}

func (q queue) Swap(i, j int) {
	q[i], q[j] = q[j], q[i]
	q[i].index, q[j].index = i, j
}

func (q *queue) Push(x any) {
	t := x.(*torrent)
	t.index, *q = len(*q), append(*q, t)
}

func (q *queue) Pop() any {
	last := len(*q) - 1
	t := (*q)[last]
	(*q)[last], *q = nil, (*q)[:last]
	return t
}

// take returns the hashes of the packet to send now, if any, and else how long to wait.
func (s *Service) take(now time.Time) (hashes []metainfo.Hash, wait time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.queue) > 0 && len(hashes) < perPacket {
		t := s.queue[0]
		ridesAlong := len(hashes) > 0 && t.due.Sub(now) <= early && now.Sub(t.announced) >= minGap
		switch {
		case t.due.After(now) && !ridesAlong:
			return hashes, t.due.Sub(now)
		case len(t.members) == 0:
			heap.Pop(&s.queue)
			delete(s.torrents, t.hash)
		default:
			hashes = append(hashes, t.hash)
			t.announced, t.due = now, now.Add(period)
			heap.Fix(&s.queue, 0)
		}
	}
	return hashes, period
}
