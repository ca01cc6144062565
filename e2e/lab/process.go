package lab

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"
)

// A Process is a running program and all that it has printed.
type Process struct {
	Started        time.Time
	Stdout, Stderr Transcript

	cmd   *exec.Cmd
	ended chan struct{}
}

// Start runs cmd on the host. The caller must Kill it.
func (h Host) Start(cmd *exec.Cmd) (*Process, error) {
	p := &Process{Started: time.Now(), cmd: cmd, ended: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = &p.Stdout, &p.Stderr
	cmd.WaitDelay = time.Second // in case a child of it keeps the pipes open
	if err := h.ns.do(cmd.Start); err != nil {
		return nil, err
	}
	go func() {
		_ = cmd.Wait() // the outcome is in cmd.ProcessState
		close(p.ended)
	}()
	return p, nil
}

// Signal sends the process a signal.
func (p *Process) Signal(sig os.Signal) error { return p.cmd.Process.Signal(sig) }

// Kill ends the process at once, if it still runs, and waits until it has gone.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill()
	<-p.ended
}

// Wait returns the exit status, which is -1 after a signal that was not handled.
func (p *Process) Wait(ctx context.Context) (int, error) {
	select {
	case <-p.ended:
		return p.cmd.ProcessState.ExitCode(), nil
	case <-ctx.Done():
		return 0, fmt.Errorf("waiting for an exit: %w", ctx.Err())
	}
}

// An Event is a line of a peer's standard output. Only Hither fills in more than
// the name and Flushing.
type Event struct {
	Name        string           `json:"event"`
	API         string           `json:"api"`
	Magnet      string           `json:"magnet"`
	Site        string           `json:"site"`
	BytesByTier map[string]int64 `json:"bytes_by_tier"`
	Nodes       int              `json:"nodes"`
	Mates       int              `json:"mates"`
	Flushing    bool             `json:"flushing"` // the event "flushed" is to follow
	At          time.Time        `json:"-"`
}

// Event waits for the first event of that name.
func (p *Process) Event(ctx context.Context, name string) (Event, error) {
	return p.EventWith(ctx, name, func(Event) bool { return true })
}

// EventWith waits for the first event of that name that passes a test.
func (p *Process) EventWith(ctx context.Context, name string, test func(Event) bool) (Event, error) {
	var event Event
	err := p.await(ctx, &p.Stdout, func(l line) bool {
		event = Event{At: l.at}
		return json.Unmarshal([]byte(l.text), &event) == nil && event.Name == name && test(event)
	})
	if err != nil {
		return Event{}, fmt.Errorf("waiting for the event %q: %w", name, err)
	}
	return event, nil
}

// Holds waits until a client has fetched content and written it to dir, and checks every byte.
func (p *Process) Holds(ctx context.Context, content Content, dir string) error {
	complete, err := p.Event(ctx, "complete")
	if complete.Flushing {
		_, err = p.Event(ctx, "flushed")
	}
	if err != nil {
		return err
	}
	return content.Verify(dir)
}

// Note waits for a line of standard error that contains text.
func (p *Process) Note(ctx context.Context, text string) error {
	if err := p.await(ctx, &p.Stderr, func(l line) bool { return strings.Contains(l.text, text) }); err != nil {
		return fmt.Errorf("waiting for the note %q: %w", text, err)
	}
	return nil
}

// await offers each line of t to match, until one matches or none can come.
func (p *Process) await(ctx context.Context, t *Transcript, match func(line) bool) error {
	for seen, ended := 0, false; ; {
		lines, grown := t.since(seen)
		if slices.ContainsFunc(lines, match) {
			return nil
		}
		if ended {
			return errors.New("the process ended with " + p.cmd.ProcessState.String())
		}
		seen += len(lines)
		select {
		case <-grown:
		case <-p.ended:
			ended = true
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Report returns the command line and the last of what it printed, for a person
// who looks into a failure.
func (p *Process) Report() string {
	const lines = 20
	return fmt.Sprintf("$ %s\n%s%s", p.cmd, p.Stderr.tail(lines), p.Stdout.tail(lines))
}
