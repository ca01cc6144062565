package origin

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"time"

	"hither/internal/content"
	"hither/internal/core/origins"
)

const (
	// maxSilence is how long a server may owe us bytes and send none.
	maxSilence = 30 * time.Second
	// maxSkip is how many bytes are better read and dropped than avoided with a new connection.
	maxSkip = 64 << 10
	// drainTimeout is how long the last bytes of an answer may take, when only its connection is wanted.
	drainTimeout = time.Second
)

var errSilent = fmt.Errorf("it sent nothing for %v", maxSilence)

// A stream reads the content at any offset, through one answer at a time. One goroutine uses it.
type stream struct {
	ctx      context.Context
	origin   Origin
	layout   *content.Layout
	mode     origins.Mode
	answered func(Answer) // It is told of each good answer.

	// answer is the latest. Its From moves on as it is read, and its Body is nil once it is closed.
	answer   Answer
	request  context.Context
	cancel   context.CancelCauseFunc
	watchdog *time.Timer
}

// read fills p from an offset of the content. If it must make a request, until says up to
// which offset to ask.
func (s *stream) read(p []byte, offset int64, until func() int64) *Error {
	for len(p) > 0 {
		file := fileAt(s.layout, offset)
		f := s.layout.Files[file]
		from := offset - f.Offset
		n := min(int64(len(p)), f.Size-from)
		if f.Pad {
			clear(p[:n])
		} else {
			if !s.leadsTo(file, from) {
				s.close()
				if err := s.open(Range{file, from, min(until()-f.Offset, f.Size)}); err != nil {
					return err
				}
			}
			n = min(n, s.answer.To-from) // A server may send less than it was asked for.
			if err := s.readAt(p[:n], from); err != nil {
				return err
			}
		}
		p, offset = p[n:], offset+n
	}
	return nil
}

// leadsTo reports whether a byte of a file should be reached by reading on in the open answer,
// and not with a new request.
func (s *stream) leadsTo(file int, offset int64) bool {
	a := &s.answer
	return s.hasMore() && a.File == file && offset >= a.From && offset < a.To && (s.mode.InOrder || offset-a.From <= maxSkip)
}

// hasMore reports whether an answer is open and has bytes left.
func (s *stream) hasMore() bool { return s.answer.Body != nil && s.answer.From < s.answer.To }

func (s *stream) open(want Range) *Error {
	ctx, cancel := context.WithCancelCause(s.ctx)
	s.request, s.cancel, s.watchdog = ctx, cancel, time.AfterFunc(maxSilence, func() { cancel(errSilent) })
	defer s.watchdog.Stop()
	var err error
	if s.answer, err = s.origin.Get(ctx, want); err != nil {
		s.answer = Answer{Range: want, Server: Explain(err).Server}
		return s.fail(err)
	}
	surplus := want.From - s.answer.From + max(0, s.answer.To-want.To)
	isPart := s.answer.To-s.answer.From < s.layout.Files[want.File].Size
	switch {
	case surplus > maxSkip && !s.mode.InOrder:
		return s.fail(&Error{Fault: origins.IgnoresRanges, Message: "it ignores ranges, so its files are read from their start"})
	case surplus == 0 && isPart && s.mode.MayLeaveInOrder:
		return s.fail(&Error{Fault: origins.ObeysRanges, Message: "it obeys ranges after all"})
	}
	s.answered(s.answer)
	return nil
}

// readAt fills p from an offset of the answer's file, and drops the bytes before that offset.
func (s *stream) readAt(p []byte, offset int64) *Error {
	_, err := io.CopyN(io.Discard, s, offset-s.answer.From)
	if err == nil {
		_, err = io.ReadFull(s, p)
	}
	if err != nil {
		return s.fail(err)
	}
	return nil
}

// Read reads from the answer, and fails if the server is silent for too long.
func (s *stream) Read(p []byte) (int, error) {
	s.watchdog.Reset(maxSilence)
	defer s.watchdog.Stop()
	n, err := s.answer.Body.Read(p)
	s.answer.From += int64(n)
	return n, err
}

// fail ends the request, and returns why it failed.
func (s *stream) fail(err error) *Error {
	explained := Explain(cmp.Or(context.Cause(s.request), err))
	explained.Server = s.answer.Server
	s.abort()
	return explained
}

// close ends the answer. If little of it is left, that is read, so that its connection can be used again.
func (s *stream) close() {
	if s.answer.Body != nil && s.answer.To-s.answer.From <= maxSkip {
		s.watchdog.Reset(drainTimeout)
		_, _ = io.CopyN(io.Discard, s.answer.Body, maxSkip+1) // At worst the connection is lost.
	}
	s.abort()
}

func (s *stream) abort() {
	if s.answer.Body != nil {
		s.answer.Body.Close()
		s.answer.Body = nil
	}
	if s.cancel != nil {
		s.watchdog.Stop()
		s.cancel(nil)
	}
}
