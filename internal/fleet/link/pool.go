package link

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"hither/internal/core/meeting"
	"hither/internal/fleet/keys"
	"hither/internal/transport"
	"hither/internal/wire/fleetmsg"
)

const (
	// MaxIdle is the number of links beyond which idle ones are closed, the least recently used first.
	MaxIdle = 256
	// MaxLinks is the number beyond which no link is made, even if all are in use.
	MaxLinks = 512
	// idleTimeout is how long the dialer keeps an unused link that is no standing one.
	idleTimeout = 5 * time.Minute
	// grace is how long a link must have been unused before it is closed for being a duplicate or one
	// too many. A stream that the other end has opened on it may be on the way.
	grace = 2 * time.Second
)

var errFull = fmt.Errorf("this host has %d links, which is the most", MaxLinks)

// Config is what a pool needs of its fleet. The functions are called with no lock held.
type Config struct {
	Dial func(context.Context, netip.AddrPort) (transport.Conn, error)
	Keys *keys.Ring
	// Self returns this member. It is given our end of a connection to another member.
	Self func(local netip.Addr) meeting.Member
	// Members returns the live members, for a visitor.
	Members func() []meeting.Member
	// Linked is told of each new link.
	Linked func(meeting.Member)
	// Serve is called in a goroutine of its own for each incoming stream, which it then owns.
	Serve func(fleetmsg.Purpose, *Stream)
}

// A Pool holds a member's links. It is safe for concurrent use.
//
// Two members that dial each other at once get two links. Both then open streams on the same
// one, and the other is closed once its streams have ended.
type Pool struct {
	cfg     Config
	id      meeting.ID
	nonce   nonce
	maxIdle int
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu       sync.Mutex
	ring     *keys.Ring
	links    map[netip.AddrPort][]*Link // The first is the one to use. All are to one ID.
	count    int
	attempts map[netip.AddrPort]*attempt
}

// NewPool returns the empty pool of the member with the given ID.
func NewPool(id meeting.ID, cfg Config) *Pool {
	p := &Pool{cfg: cfg, id: id, nonce: newNonce(), maxIdle: MaxIdle, ring: cfg.Keys}
	p.links, p.attempts = map[netip.AddrPort][]*Link{}, map[netip.AddrPort]*attempt{}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	return p
}

// Close cuts all links.
func (p *Pool) Close() {
	p.mu.Lock()
	p.cancel()
	p.eachLocked((*Link).close)
	p.mu.Unlock()
	p.running.Wait()
}

func (p *Pool) eachLocked(visit func(*Link)) {
	for _, links := range p.links {
		for _, l := range links {
			visit(l)
		}
	}
}

// Keys returns the keys that are in force.
func (p *Pool) Keys() *keys.Ring {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.ring
}

// SetKeys closes the links whose other ends have none of the new keys, and proves those keys on
// the rest. So a link outlives the key that it was made with only if both ends have another.
func (p *Pool) SetKeys(ring *keys.Ring) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.ring = ring
	for addr := range p.attempts {
		p.forgiveLocked(addr)
	}
	p.eachLocked(p.rekeyLocked)
}

func (p *Pool) rekeyLocked(l *Link) {
	if p.ctx.Err() != nil || !l.sharesKey(p.ring) {
		l.close()
		return
	}
	p.running.Go(func() { l.sendProofs(p.Keys()) })
}

// Find returns the link to an address, or nil.
func (p *Pool) Find(addr netip.AddrPort) *Link {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.findLocked(addr)
}

func (p *Pool) findLocked(addr netip.AddrPort) *Link {
	for _, l := range p.links[addr] {
		if !l.isClosed() {
			return l
		}
	}
	return nil
}

// Links returns the link to each member that has one.
func (p *Pool) Links() (links []*Link) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for addr := range p.links {
		if l := p.findLocked(addr); l != nil {
			links = append(links, l)
		}
	}
	return links
}

// Answer shakes hands with a caller. Unless it fails, the pool then owns conn.
func (p *Pool) Answer(ctx context.Context, conn transport.Conn) error {
	ring := p.Keys()
	c, theirs, err := answer(ctx, conn, ring, p.nonce, func(theirs fleetmsg.Hello) (fleetmsg.Hello, error) {
		if !theirs.From.Addr.IsValid() {
			return p.describe(), nil
		}
		return fleetmsg.Hello{From: p.cfg.Self(localAddr(conn))}, p.checkRoom()
	})
	switch {
	case err != nil:
		return err
	case !theirs.From.Addr.IsValid():
		return ErrVisitor
	}
	_, err = p.add(c, theirs, ring)
	return err
}

