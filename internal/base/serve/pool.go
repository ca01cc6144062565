package serve

import (
	"container/list"
	"time"
)

// An activity is what a connection is doing. When one connection must be closed to admit
// another, the activities are tried in this order.
type activity uint8

const (
	// idle is a connection that waits for a request, or for the rest of its header.
	idle activity = iota
	// transferring is a connection on which a request's body arrives, or an answer leaves.
	transferring
	// working is a connection whose request is whole, and whose answer has not begun.
	working
	activities
)

const (
	// minQuiet gives a new connection time to send its request, and keeps a transfer
	// that is moving from being closed.
	minQuiet = 100 * time.Millisecond
	// minWork lets any ordinary request be answered, however many callers wait.
	minWork = 20 * time.Second
)

// patience is how long a connection must have been quiet before it may be closed.
var patience = [activities]time.Duration{idle: minQuiet, transferring: minQuiet, working: minWork}

// A pool holds a bounded number of connections, and chooses which to close for a newcomer.
// It does no I/O, and is not safe for concurrent use.
type pool[C comparable] struct {
	capacity int
	members  map[C]*list.Element
	queues   [activities]list.List // of *member[C], with the longest quiet in front
}

type member[C comparable] struct {
	conn     C
	activity activity
	since    time.Time
}

func newPool[C comparable](capacity int) *pool[C] {
	return &pool[C]{capacity: capacity, members: map[C]*list.Element{}}
}

func (p *pool[C]) full() bool { return len(p.members) >= p.capacity }

// add takes a new connection, which is idle. One that was silent in the backlog has already
// had its time to speak, and is the first to be closed. Otherwise a caller behind a thousand
// such connections would wait while each had that time again.
func (p *pool[C]) add(now time.Time, conn C, silence time.Duration) {
	if silence >= minQuiet {
		p.members[conn] = p.queues[idle].PushFront(&member[C]{conn, idle, now.Add(-silence)})
		return
	}
	p.members[conn] = p.queues[idle].PushBack(&member[C]{conn, idle, now})
}

// remove forgets conn, and returns its record, or nil if it had none.
func (p *pool[C]) remove(conn C) *member[C] {
	element := p.members[conn]
	if element == nil {
		return nil
	}
	m := element.Value.(*member[C])
	p.queues[m.activity].Remove(element)
	delete(p.members, conn)
	return m
}

// set records that conn has begun an activity, or has made progress in it.
func (p *pool[C]) set(now time.Time, conn C, a activity) {
	if m := p.remove(conn); m != nil {
		m.activity, m.since = a, now
		p.members[conn] = p.queues[a].PushBack(m)
	}
}

// wrote records that bytes are being sent on conn. The bytes of a TLS handshake leave it idle.
func (p *pool[C]) wrote(now time.Time, conn C) {
	if element := p.members[conn]; element != nil && element.Value.(*member[C]).activity != idle {
		p.set(now, conn, transferring)
	}
}

// victim returns the connection to close for a newcomer, if any may be closed yet. That is
// the longest idle. Requests under way are given up only when they fill over three quarters
// of the pool, as streams do that a script opens and never reads.
func (p *pool[C]) victim(now time.Time) (conn C, found bool) {
	underWay := len(p.members) - p.queues[idle].Len()
	for a := range activities {
		oldest := p.queues[a].Front()
		if oldest == nil || a != idle && 4*underWay <= 3*p.capacity {
			continue
		}
		if m := oldest.Value.(*member[C]); now.Sub(m.since) >= patience[a] {
			return m.conn, true
		}
	}
	return conn, false
}
