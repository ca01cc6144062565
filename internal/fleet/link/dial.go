package link

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"hither/internal/core/meeting"
	"hither/internal/wire/fleetmsg"
)

const (
	// connectTimeout allows for two lost SYNs.
	connectTimeout = 4 * time.Second
	// After a failed dial, its error stands for a pause that doubles between these bounds.
	minPause, maxPause = 500 * time.Millisecond, 30 * time.Second
	// retryWait is how long a caller waits for a dial to an address whose last one failed.
	retryWait = 250 * time.Millisecond
)

var errNoAnswer = errors.New("it does not answer")

// An attempt is the latest dial to one address. All who want that link share it.
type attempt struct {
	cancel context.CancelCauseFunc
	done   chan struct{}
	// previous is the error of the attempt before, if that failed.
	previous error
	pause    time.Duration

	// These are set before done is closed. An attempt that succeeds leaves the pool.
	link    *Link
	err     error
	retryAt time.Time
}

// Open starts a stream to the member at an address, as [Link.Open] does. It dials if there is no link.
func (p *Pool) Open(ctx context.Context, addr netip.AddrPort, purpose fleetmsg.Purpose, first []byte) (*Stream, error) {
	if l := p.Find(addr); l != nil {
		s, err := l.Open(purpose, first)
		if err == nil {
			return s, nil
		}
		l.close()
	}
	l, a := p.begin(addr)
	if l == nil {
		var err error
		l, err = a.await(ctx)
		if err != nil {
			return nil, err
		}
	}
	return l.Open(purpose, first)
}

// Want starts to make a link to an address, unless there is one or the last dial has just failed.
func (p *Pool) Want(addr netip.AddrPort) { p.begin(addr) }

// Dial returns a link to whichever member answers at an address. It dials even if the last dial has just failed.
func (p *Pool) Dial(ctx context.Context, addr netip.AddrPort) (*Link, error) {
	if l := p.Find(addr); l != nil {
		return l, nil
	}
	return p.dial(ctx, addr)
}

// begin returns the link to an address, or else the attempt to wait for.
func (p *Pool) begin(addr netip.AddrPort) (*Link, *attempt) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if l := p.findLocked(addr); l != nil {
		return l, nil
	}
	last := p.attempts[addr]
	if last != nil && (last.err == nil || time.Now().Before(last.retryAt)) {
		return nil, last
	}
	a := &attempt{done: make(chan struct{}), pause: minPause}
	if p.ctx.Err() != nil {
		a.err = net.ErrClosed
		close(a.done)
		return nil, a
	}
	if last != nil {
		a.previous, a.pause = last.err, min(2*last.pause, maxPause)
	}
	ctx, cancel := context.WithCancelCause(p.ctx)
	a.cancel, p.attempts[addr] = cancel, a
	p.running.Go(func() {
		defer cancel(nil)
		l, err := p.dial(ctx, addr)
		p.finish(addr, a, l, err)
	})
	return nil, a
}

func (p *Pool) finish(addr netip.AddrPort, a *attempt, l *Link, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if incoming := p.findLocked(addr); incoming != nil {
		l, err = incoming, nil
	}
	a.link, a.err, a.retryAt = l, err, time.Now().Add(a.pause)
	close(a.done)
	if err == nil {
		delete(p.attempts, addr)
	}
}

func (a *attempt) await(ctx context.Context) (*Link, error) {
	var giveUp <-chan time.Time
	if a.previous != nil {
		giveUp = time.After(retryWait)
	}
	select {
	case <-a.done:
		return a.link, a.err
	case <-giveUp:
		return nil, a.previous
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

// forgiveLocked forgets that the last dial to an address failed.
func (p *Pool) forgiveLocked(addr netip.AddrPort) {
	if a := p.attempts[addr]; a != nil && a.err != nil {
		delete(p.attempts, addr)
	}
}

func (p *Pool) trimAttemptsLocked(now time.Time) {
	for addr, a := range p.attempts {
		if now.Sub(a.retryAt) > 2*maxPause {
			p.forgiveLocked(addr)
		}
	}
}

func (p *Pool) dial(ctx context.Context, addr netip.AddrPort) (*Link, error) {
	if err := p.checkRoom(); err != nil {
		return nil, err
	}
	connecting, cancel := context.WithTimeoutCause(ctx, connectTimeout, errNoAnswer)
	defer cancel()
	conn, err := p.cfg.Dial(connecting, addr)
	if err != nil {
		if connecting.Err() != nil {
			return nil, context.Cause(connecting)
		}
		return nil, Cause(err)
	}
	ring := p.Keys()
	c, hello, err := call(ctx, conn, ring, p.nonce, func() meeting.Member { return p.cfg.Self(localAddr(conn)) })
	if err != nil {
		conn.Close()
		return nil, err
	}
	return p.add(c, hello, ring)
}

// Cause returns the error of a dial without the addresses, which the caller names in its own way.
func Cause(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	return err
}
