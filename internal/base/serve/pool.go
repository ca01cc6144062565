package serve

import (
	"container/list"
	"time"
)

// An activity is what a connection is doing. When one connection must be closed to admit
// another, the activities are tried in this order.
type activity uint8

const (
	// An idle connection waits for a request, or for the rest of its header.
	idle activity = iota
	// A transferring connection is receiving a request's body, or sending a response.
	transferring
	// A working connection has a whole request, whose response has not begun.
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

// closableAfter says, for each activity, how long a connection must have been quiet before it may be closed.
var closableAfter = [activities]time.Duration{idle: minQuiet, transferring: minQuiet, working: minWork}

// A pool holds a bounded number of connections, and chooses which one to close to make room for a new one. It does
// no I/O, and is not safe for concurrent use.
type pool[C comparable] struct {
	capacity int
	members  map[C]*list.Element
	queues   [activities]list.List // Each holds *member[C], with the one that has been quiet longest in front.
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

// add takes a new connection, which starts as idle. silence is how long it has waited in the kernel's backlog
// without sending anything.
//
// A connection that was silent there for minQuiet has already had its time to send a request, and
// is the first to be closed. Otherwise a client behind a thousand such connections would wait
// while each of them had that time again.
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

// nextToClose returns the connection to close to make room, if any may be closed yet. It prefers the one that has
// been idle longest. It gives up a request under way only when such requests fill over three quarters of the pool,
// as happens when a script opens streams and never reads them.
func (p *pool[C]) nextToClose(now time.Time) (conn C, found bool) {
	underWay := len(p.members) - p.queues[idle].Len()
	for a := range activities {
		oldest := p.queues[a].Front()
		if oldest == nil || a != idle && 4*underWay <= 3*p.capacity {
			continue
		}
		if m := oldest.Value.(*member[C]); now.Sub(m.since) >= closableAfter[a] {
			return m.conn, true
		}
	}
	return conn, false
}
