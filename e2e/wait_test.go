//go:build unix

package e2e

import (
	"context"
	"time"

	"hither/e2e/lab"
)

// slowPoll is the pause between checks that start a program or search the DHT. Run more often,
// such checks would take the processor from the programs under test.
const slowPoll = 200 * time.Millisecond

// waitUntil polls a cheap condition, and fails the test if it never holds.
func (s scene) waitUntil(what string, done func() bool) {
	s.Helper()
	if lab.Poll(s.ctx, done) != nil {
		s.Fatal("gave up waiting until", what)
	}
}

// eventually repeats a costly check until it returns nil. It gives up before the test's deadline,
// so that the test fails with the check's last error, and not with a timeout inside the check.
func (s scene) eventually(check func() error) {
	s.Helper()
	deadline, _ := s.ctx.Deadline()
	ctx, cancel := context.WithDeadline(s.ctx, deadline.Add(-testTimeout/4))
	defer cancel()
	var err error
	if lab.PollEvery(ctx, slowPoll, func() bool { err = check(); return err == nil }) != nil {
		s.Fatal(err)
	}
}

// packets reads a counter.
func (s scene) packets(counter lab.Counter) int {
	s.Helper()
	n, err := counter.Packets()
	s.check(err)
	return n
}
