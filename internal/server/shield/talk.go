package shield

import (
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/overload"
	"hither/internal/server/shield/capture"
)

const (
	// maxQuestions bounds a conversation's queries that await their answers.
	maxQuestions = 16
	// questionLife is how long an answer is awaited.
	questionLife = time.Minute
)

type side int

const (
	clientSide side = iota
	serverSide
)

type route struct {
	client, server netip.AddrPort
	udp            bool
}

// A question awaits its answer.
type question struct {
	id    uint32 // 0 where answers come in order
	at    time.Time
	timed bool
	// read returns how many results the answer has, and keeps them if told to.
	read func(answer []byte, keep bool) (results int)
}

// A talk is one conversation. Its methods are called with the monitor's lock held.
type talk struct {
	route
	*monitor
	protocol  protocol
	follower  follower // nil until the protocol is known
	streams   [2]capture.Stream
	buffered  int
	questions []question

	syn     uint32
	dialled time.Time // when the SYN came, until it is answered
	closed  bool      // by the server
	ours    bool      // it is a TCP connection that may end at a post
}

func (m *monitor) newTalk(r route, p *capture.Packet) *talk {
	t, w := &talk{route: r, monitor: m, syn: p.Seq}, m.serverAt(r)
	if w != nil {
		t.protocol, t.ours = w.protocol, w.diverted && (!w.draining || !p.SYN)
		t.follower = w.protocol.follow(t)
	}
	if p.SYN {
		t.dialled = p.At
	}
	return t
}

// hear takes in a packet, and reports whether the talk goes on.
func (t *talk) hear(p *capture.Packet, from side) bool {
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
		// The post may have opened between the SYN's capture and our reading of it, or after.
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
	return !t.closed || len(t.questions) > 0 // a FIN may overtake the answer
}

func (t *talk) read(data []byte, from side) (used int, ok bool) {
	if t.follower == nil {
		if from == serverSide || len(data) < enough {
			return 0, true
		}
		if t.protocol = t.recognise(t.route, data); t.protocol == nil {
			return 0, false
		}
		t.follower = t.protocol.follow(t)
	}
	if from == clientSide {
		return t.follower.fromClient(data)
	}
	return t.follower.fromServer(data)
}

// known returns the server, or nil if it has yet to be met.
func (t *talk) known() *watched { return t.servers[Server{t.protocol.traits().name, t.server}] }

// genuine returns the server if it is the one that answers, and nil if we may be.
func (t *talk) genuine() *watched {
	if w := t.known(); w != nil && !t.ours && (!t.udp || !w.diverted) {
		return w
	}
	return nil
}

// count adds a query to the server's load.
func (t *talk) count() { t.meet(t.protocol, t.server).meter.Add(t.now, overload.Tally{Queries: 1}) }

// await expects an answer. A request that is sent again keeps its first time. It reports
// whether there was room.
func (t *talk) await(id uint32, read func(answer []byte, keep bool) (results int)) bool {
	if t.udp && t.find(id) >= 0 {
		return true
	}
	if len(t.questions) == maxQuestions {
		return false
	}
	t.questions = append(t.questions, question{id: id, at: t.now, read: read})
	return true
}

func (t *talk) find(id uint32) int {
	return slices.IndexFunc(t.questions, func(q question) bool { return q.id == id })
}

// begin takes the response time, if this is the first of an answer.
func (t *talk) begin(id uint32) {
	if i := t.find(id); i >= 0 && !t.questions[i].timed {
		t.questions[i].timed = true
		t.waited(t.questions[i].at)
	}
}

func (t *talk) waited(since time.Time) {
	if w := t.genuine(); w != nil {
		w.meter.Add(t.now, overload.Tally{Timed: 1, Waited: min(max(t.now.Sub(since), 0), patience)})
	}
}

// notAnAnswer is what a question's read returns for a reply that has no results to count.
const notAnAnswer = -1

// finish takes a whole answer.
func (t *talk) finish(id uint32, answer []byte) {
	i := t.find(id)
	if i < 0 {
		return
	}
	results := t.questions[i].read(answer, t.acts && t.genuine() != nil)
	t.begin(id)
	t.questions = slices.Delete(t.questions, i, i+1)
	if w := t.known(); w != nil && results != notAnAnswer {
		w.proven = true
		w.meter.Add(t.now, overload.Tally{Answers: 1, Results: results})
	}
}

// age counts a server's silence as a response time, and reports whether the talk goes on.
func (t *talk) age() bool {
	overdue := func(asked time.Time) bool {
		late := t.now.Sub(asked) >= patience
		if late && t.protocol != nil && !t.closed && !t.streams[serverSide].HasGap() {
			if w := t.known(); w != nil && asked.Sub(w.met) >= settling {
				t.waited(asked)
			}
		}
		return late
	}
	if !t.dialled.IsZero() && overdue(t.dialled) {
		return false
	}
	for i := range t.questions {
		if q := &t.questions[i]; !q.timed {
			q.timed = overdue(q.at)
		}
	}
	before := len(t.questions)
	t.questions = slices.DeleteFunc(t.questions, func(q question) bool { return t.now.Sub(q.at) >= questionLife })
	return t.udp || len(t.questions) == before // later answers in a stream would be mismatched
}
