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
)

type side int

const (
	clientSide side = iota
	serverSide
)

// A flow identifies a conversation by its two ends and its transport.
type route struct {
	client, server netip.AddrPort
	udp            bool
}

// A pendingQuery is a captured query whose answer has not been seen yet.
type pendingQuery struct {
	id    uint32 // the UDP transaction, or 0 in a stream, where answers come in order
	at    time.Time
	timed bool
	// read returns how many results the answer has. If keep is set, it also caches them.
	read func(answer []byte, keep bool) (results int)
}

// A conversation is the captured traffic between one client and one server. It matches answers to queries, and
// adds both to the server's load. Its methods are called with the monitor's lock held.
type conversation struct {
	route
	*monitor
	protocol protocol
	parser   parser // nil until the protocol is known
	streams  [2]capture.Stream
	buffered int
	pending  []pendingQuery

	syn     uint32
	dialled time.Time // when the SYN came; zero once the server has answered it
	closed  bool      // whether the server has sent FIN
	ours    bool      // whether it is a TCP connection that an interceptor may have accepted
}

func (m *monitor) newConversation(r route, p *capture.Packet) *conversation {
	t, w := &conversation{route: r, monitor: m, syn: p.Seq}, m.serverAt(r)
	if w != nil {
		t.protocol, t.ours = w.protocol, w.diverted && (!w.draining || !p.SYN)
		t.parser = w.protocol.newParser(t)
	}
	if p.SYN {
		t.dialled = p.At
	}
	return t
}

// addPacket takes in a packet, and reports whether the conversation goes on.
func (t *conversation) addPacket(p *capture.Packet, from side) bool {
	if p.UDP {
		_, ok := t.read(p.Payload, from)
		return ok
	}
	stream, seq := &t.streams[from], p.Seq
	if p.SYN {
		stream.Start(seq)
		seq++
	}
	if from == serverSide {
		t.dialled, t.closed = time.Time{}, t.closed || p.FIN
		// The diversion may have begun after the client's SYN was captured, so it is checked again
		// when the SYN is answered.
		if w := t.serverAt(t.route); p.SYN && w != nil && w.diverted && !w.draining {
			t.ours = true
		}
	}
	if p.RST || !stream.Add(seq, p.Payload) {
		return false
	}
	for more := len(p.Payload) > 0; more && len(stream.Bytes()) > 0; {
		used, ok := t.read(stream.Bytes(), from)
		if !ok {
			return false
		}
		stream.Consume(used)
		more = used > 0
	}
	return !t.closed || len(t.pending) > 0 // A FIN may overtake the answer, so pending queries keep the conversation.
}

func (t *conversation) read(data []byte, from side) (used int, ok bool) {
	if t.parser == nil {
		if from == serverSide || len(data) < recogniseLen {
			return 0, true
		}
		if t.protocol = t.recognise(t.route, data); t.protocol == nil {
			return 0, false
		}
		t.parser = t.protocol.newParser(t)
	}
	if from == clientSide {
		return t.parser.fromClient(data)
	}
	return t.parser.fromServer(data)
}

// known returns the state of the conversation's server, or nil if the server is not in the table.
func (t *conversation) known() *serverState {
	return t.servers[Server{t.protocol.info().name, t.server}]
}

// realServer returns the state of the server if the answers certainly come from it. It returns nil if they may
// come from an interceptor.
func (t *conversation) realServer() *serverState {
	if w := t.known(); w != nil && !t.ours && (!t.udp || !w.diverted) {
		return w
	}
	return nil
}

// countQuery adds a query to the server's load.
func (t *conversation) countQuery() {
	t.touch(t.protocol, t.server).meter.Add(t.now, overload.Tally{Queries: 1})
}

// expectAnswer adds a pending query, and reports whether there was room for it. A UDP request that is sent again
// keeps the time of its first sending.
func (t *conversation) expectAnswer(id uint32, read func(answer []byte, keep bool) (results int)) bool {
	if t.udp && t.find(id) >= 0 {
		return true
	}
	if len(t.pending) == maxPendingQueries {
		return false
	}
	t.pending = append(t.pending, pendingQuery{id: id, at: t.now, read: read})
	return true
}

func (t *conversation) find(id uint32) int {
	return slices.IndexFunc(t.pending, func(q pendingQuery) bool { return q.id == id })
}

// beginAnswer records the response time of a query, if this is the first part of its answer.
func (t *conversation) beginAnswer(id uint32) {
	if i := t.find(id); i >= 0 && !t.pending[i].timed {
		t.pending[i].timed = true
		t.addResponseTime(t.pending[i].at)
	}
}

func (t *conversation) addResponseTime(since time.Time) {
	if w := t.realServer(); w != nil {
		w.meter.Add(t.now, overload.Tally{Timed: 1, Waited: min(max(t.now.Sub(since), 0), serverTimeout)})
	}
}

// notAnAnswer is what pendingQuery.read returns for a reply that has no results to count.
const notAnAnswer = -1

// finishAnswer takes the complete answer to a query.
func (t *conversation) finishAnswer(id uint32, answer []byte) {
	i := t.find(id)
	if i < 0 {
		return
	}
	results := t.pending[i].read(answer, t.mayStepIn && t.realServer() != nil)
	t.beginAnswer(id)
	t.pending = slices.Delete(t.pending, i, i+1)
	if w := t.known(); w != nil && results != notAnAnswer {
		w.confirmed = true
		w.meter.Add(t.now, overload.Tally{Answers: 1, Results: results})
	}
}

// expire records a response time of serverTimeout for each SYN or query that has gone unanswered for that long,
// and forgets old queries. It reports whether the conversation goes on.
func (t *conversation) expire() bool {
	overdue := func(asked time.Time) bool {
		late := t.now.Sub(asked) >= serverTimeout
		if late && t.protocol != nil && !t.closed && !t.streams[serverSide].HasGap() {
			if w := t.known(); w != nil && asked.Sub(w.firstSeen) >= filterDelay {
				t.addResponseTime(asked)
			}
		}
		return late
	}
	if !t.dialled.IsZero() && overdue(t.dialled) {
		return false
	}
	for i := range t.pending {
		if q := &t.pending[i]; !q.timed {
			q.timed = overdue(q.at)
		}
	}
	before := len(t.pending)
	t.pending = slices.DeleteFunc(t.pending, func(q pendingQuery) bool { return t.now.Sub(q.at) >= queryLife })
	return t.udp || len(t.pending) == before // In a stream, a forgotten query would pair later answers with the wrong queries.
}
