package shield

import (
	"context"
	"errors"
	"io"
	"time"

	"hither/internal/server/shield/capture"
)

// Replay reads a capture file, and makes the decisions that a live shield would have made, by the
// capture's own clock.
func (s *Shield) Replay(ctx context.Context, r io.Reader) error {
	file, err := capture.OpenFile(r)
	if err != nil {
		return err
	}
	// After this much silence every decision has been made, so the rest of a longer gap is skipped.
	quiet := serverTimeout + s.cfg.Policy.Window + s.cfg.Policy.Hold + 2*time.Second
	var due time.Time
	for ctx.Err() == nil {
		p, err := file.Next()
		if errors.Is(err, capture.ErrDamaged) {
			s.cfg.Log.Warn("going by the packets so far", "cause", err)
		}
		if err != nil {
			s.evaluate(due.Add(s.cfg.Policy.Lag())) // The time is moved on, so that the last packets count.
			return nil
		}
		if due.IsZero() {
			due = p.At
		}
		for until := due.Add(quiet); !due.After(p.At) && ctx.Err() == nil; due = due.Add(tick) {
			if due.After(until) {
				due = p.At
			}
			s.evaluate(due)
		}
		s.monitor.addPacket(&p)
	}
	return ctx.Err()
}
