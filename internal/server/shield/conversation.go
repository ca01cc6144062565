package shield

import (
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/overload"
	"hither/internal/server/shield/capture"
)

const (
	// maxPendingQueries bounds the queries of one conversation that wait for their answers.
	maxPendingQueries = 16
	// queryLife is how long a query waits for its answer before it is forgotten.
	queryLife = time.Minute
	// filterDelay is how long after a server is first seen the kernel's filter may still drop its
	// answers. Silence in that time does not count against the server.
	filterDelay = time.Second
)

type side int

const (
	clientSide side = iota
	serverSide
)

// A flow identifies a conversation by its two ends and its transport.
type flow struct {
	client, server netip.AddrPort
	udp            bool
}

// A pendingQuery is a captured query whose answer has not been seen yet.
type pendingQuery struct {
	id    uint32 // It is the UDP transaction, or 0 in a stream, where answers come in order.
	at    time.Time
	timed bool // Its response time has been recorded.
	// read returns how many results the answer has. If keep is set, it also caches them.
	read func(answer []byte, keep bool) (results int)
}

// A conversation is the captured traffic between one client and one server. It matches answers to queries, and
// adds both to the server's load. Its methods are called with the monitor's lock held.
type conversation struct {
	flow
	servers  *serverTable
	protocol protocol
	parser   parser // nil until the protocol is known
	streams  [2]capture.Stream
	buffered int
	pending  []pendingQuery

	syn     uint32    // It is the sequence number of the client's SYN.
	dialled time.Time // It is when the SYN came, and is zero once the server has answered it.
	closed  bool      // The server has sent FIN.
	ours    bool      // It is a TCP connection that an interceptor may have accepted.
}

func newConversation(servers *serverTable, key flow, p *capture.Packet) *conversation {
	c, state := &conversation{flow: key, servers: servers, syn: p.Seq}, servers.serverAt(key)
	if state != nil {
		c.protocol, c.ours = state.protocol, state.diverted && (!state.draining || !p.SYN)
		c.parser = state.protocol.newParser(c)
	}
	if p.SYN {
		c.dialled = p.At
	}
	return c
}

// addPacket takes in a packet, and reports whether the conversation goes on.
func (c *conversation) addPacket(p *capture.Packet, from side) bool {
	if p.UDP {
		_, ok := c.read(p.Payload, from)
		return ok
	}
	stream, seq := &c.streams[from], p.Seq
	if p.SYN {
		stream.Start(seq)
		seq++
	}
	if from == serverSide {
		c.dialled, c.closed = time.Time{}, c.closed || p.FIN
		// The diversion may have begun after the client's SYN was captured, so it is checked again
		// when the SYN is answered.
		if state := c.servers.serverAt(c.flow); p.SYN && state != nil && state.diverted && !state.draining {
			c.ours = true
		}
	}
	if p.RST || !stream.Add(seq, p.Payload) {
		return false
	}
	for more := len(p.Payload) > 0; more && len(stream.Bytes()) > 0; {
		used, ok := c.read(stream.Bytes(), from)
		if !ok {
			return false
		}
		stream.Consume(used)
		more = used > 0
	}
	return !c.closed || len(c.pending) > 0 // A FIN may overtake the answer, so pending queries keep the conversation.
}

func (c *conversation) read(data []byte, from side) (used int, ok bool) {
	if c.parser == nil {
		if from == serverSide || len(data) < recogniseLen {
			return 0, true
		}
		c.protocol = c.servers.recognise(c.flow, data)
		if c.protocol == nil {
			return 0, false
		}
		c.parser = c.protocol.newParser(c)
	}
	if from == clientSide {
		return c.parser.fromClient(data)
	}
	return c.parser.fromServer(data)
}

// known returns the state of the conversation's server, or nil if the server is not in the table.
func (c *conversation) known() *serverState {
	return c.servers.byID[Server{c.protocol.info().name, c.server}]
}

// realServer returns the state of the server if the answers certainly come from it. It returns nil if they may
// come from an interceptor.
func (c *conversation) realServer() *serverState {
	if state := c.known(); state != nil && !c.ours && (!c.udp || !state.diverted) {
		return state
	}
	return nil
}

// countQuery adds a query to the server's load.
func (c *conversation) countQuery() {
	c.servers.touch(c.protocol, c.server).meter.Add(c.servers.now, overload.Tally{Queries: 1})
}

// expectAnswer adds a pending query, and reports whether there was room for it. A UDP request that is sent again
// keeps the time of its first sending.
func (c *conversation) expectAnswer(id uint32, read func(answer []byte, keep bool) (results int)) bool {
	if c.udp && c.find(id) >= 0 {
		return true
	}
	if len(c.pending) == maxPendingQueries {
		return false
	}
	c.pending = append(c.pending, pendingQuery{id: id, at: c.servers.now, read: read})
	return true
}

func (c *conversation) find(id uint32) int {
	return slices.IndexFunc(c.pending, func(q pendingQuery) bool { return q.id == id })
}

// beginAnswer records the response time of a query, if this is the first part of its answer.
func (c *conversation) beginAnswer(id uint32) {
	if i := c.find(id); i >= 0 && !c.pending[i].timed {
		c.pending[i].timed = true
		c.addResponseTime(c.pending[i].at)
	}
}

func (c *conversation) addResponseTime(since time.Time) {
	if state := c.realServer(); state != nil {
		state.meter.Add(c.servers.now, overload.Tally{Timed: 1, Waited: min(max(c.servers.now.Sub(since), 0), serverTimeout)})
	}
}

// notAnAnswer is what pendingQuery.read returns for a reply that has no results to count.
const notAnAnswer = -1

// finishAnswer takes the complete answer to a query.
func (c *conversation) finishAnswer(id uint32, answer []byte) {
	i := c.find(id)
	if i < 0 {
		return
	}
	results := c.pending[i].read(answer, c.servers.mayStepIn && c.realServer() != nil)
	c.beginAnswer(id)
	c.pending = slices.Delete(c.pending, i, i+1)
	if state := c.known(); state != nil && results != notAnAnswer {
		state.confirmed = true
		state.meter.Add(c.servers.now, overload.Tally{Answers: 1, Results: results})
	}
}

// expire records a response time of serverTimeout for each SYN or query that has gone unanswered for that long,
// and forgets old queries. It reports whether the conversation goes on.
func (c *conversation) expire() bool {
	overdue := func(asked time.Time) bool {
		late := c.servers.now.Sub(asked) >= serverTimeout
		if late && c.protocol != nil && !c.closed && !c.streams[serverSide].HasGap() {
			if state := c.known(); state != nil && asked.Sub(state.firstSeen) >= filterDelay {
				c.addResponseTime(asked)
			}
		}
		return late
	}
	if !c.dialled.IsZero() && overdue(c.dialled) {
		return false
	}
	for i := range c.pending {
		if q := &c.pending[i]; !q.timed {
			q.timed = overdue(q.at)
		}
	}
	before := len(c.pending)
	c.pending = slices.DeleteFunc(c.pending, func(q pendingQuery) bool { return c.servers.now.Sub(q.at) >= queryLife })
	return c.udp || len(c.pending) == before // In a stream, a forgotten query would pair later answers with the wrong queries.
}
