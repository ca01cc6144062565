package cli

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"

	"golang.org/x/term"
)

// streams are the process's standard output and standard error, behind queues. A reader that
// is stuck or has gone stops neither the work nor the answer to a signal.
type streams struct {
	ctx            context.Context // It ends with the first signal.
	stdout, stderr *lineQueue      // They are one queue if they are one file, so that lines keep their order.
	brokenPipes    chan os.Signal
	// serving is set for a command whose results only report on its work. Any other command
	// exists for its results, so it waits for their reader and loses none.
	serving bool
	// lastEvent is the latest result of a serving command.
	lastEvent atomic.Pointer[queuedLine]
}

// openStreams returns the output of this process. The caller must close its streams.
func openStreams(ctx context.Context) *output {
	s := &streams{ctx: ctx, stderr: newLineQueue("standard error", os.Stderr, nil), brokenPipes: make(chan os.Signal, 1)}
	signal.Notify(s.brokenPipes, syscall.SIGPIPE) // A write to a closed pipe then fails, and does not end the process.
	s.stdout = s.stderr
	if !sameFile(os.Stdout, os.Stderr) {
		s.stdout = newLineQueue("standard output", os.Stdout, s.stderr)
	}
	out := &output{stdout: s, stderr: s.stderr, streams: s}
	if fd := int(os.Stderr.Fd()); term.IsTerminal(fd) && os.Getenv("TERM") != "dumb" {
		out.terminal = &terminal{s.stderr, fd}
	}
	return out
}

func sameFile(a, b *os.File) bool {
	first, errFirst := a.Stat()
	second, errSecond := b.Stat()
	return errFirst == nil && errSecond == nil && os.SameFile(first, second)
}

// Write writes a result to standard output.
func (s *streams) Write(p []byte) (int, error) {
	if s.serving {
		s.lastEvent.Store(s.stdout.put(p, true))
		return len(p), nil
	}
	err := s.stdout.deliver(s.ctx, p)
	if errors.Is(err, syscall.EPIPE) {
		// As in hither list | head: the second write ends the process quietly, by SIGPIPE.
		signal.Stop(s.brokenPipes)
		return os.Stdout.Write(p)
	}
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

// failure returns why a serving command's last result could not be written, as on a full
// disk. A reader that is stuck or has gone wanted no result, so that is no failure.
func (s *streams) failure() error {
	line := s.lastEvent.Load()
	if line == nil || !s.stdout.await(line) || errors.Is(line.err, syscall.EPIPE) {
		return nil
	}
	return line.err
}

// close waits for readers that still read.
func (s *streams) close() {
	if s.stdout != s.stderr {
		s.stdout.flush()
	}
	s.stderr.flush()
}
