package origin

import (
	"context"
	"sync"
	"time"

	"hither/internal/content"
	"hither/internal/core/origins"
	"hither/internal/core/swarm/protocol"
)

// windDown is how long the answers that are under way may go on after another has failed.
const windDown = 2 * time.Second

// A Receiver takes what a session fetches. Its methods are called from several goroutines, and may wait.
type Receiver interface {
	// Answered is called as each good answer begins. It must not use the answer's Body.
	Answered(Answer)
	// Block takes a block that was asked for. The payload is valid until it returns, and
	// it should return soon after ctx ends.
	Block(ctx context.Context, b protocol.Block, payload []byte)
}

// A Session fetches blocks from an origin until it is stopped or a request fails. Its methods
// are safe for concurrent use, and only Wait waits.
type Session struct {
	ctx      context.Context
	stop     context.CancelFunc
	origin   Origin
	layout   *content.Layout
	receiver Receiver
	workers  sync.WaitGroup

	mu    sync.Mutex
	mode  origins.Mode
	queue queue
	busy  int // It counts the workers, each of which fetches one run of blocks.
	// halfRead is an unfinished answer that the next worker goes on with. A server that ignores
	// ranges would answer a new request from the start of the file.
	halfRead *stream
	result   origins.Result
}

// Start begins a session. The caller must call Wait.
func Start(ctx context.Context, o Origin, layout *content.Layout, mode origins.Mode, r Receiver) *Session {
	s := &Session{origin: o, layout: layout, receiver: r, mode: mode, queue: newQueue(layout)}
	s.ctx, s.stop = context.WithCancel(ctx)
	return s
}

// Request asks for a block. Nothing is sent before Flush, so that adjacent blocks share a request.
func (s *Session) Request(b protocol.Block) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queue.add(s.extentOf(b))
}

// Cancel takes a request back. The block is not handed over, even if it is already on its way.
func (s *Session) Cancel(b protocol.Block) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queue.remove(s.extentOf(b))
}

// Flush starts to fetch what has been asked for, with at most so many requests at once.
func (s *Session) Flush(requests int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.mode.Requests = requests
	s.startWorkers()
}

// Stop ends the session, and drops the answers that are under way.
func (s *Session) Stop() { s.stop() }

// Wait waits until the session has ended and the Receiver has had its last call. The origin then has no connection left.
func (s *Session) Wait() origins.Result {
	<-s.ctx.Done()
	s.mu.Lock() // A call that is starting a worker ends first, and later ones start none.
	s.mode.Requests = 0
	s.mu.Unlock()
	s.workers.Wait()
	if s.halfRead != nil {
		s.halfRead.abort()
	}
	s.origin.CloseIdle()
	return s.result
}

func (s *Session) extentOf(b protocol.Block) extent {
	return extent{int64(b.Piece)*s.layout.PieceLength + int64(b.Begin), b.Length}
}

// startWorkers is called with mu held. Until a first block has shown that the server obeys
// ranges, there is only one worker.
func (s *Session) startWorkers() {
	for s.result.Fault == origins.NoFault && s.ctx.Err() == nil && s.busy < s.mode.Requests && (s.result.Delivered || s.busy == 0) {
		run := s.queue.takeRun()
		if run == nil {
			return
		}
		from := s.halfRead
		if from == nil {
			from = &stream{ctx: s.ctx, origin: s.origin, layout: s.layout, mode: s.mode, answered: s.receiver.Answered}
		}
		s.busy, s.halfRead = s.busy+1, nil
		s.workers.Go(func() { s.endWorker(from, s.fetch(from, run)) })
	}
}

// fetch reads those blocks of a run that are still owed, and hands them over.
func (s *Session) fetch(from *stream, run []extent) *Error {
	buffer := make([]byte, protocol.BlockSize)
	for i, block := range run {
		if s.ctx.Err() != nil || s.owedUntil(run[i:i+1]) == 0 {
			continue
		}
		payload := buffer[:block.length]
		if err := from.read(payload, block.offset, func() int64 { return max(block.end(), s.owedUntil(run[i:])) }); err != nil {
			return err
		}
		if s.arrived(block) {
			piece, begin := block.offset/s.layout.PieceLength, block.offset%s.layout.PieceLength
			s.receiver.Block(s.ctx, protocol.Block{Piece: int(piece), Begin: int(begin), Length: block.length}, payload)
		}
	}
	return nil
}

func (s *Session) owedUntil(run []extent) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.queue.owedUntil(run)
}

// arrived records that a block has been read, and reports whether it is still owed.
func (s *Session) arrived(block extent) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.result.Delivered {
		s.result.Delivered = true
		s.startWorkers()
	}
	return s.queue.remove(block)
}

// endWorker records how a run went. After a failure the session ends with its last worker.
func (s *Session) endWorker(from *stream, err *Error) {
	keep := from.mode.InOrder && from.hasMore()
	if !keep {
		from.close()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.busy--
	if keep {
		s.halfRead = from
	}
	if err != nil && s.result.Fault == origins.NoFault && s.ctx.Err() == nil {
		s.result.Fault, s.result.Err, s.result.RetryAfter = err.Fault, err, err.RetryAfter
		s.result.File = piecesTouching(s.layout, from.answer.File)
		s.origin.Avoid(err.Server)
		time.AfterFunc(windDown, s.stop)
	}
	if s.result.Fault != origins.NoFault && s.busy == 0 {
		s.stop()
	}
	s.startWorkers()
}
