// Package lookups lets the members of a fleet share their questions to an origin.
//
// A question's key hashes to one member, its coordinator. That member calls no origin. It tells
// one asker to, and hands the result to the others for whom it is fresh enough. After any failure
// an asker asks the origin itself.
package lookups

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"math/bits"
	"net"
	"time"

	"hither/internal/core/meeting"
	"hither/internal/wire/fleetmsg"
)

const (
	// MaxResult is the length of the longest result that is shared.
	MaxResult = 4 << 20
	// stepWait is how long an asker waits for a sign of life from the coordinator, which may be dead.
	stepWait = 500 * time.Millisecond
	// resultWait is how long it then waits for another asker, which may be dead too, or have a slow origin.
	resultWait = 3 * time.Second
	// groupSize is about how many members may ask one coordinator, since each needs a link to it.
	groupSize = 128
)

// A Fleet is what lookups need of their fleet.
type Fleet interface {
	// Size returns the number of live members.
	Size() int
	// Connect opens a stream to the member that a key hashes to. It returns nil if that is this one.
	Connect(ctx context.Context, key meeting.Key) (net.Conn, error)
}

// An ask makes a lookup.
type ask = func(context.Context) ([]byte, error)

// Lookups is one member's part as an asker and as a coordinator. It is safe for concurrent use.
type Lookups struct {
	id          meeting.ID
	fleet       Fleet
	coordinator coordinator
}

// New returns the Lookups of the member with the given ID.
func New(id meeting.ID, fleet Fleet) *Lookups {
	return &Lookups{id: id, fleet: fleet, coordinator: coordinator{topics: map[meeting.Key]*topic{}}}
}

// Share implements origin.Lookups. In a large fleet the members first share within groups, and
// one of each group asks the fleet's coordinator. Each of the two may use half of maxAge.
func (l *Lookups) Share(ctx context.Context, key string, maxAge time.Duration, ask ask) ([]byte, error) {
	groups := uint32(1) << bits.Len(uint(max(l.fleet.Size()-1, 0)/groupSize))
	if groups == 1 {
		return l.share(ctx, question(key, 0, maxAge), ask)
	}
	group := 1 + binary.BigEndian.Uint32(l.id[16:])%groups
	return l.share(ctx, question(key, group, maxAge/2), func(ctx context.Context) ([]byte, error) {
		return l.share(ctx, question(key, 0, maxAge/2), ask)
	})
}

// question returns the question for the coordinator of a group. Group 0 is the fleet.
func question(key string, group uint32, maxAge time.Duration) fleetmsg.Question {
	sum := sha256.Sum256(binary.BigEndian.AppendUint32([]byte(key), group))
	return fleetmsg.Question{Key: meeting.Key(sum[:]), MaxAge: max(maxAge, 0)}
}

func (l *Lookups) share(ctx context.Context, q fleetmsg.Question, ask ask) ([]byte, error) {
	conn, step, result := l.consult(ctx, q)
	if conn != nil {
		defer conn.Close()
	}
	if step == fleetmsg.Result {
		return result, nil
	}
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	result, err := ask(ctx)
	if step == fleetmsg.Run && err == nil && len(result) <= MaxResult {
		_ = conn.SetDeadline(time.Now().Add(resultWait))
		defer context.AfterFunc(ctx, func() { conn.Close() })()
		_ = writeStep(conn, fleetmsg.Result, result) // If it is lost, the others ask for themselves.
	}
	return result, err
}

// consult puts a question to its coordinator, and returns the step that says what to do. That is 0 after a failure.
func (l *Lookups) consult(ctx context.Context, q fleetmsg.Question) (conn net.Conn, step fleetmsg.Step, result []byte) {
	deadline := time.Now().Add(stepWait)
	connecting, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	conn, err := l.fleet.Connect(connecting, q.Key)
	if err != nil {
		return nil, 0, nil
	}
	if conn == nil {
		var other net.Conn
		conn, other = net.Pipe()
		go l.Serve(other)
	}
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	_ = conn.SetDeadline(deadline)
	if _, err := conn.Write(q.Append(nil)); err != nil {
		return conn, 0, nil
	}
	step, result = readStep(conn)
	if step == fleetmsg.Wait {
		_ = conn.SetDeadline(time.Now().Add(spacing + resultWait))
		step, result = readStep(conn)
	}
	return conn, step, result
}

// Serve answers one asker, and closes its stream.
func (l *Lookups) Serve(conn net.Conn) {
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(spacing + resultWait))
	raw := make([]byte, fleetmsg.QuestionLength)
	_, readErr := io.ReadFull(conn, raw)
	q, parseErr := fleetmsg.ParseQuestion(raw)
	if errors.Join(readErr, parseErr) != nil {
		return
	}
	c, mine := l.coordinator.join(time.Now(), q)
	_ = writeStep(conn, fleetmsg.Wait, nil) // If it fails, so does the next step.
	if mine {
		time.Sleep(time.Until(c.begins))
		_ = writeStep(conn, fleetmsg.Run, nil)
		step, result := readStep(conn)
		l.coordinator.finish(q.Key, c, result, step == fleetmsg.Result)
		return
	}
	<-c.done
	if c.ok {
		_ = writeStep(conn, fleetmsg.Result, c.result)
	}
}

func writeStep(w io.Writer, step fleetmsg.Step, result []byte) error {
	return fleetmsg.WriteFrame(w, []byte{byte(step)}, result)
}

// readStep returns step 0 after any failure.
func readStep(r io.Reader) (fleetmsg.Step, []byte) {
	frame, err := fleetmsg.ReadFrame(r, 1+MaxResult)
	if err != nil || len(frame) == 0 {
		return 0, nil
	}
	return fleetmsg.Step(frame[0]), frame[1:]
}
