// Package link connects the members of a fleet. A [Link] is one TLS connection that carries many
// streams, and a [Pool] keeps one for each member that is in use.
//
// From the top down, a link is its streams, yamux, an outbox that makes batches of frames, TLS,
// and a socket that makes one write of each batch's records.
package link

import (
	"io"
	"sync"
	"time"

	"github.com/hashicorp/yamux"

	"hither/internal/core/meeting"
	"hither/internal/fleet/keys"
	"hither/internal/wire/fleetmsg"
)

const (
	// window is how far a stream's writer may be ahead of its reader. yamux renews it by halves, so
	// it allows 10 Gbit/s at a round trip of 3 ms. Memory is taken only by what waits to be read.
	window = 8 << 20
	// closeTimeout is how long a stream that we have closed may wait for the other end.
	closeTimeout = time.Minute
	// backlog is how many streams may be opened within one round trip.
	backlog = 1024
)

// A Link is a connection to one member.
type Link struct {
	channel *channel
	outbox  *outbox
	session *yamux.Session

	mu        sync.Mutex
	member    meeting.Member
	proofs    []fleetmsg.Proof // They are the other end's latest.
	streams   int
	idleSince time.Time
}

func newLink(c *channel, hello fleetmsg.Hello) (*Link, error) {
	c.socket.widen()
	l := &Link{channel: c, outbox: newOutbox(c), member: hello.From, proofs: hello.Proofs, idleSince: time.Now()}
	cfg := yamux.DefaultConfig()
	cfg.MaxStreamWindowSize, cfg.StreamCloseTimeout, cfg.AcceptBacklog, cfg.LogOutput = window, closeTimeout, backlog, io.Discard
	cfg.EnableKeepAlive = false // Gossip and TCP find dead members.
	start := yamux.Server
	if c.dialed {
		start = yamux.Client
	}
	var err error
	l.session, err = start(l.outbox, cfg)
	return l, err
}

// Member returns the member at the other end.
func (l *Link) Member() meeting.Member {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.member
}

func (l *Link) setMember(m meeting.Member) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.member = m
}

// RoundTrip returns the shortest that the link has seen, or 0 if the system cannot tell.
func (l *Link) RoundTrip() time.Duration { return l.channel.socket.RoundTrip() }

// Open starts a stream with its purpose and the bytes that follow that. It waits for no answer.
func (l *Link) Open(purpose fleetmsg.Purpose, first []byte) (*Stream, error) {
	inner, err := l.session.OpenStream()
	if err != nil {
		return nil, err
	}
	s := l.adopt(inner)
	if _, err := s.Write(append([]byte{byte(purpose)}, first...)); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (l *Link) adopt(inner *yamux.Stream) *Stream {
	l.count(1)
	return &Stream{link: l, inner: inner, closed: make(chan struct{})}
}

func (l *Link) count(streams int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.streams += streams
	l.idleSince = time.Now()
}

// idleFor returns how long the link has had no stream, or a negative time if it has one.
func (l *Link) idleFor(now time.Time) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.streams > 0 {
		return -1
	}
	return max(now.Sub(l.idleSince), 0)
}

// close cuts every stream. It does not wait.
func (l *Link) close() { l.outbox.Close() }

func (l *Link) isClosed() bool {
	select {
	case <-l.outbox.closed:
		return true
	default:
		return false
	}
}

// sharesKey reports whether the other end has proved a key of the ring.
func (l *Link) sharesKey(ring *keys.Ring) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return ring.Verify(l.channel.theirs, l.proofs...)
}

// sendProofs tells the other end which keys we have now. A failure means that the link has closed.
func (l *Link) sendProofs(ring *keys.Ring) {
	s, err := l.Open(fleetmsg.Rekey, nil)
	if err != nil {
		return
	}
	defer s.Close()
	_ = l.channel.writeHello(s, ring, fleetmsg.Hello{})
}

func (l *Link) receiveProofs(s *Stream) {
	defer s.Close()
	hello, err := readHello(s)
	if err != nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.proofs = hello.Proofs
}
