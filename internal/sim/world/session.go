package world

import (
	"errors"
	"slices"
	"time"

	"hither/internal/core/origins"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
)

const (
	// windDown is how long the requests that are under way may go on after another has
	// failed. It is what package webseed allows them.
	windDown = 2 * time.Second
	// httpHeaderBytes is the size of the headers of an HTTP request, or of its response,
	// with the headers of the packet that carries them.
	httpHeaderBytes = 250 + packetBytes
)

// errOrigin stands for the message that a real origin's fault would have.
var errOrigin = errors.New("the origin failed")

// A session is a host's use of one origin, from its joining the swarm until the swarm closes it
// or a request fails. Like package webseed, it turns the swarm's adjacent blocks into HTTP requests.
type session struct {
	host   *Host
	origin *Origin
	id     origins.ID
	conn   protocol.Conn

	queue    []protocol.Block        // The origin has yet to be asked for these.
	owed     map[protocol.Block]bool // These are neither delivered nor cancelled.
	requests []*request              // These are under way.
	// next is the block that follows the last one sent by an origin that ignores ranges.
	next   protocol.Block
	result origins.Result
	closed bool
}

// A request is one HTTP request, on a connection of its own.
type request struct {
	stream
	session  *session
	file     int
	accepted bool // It counts in Origin.Serving.
}

// take handles a message that the swarm sends to the origin.
func (s *session) take(m *protocol.Message) {
	switch {
	case m.Kind == protocol.Request && !s.owed[m.Block]:
		s.owed[m.Block] = true
		s.queue = append(s.queue, m.Block)
	case m.Kind == protocol.Cancel:
		delete(s.owed, m.Block)
		s.queue = slices.DeleteFunc(s.queue, func(b protocol.Block) bool { return b == m.Block })
	}
}

// dispatch makes as many requests as the origin's mode allows. Until a block has shown that the
// origin obeys ranges, it makes one at a time.
func (s *session) dispatch() {
	for !s.closed && s.result.Fault == origins.NoFault && len(s.queue) > 0 {
		mode := s.host.origins.schedule.Mode(s.id)
		if len(s.requests) >= mode.Requests || len(s.requests) > 0 && !s.result.Delivered {
			return
		}
		s.request(s.takeRun(), mode)
	}
}

// takeRun takes the oldest block off the queue, with those that follow it in the same file.
func (s *session) takeRun() (run []protocol.Block) {
	file := s.origin.fileOf(s.queue[0].Piece)
	for i := 0; i >= 0 && s.origin.fileOf(s.queue[i].Piece) == file; {
		run = append(run, s.queue[i])
		s.queue = slices.Delete(s.queue, i, i+1)
		i = slices.Index(s.queue, s.blockAfter(run[len(run)-1]))
	}
	return run
}

func (s *session) blockAt(piece, begin int) protocol.Block {
	layout := s.host.w.cfg.Layout
	return protocol.Block{Piece: piece, Begin: begin, Length: min(layout.Block, layout.Size(piece)-begin)}
}

func (s *session) blockAfter(b protocol.Block) protocol.Block {
	if end := b.Begin + b.Length; end < s.host.w.cfg.Layout.Size(b.Piece) {
		return s.blockAt(b.Piece, end)
	}
	return s.blockAt(b.Piece+1, 0)
}

// withSkipped returns all that an origin which ignores ranges sends to deliver run: the blocks
// before run, and then run. If run lies ahead of where the last response stopped, the session reads
// on in that response. Otherwise it reads the file from its start.
func (s *session) withSkipped(run []protocol.Block, file int) (blocks []protocol.Block) {
	b, first := s.next, run[0]
	behind := first.Piece < b.Piece || first.Piece == b.Piece && first.Begin < b.Begin
	if start := s.origin.piecesOf(file).First; b.Length <= 0 || b.Piece < start || behind {
		b = s.blockAt(start, 0)
	}
	for ; b != first; b = s.blockAfter(b) {
		blocks = append(blocks, b)
	}
	s.next = s.blockAfter(run[len(run)-1])
	return append(blocks, run...)
}