// describe returns the hello for a visitor.
func (p *Pool) describe() fleetmsg.Hello {
	members := p.cfg.Members()
	return fleetmsg.Hello{From: p.cfg.Self(netip.Addr{}), Members: len(members), Others: members[:min(len(members), fleetmsg.MaxOthers)]}
}

func (p *Pool) checkRoom() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.count >= MaxLinks {
		return errFull
	}
	return nil
}

// add makes a link of a channel whose handshake used the given keys.
func (p *Pool) add(c *channel, hello fleetmsg.Hello, used *keys.Ring) (*Link, error) {
	l, err := newLink(c, hello)
	if err != nil {
		return nil, err
	}
	if err := p.insert(l, used); err != nil {
		l.close()
		return nil, err
	}
	p.cfg.Linked(hello.From)
	return l, nil
}

func (p *Pool) insert(l *Link, used *keys.Ring) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.ctx.Err() != nil {
		return net.ErrClosed
	}
	if p.count >= MaxLinks {
		return errFull
	}
	member := l.Member()
	for _, old := range p.links[member.Addr] {
		if old.Member().ID != member.ID {
			old.close()
		}
	}
	// Both ends prefer a link that the lower ID has dialed, and then the newest.
	links, weAreLower := slices.Insert(p.links[member.Addr], 0, l), bytes.Compare(p.id[:], member.ID[:]) < 0
	rank := func(l *Link) int {
		if l.channel.dialed == weAreLower {
			return 0
		}
		return 1
	}
	slices.SortStableFunc(links, func(a, b *Link) int { return rank(a) - rank(b) })
	p.links[member.Addr] = links
	p.count++
	p.forgiveLocked(member.Addr)
	if used != p.ring {
		p.rekeyLocked(l)
	}
	p.running.Go(l.outbox.run)
	p.running.Go(func() { p.serve(l) })
	return nil
}

// serve accepts a link's streams until it closes.
func (p *Pool) serve(l *Link) {
	for {
		inner, err := l.session.AcceptStream()
		if err != nil {
			break
		}
		go p.dispatch(l.adopt(inner))
	}
	l.session.Close()
	p.mu.Lock()
	defer p.mu.Unlock()
	addr := l.Member().Addr
	p.count--
	p.links[addr] = slices.DeleteFunc(p.links[addr], func(other *Link) bool { return other == l })
	if len(p.links[addr]) == 0 {
		delete(p.links, addr)
	}
}

func (p *Pool) dispatch(s *Stream) {
	var purpose [1]byte
	switch _, err := io.ReadFull(s, purpose[:]); {
	case err != nil:
		s.Close()
	case fleetmsg.Purpose(purpose[0]) == fleetmsg.Rekey:
		s.link.receiveProofs(s)
		if !s.link.sharesKey(p.Keys()) {
			s.link.close()
		}
	default:
		p.cfg.Serve(fleetmsg.Purpose(purpose[0]), s)
	}
}

// Alive records gossip's word that a member is at an address. A link to another ID there is
// tested rather than closed, since the gossip may be the older news.
func (p *Pool) Alive(member meeting.Member) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.forgiveLocked(member.Addr)
	for _, l := range p.links[member.Addr] {
		switch {
		case l.Member().ID == member.ID:
			l.setMember(member)
		case p.ctx.Err() == nil:
			p.running.Go(func() {
				if _, err := l.session.Ping(); err != nil {
					l.close()
				}
			})
		}
	}
}

// Dead closes the links to a member, and fails those who wait for one.
func (p *Pool) Dead(member meeting.Member) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, l := range p.links[member.Addr] {
		if l.Member().ID == member.ID {
			l.close()
		}
	}
	if a := p.attempts[member.Addr]; a != nil {
		a.cancel(errors.New("it has been declared dead"))
	}
}

// Trim closes duplicate links, and those that are idle and either old or too many. It spares the standing ones.
func (p *Pool) Trim(now time.Time, standing func(netip.AddrPort) bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	type candidate struct {
		link *Link
		idle time.Duration
	}
	var candidates []candidate
	open := 0
	p.eachLocked(func(l *Link) {
		addr, idle := l.Member().Addr, l.idleFor(now)
		switch {
		case idle < grace:
		case l != p.findLocked(addr):
			l.close()
		case standing(addr):
		case l.channel.dialed && idle >= idleTimeout: // The other end's link may be a standing one of its own.
			l.close()
		default:
			candidates = append(candidates, candidate{l, idle})
		}
		if !l.isClosed() {
			open++
		}
	})
	slices.SortFunc(candidates, func(a, b candidate) int { return cmp.Compare(b.idle, a.idle) })
	for _, c := range candidates[:min(max(open-p.maxIdle, 0), len(candidates))] {
		c.link.close()
	}
	p.trimAttemptsLocked(now)
}
