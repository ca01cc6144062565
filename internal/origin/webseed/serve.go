package webseed

import (
	"cmp"
	"context"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"hither/internal/base/nap"
	"hither/internal/core/swarm"
	"hither/internal/wire/peer"
)

const (
	// maxFiles cuts a run of small files, which each cost a round trip, so that all
	// connections work on it.
	maxFiles = 8
	// windDown is how long answers that are under way may go on after another failed.
	windDown = 2 * time.Second
	// inboxSize holds a whole queue of requests, so that a run is seen at once.
	inboxSize = 64 << 10
)

// A block is one request of the swarm, by its offset in the content.
type block struct {
	offset int64
	length int
}

func (b block) end() int64 { return b.offset + int64(b.length) }

// A session is one call of Serve.
type session struct {
	*Origin
	ctx     context.Context
	stop    context.CancelFunc
	wire    net.Conn
	client  *http.Client
	reached func(netip.Addr)
	workers sync.WaitGroup

	mu     sync.Mutex
	queue  []block        // not yet asked of the server, in order
	owed   map[block]bool // neither sent nor cancelled
	busy   int            // workers
	kept   *tap           // an answer that is half read, of a server that ignores ranges
	result Result
}

// Serve answers the requests that come over wire, until that closes or the server
// fails. It tells reached, from any goroutine, of each new address that content
// comes from, or of the zero one if a proxy hides that. The caller closes wire.
func (o *Origin) Serve(ctx context.Context, wire net.Conn, reached func(netip.Addr)) Result {
	s := &session{Origin: o, wire: wire, client: o.newClient(), reached: reached, owed: map[block]bool{}}
	s.ctx, s.stop = context.WithCancel(ctx)
	context.AfterFunc(s.ctx, func() { _ = wire.SetDeadline(time.Now()) }) // it fails only if wire is closed
	s.workers.Go(s.offerAgain)
	s.listen()
	s.stop()
	s.workers.Wait()
	if s.kept != nil {
		s.kept.abort()
	}
	s.client.CloseIdleConnections()
	return s.result
}

// offerAgain tells the swarm, after a while, that it may ask for the avoided pieces too.
func (s *session) offerAgain() {
	after, avoids := s.health.NextInterruption()
	if !avoids || !nap.For(s.ctx, after) {
		return
	}
	s.health.Interrupt()
	everything := peer.PackBitfield(s.health.Offer(time.Now()), s.info.Pieces())
	if _, err := s.wire.Write(peer.Message{Type: peer.Bitfield, Payload: everything}.Append(nil)); err != nil {
		s.stop()
	}
}

func (s *session) listen() {
	buf := make([]byte, 0, inboxSize)
	for {
		n, err := s.wire.Read(buf[len(buf):cap(buf)])
		if err != nil {
			return
		}
		rest, need, ping := s.hear(buf[:len(buf)+n])
		if need > cap(buf) { // a large bitfield
			buf = make([]byte, 0, need)
		}
		if buf = append(buf[:0], rest...); ping {
			if _, err := s.wire.Write(peer.Message{Type: peer.KeepAlive}.Append(nil)); err != nil {
				return
			}
		}
	}
}

// hear takes the whole messages in b. It returns the start of the next, how long
// that is, and whether one was a keep-alive.
func (s *session) hear(b []byte) (rest []byte, need int, ping bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for {
		m, size, err := peer.Parse(b)
		if err != nil {
			s.stop()
			return nil, 0, false
		}
		if size > len(b) {
			s.queue = slices.DeleteFunc(s.queue, func(b block) bool { return !s.owed[b] })
			s.dispatch()
			return b, size, ping
		}
		b = b[size:]
		switch asked := (block{int64(m.Index)*s.info.PieceLength + int64(m.Begin), int(m.Length)}); m.Type {
		case peer.Request:
			if !s.owed[asked] && asked.length <= swarm.BlockSize && asked.end() <= s.info.Length {
				s.owed[asked], s.queue = true, append(s.queue, asked)
			}
		case peer.Cancel:
			delete(s.owed, asked)
		case peer.KeepAlive:
			ping = true
		}
	}
}

// dispatch starts workers on what is queued. Until the server has shown that it
// knows ranges, one is enough. The caller holds mu.
func (s *session) dispatch() {
	for s.result.err == nil && s.ctx.Err() == nil && len(s.queue) > 0 && s.busy < s.width() && (s.result.gave || s.busy == 0) {
		run, t := s.nextRun(), cmp.Or(s.kept, &tap{session: s})
		s.busy, s.kept = s.busy+1, nil
		s.workers.Go(func() { s.finish(t, s.fetch(t, run)) })
	}
}

// nextRun takes the oldest block off the queue, with those that adjoin it.
func (s *session) nextRun() []block {
	first, last := s.queue[0], s.queue[0]
	starts, ends := map[int64]block{}, map[int64]block{}
	for _, b := range s.queue {
		starts[b.offset], ends[b.end()] = b, b
	}
	for b, ok := ends[first.offset]; ok; b, ok = ends[first.offset] {
		first = b
	}
	var run []block
	for b, ok := first, true; ok && s.fileAt(b.offset)-s.fileAt(first.offset) < maxFiles; b, ok = starts[b.end()] {
		run, last = append(run, b), b
	}
	s.queue = slices.DeleteFunc(s.queue, func(b block) bool { return b.offset >= first.offset && b.offset <= last.offset })
	return run
}

func (s *session) fetch(t *tap, run []block) error {
	payload, message := make([]byte, swarm.BlockSize), []byte(nil)
	for i, b := range run {
		if !s.owes(b) {
			continue
		}
		until := func() int64 { return max(b.end(), s.owedUntil(run[i:])) }
		if err := t.read(payload[:b.length], b.offset, until); err != nil {
			return err
		}
		if !s.settle(b) {
			continue
		}
		piece, begin := b.offset/s.info.PieceLength, b.offset%s.info.PieceLength
		message = peer.Message{Type: peer.Piece, Index: uint32(piece), Begin: uint32(begin), Payload: payload[:b.length]}.Append(message[:0])
		if _, err := s.wire.Write(message); err != nil {
			s.stop()
			break // the swarm has hung up, which is no fault of the server
		}
	}
	return nil
}

func (s *session) owes(b block) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.owed[b]
}

// owedUntil returns where the first block of run that was cancelled begins.
func (s *session) owedUntil(run []block) (until int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, b := range run {
		if !s.owed[b] {
			break
		}
		until = b.end()
	}
	return until
}

// settle reports whether a block that has arrived is still owed.
func (s *session) settle(b block) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	owed := s.owed[b]
	delete(s.owed, b)
	if !s.result.gave {
		s.result.gave = true
		s.dispatch()
	}
	return owed
}

// finish ends a worker.
func (s *session) finish(t *tap, err error) {
	keep := s.inOrder && err == nil && t.pos < t.end
	if !keep {
		t.close()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.busy--; keep {
		s.kept = t
	}
	if err != nil && s.result.err == nil && s.ctx.Err() == nil {
		s.result.err, s.result.file = err, t.file
		s.dialer.Demote(t.from)
		time.AfterFunc(windDown, s.stop)
	}
	if s.result.err != nil && s.busy == 0 {
		s.stop()
	}
	s.dispatch()
}

// reach notes where a good answer came from.
func (s *session) reach(server netip.AddrPort, isProxy bool) {
	s.mu.Lock()
	news := server != s.result.server
	s.result.server = server
	s.mu.Unlock()
	switch {
	case news && isProxy:
		s.reached(netip.Addr{})
	case news:
		s.reached(server.Addr().Unmap())
	}
}