// afterLatency calls do when extra and the latency between host and origin have passed, unless
// the session has been closed by then.
func (s *session) afterLatency(extra time.Duration, do func()) {
	w := s.host.w
	w.At(w.now+w.latency(s.origin.Site, s.host.Site)+extra, func() {
		if !s.closed {
			do()
		}
	})
}

// request asks the origin for a run of blocks.
func (s *session) request(run []protocol.Block, mode origins.Mode) {
	h, o, w := s.host, s.origin, s.host.w
	r := &request{session: s, file: o.fileOf(run[0].Piece)}
	r.stream = stream{sender: r, traffic: &w.Traffic[o.Site][h.Site], path: w.routes[o.Site][h.Site].path.Through(o.up...).Through(h.down...)}
	s.requests = append(s.requests, r)
	w.Traffic[h.Site][o.Site].Control += httpHeaderBytes
	h.Control += httpHeaderBytes
	if mode.InOrder {
		run = s.withSkipped(run, r.file)
	}
	s.afterLatency(0, func() { r.respond(run, mode) })
}

// respond is the origin's side of a request that has arrived.
func (r *request) respond(blocks []protocol.Block, mode origins.Mode) {
	s, o := r.session, r.session.origin
	o.Requests++
	r.traffic.Control += httpHeaderBytes
	var response Response
	if o.Respond != nil {
		response = o.Respond(o, r.file)
	}
	if response.Fault == origins.NoFault && o.IgnoresRanges && !mode.InOrder {
		response.Fault = origins.IgnoresRanges
	}
	if response.Fault != origins.NoFault {
		s.afterLatency(response.Delay, func() { r.fail(response) })
		return
	}
	r.accepted = true
	o.Serving++
	s.afterLatency(response.Delay, func() { s.host.origins.schedule.Answered(s.id) })
	w := s.host.w
	w.At(w.now+response.Delay, func() {
		for _, b := range blocks {
			if !s.closed {
				w.links.enqueue(&r.stream, b)
			}
		}
	})
}

// sent implements sender.
func (r *request) sent(b protocol.Block) {
	s, o := r.session, r.session.origin
	o.Sent += int64(b.Length)
	corrupt := o.Corrupt != nil && o.Corrupt(r.file)
	s.afterLatency(0, func() { s.deliver(b, corrupt) })
}

// advanced implements sender.
func (r *request) advanced(float64) {
	if len(r.blocks) == 0 {
		r.stopServing()
		r.session.afterLatency(0, r.finish)
	}
}

func (r *request) stopServing() {
	if r.accepted {
		r.accepted = false
		r.session.origin.Serving--
	}
}

// deliver gives the swarm a block that has arrived, unless it has cancelled it or never asked.
func (s *session) deliver(b protocol.Block, corrupt bool) {
	s.result.Delivered = true
	if !s.owed[b] {
		return
	}
	delete(s.owed, b)
	if corrupt {
		s.host.origins.corrupted[s.id].Add(b.Piece)
	}
	s.host.stepWithBlock(swarm.Received{Conn: s.conn, Message: protocol.Message{Kind: protocol.Piece, Block: b}}, corrupt)
}

// fail ends a request with a fault. The first fault ends the session, once it has wound down.
func (r *request) fail(response Response) {
	if s := r.session; s.result.Fault == origins.NoFault {
		s.result.Fault, s.result.Err = response.Fault, errOrigin
		s.result.File, s.result.RetryAfter = s.origin.piecesOf(r.file), response.RetryAfter
		s.host.w.At(s.host.w.now+windDown, s.disconnect)
	}
	r.finish()
}

func (r *request) finish() {
	s := r.session
	s.requests = slices.DeleteFunc(s.requests, func(other *request) bool { return other == r })
	if s.result.Fault != origins.NoFault && len(s.requests) == 0 {
		s.disconnect()
	}
}

// disconnect closes the session, and tells the swarm.
func (s *session) disconnect() {
	if !s.closed {
		s.close()
		s.host.step(swarm.Disconnected{Conn: s.conn})
	}
}

// close aborts the requests that are under way.
func (s *session) close() {
	s.closed = true
	for _, r := range s.requests {
		r.blocks = nil
		r.stopServing()
	}
}
