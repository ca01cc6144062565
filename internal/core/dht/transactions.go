package dht

import (
	"net/netip"
	"slices"
	"time"
)

const (
	// queryTimeout is how long after it was sent a query counts as failed.
	queryTimeout = 2 * time.Second
	// maxMaintenanceQueries is how many queries that serve no task may be in flight. Further
	// maintenance waits, so that it does not come in bursts.
	maxMaintenanceQueries = 32
	// transactionSize is the length in bytes of our transaction IDs. They are random, and
	// twice as long as BEP 5 suggests, so that a reply is hard to forge.
	transactionSize = 4
)

// A query is one that we have sent, and that awaits its reply.
type query struct {
	overlay   *overlay
	to        Contact
	idUnknown bool // We know only the address in to.
	forTask   bool // The query serves a task, and not maintenance.
	cost      cost // It is the node's cost, as the lookup estimated it.

	// At most one of these is set. With neither, we only take note of the nodes in the reply.
	lookup  *lookup
	onReply func(*Message) // It gets nil if the query fails.

	transaction uint32
	sent        time.Duration
	due         time.Duration // It is when the query becomes late or, if it cannot or already is, when it fails.
	late        bool          // Its lookup has gone on without it, and will still take its reply.
}

// transactions are the queries in flight, oldest first.
type transactions struct {
	queries  []query
	forTasks int // It counts the queries that serve a task.
}

func (t *transactions) add(q *query) {
	t.queries = append(t.queries, *q)
	if q.forTask {
		t.forTasks++
	}
}

func (t *transactions) remove(i int) query {
	q := t.queries[i]
	t.queries = slices.Delete(t.queries, i, i+1)
	if q.forTask {
		t.forTasks--
	}
	return q
}

// find returns the position of the query that a reply answers, or -1. Both the transaction ID
// and the address must match.
func (t *transactions) find(from netip.AddrPort, transaction []byte) int {
	if len(transaction) != transactionSize {
		return -1
	}
	id := be.Uint32(transaction)
	for i := range t.queries {
		if q := &t.queries[i]; q.transaction == id && q.to.Addr == from {
			return i
		}
	}
	return -1
}

// nextDue returns the time at which the next query becomes late or fails.
func (t *transactions) nextDue() time.Duration {
	due := never
	for i := range t.queries {
		due = min(due, t.queries[i].due)
	}
	return due
}

func (t *transactions) forMaintenance() int { return len(t.queries) - t.forTasks }

// mayMaintain reports whether another query may be sent for maintenance.
func (t *transactions) mayMaintain() bool { return t.forMaintenance() < maxMaintenanceQueries }
