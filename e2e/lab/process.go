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
	// A child of the process may keep the pipes open after it has exited.
	cmd.WaitDelay = time.Second
	if err := h.ns.do(cmd.Start); err != nil {
		return nil, err
	}
	go func() {
		// The outcome is in cmd.ProcessState.
		_ = cmd.Wait()
		close(p.ended)
	}()
	return p, nil
}

// startAndAwait starts a server, and waits for the line on its standard error that shows it to
// be ready.
func (h Host) startAndAwait(ctx context.Context, cmd *exec.Cmd, ready string) (*Process, error) {
	p, err := h.Start(cmd)
	if err != nil {
		return nil, err
	}
	if err := p.AwaitStderr(ctx, ready); err != nil {
		p.Kill()
		return nil, fmt.Errorf("%w\n%s", err, p.Report())
	}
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

// An Event is a JSON line of a peer's standard output. The stock clients fill in only Name and
// Flushing.
type Event struct {
	Name        string           `json:"event"`
	API         string           `json:"api"`
	Mirror      string           `json:"mirror"`
	Magnet      string           `json:"magnet"`
	Site        string           `json:"site"`
	BytesByTier map[string]int64 `json:"bytes_by_tier"`
	Nodes       int              `json:"nodes"`
	Mates       int              `json:"mates"`
	// The event "flushed" will follow.
	Flushing bool      `json:"flushing"`
	At       time.Time `json:"-"`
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

// AwaitContent waits until a client has fetched content and written it to dir, and checks every byte.
func (p *Process) AwaitContent(ctx context.Context, content Content, dir string) error {
	complete, err := p.Event(ctx, "complete")
	if complete.Flushing {
		_, err = p.Event(ctx, "flushed")
	}
	if err != nil {
		return err
	}
	return content.Verify(dir)
}

// AwaitStderr waits for a line of standard error that contains text.
func (p *Process) AwaitStderr(ctx context.Context, text string) error {
	if err := p.await(ctx, &p.Stderr, func(l line) bool { return strings.Contains(l.text, text) }); err != nil {
		return fmt.Errorf("waiting for %q on standard error: %w", text, err)
	}
	return nil
}

// await calls match with each line of t, until it returns true or the process has ended.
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
