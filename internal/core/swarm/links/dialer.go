package links

import (
	"net/netip"
	"time"

	"hither/internal/core/swarm/neighbour"
	"hither/internal/core/swarm/protocol"
)

const (
	// slowRound is the time between rounds of dialling in a swarm that has enough neighbours, and only looks
	// for cheaper ones. It also applies during a cool-down.
	slowRound = 3 * time.Second

	// CoolDown is how long a seed dials slowly after it has parted from another seed. When a swarm finishes,
	// every host loses its links at once. Each would otherwise dial all that it knows, only to find them
	// finished too.
	CoolDown = 10 * time.Second
	// CoolDownDials is the most dials in one round during that time.
	CoolDownDials = 2
)

// A Dialer decides when a swarm dials, and keeps its address book up to date with how each connection ends.
type Dialer struct {
	table *Table
	book  *neighbour.Book
	out   *protocol.Outbox

	nextRound     time.Duration // This is when the book may next have someone to dial.
	coolDownUntil time.Duration
	forgot        bool             // The book has been emptied at least once.
	links         []neighbour.Link // This is scratch space for Dial.
}

// NewDialer returns a dialer that fills the table from the book.
func NewDialer(table *Table, book *neighbour.Book, out *protocol.Outbox) *Dialer {
	return &Dialer{table: table, book: book, out: out}
}

// NextRound returns when Dial should next be called.
func (d *Dialer) NextRound() time.Duration { return d.nextRound }

// Dial runs one round of dialling. The dialer fills in the Links and the Room of the needs.
func (d *Dialer) Dial(now time.Duration, needs neighbour.Needs) {
	coolingDown := now < d.coolDownUntil
	needs.Room = d.table.policy.MaxPeers - d.table.open
	if coolingDown {
		needs.Room = min(needs.Room, CoolDownDials)
	}
	d.links = d.links[:0]
	for _, p := range d.table.peers {
		if !p.Closed && !p.IsOrigin() {
			d.links = append(d.links, neighbour.Link{Cost: p.At.Rank(), Tier: p.At.Tier, Random: p.random})
		}
	}
	needs.Links = d.links
	for _, addr := range d.book.Choose(now, needs) {
		d.out.Add(protocol.Dial).Addr = addr
	}
	d.nextRound = d.earliestRound(now)
	if !coolingDown {
		d.nextRound = max(d.nextRound, d.book.NextReady(now))
	}
}

// DialSoon brings the next round forward, because a link has been lost or an address has become worth trying.
func (d *Dialer) DialSoon(now time.Duration) { d.nextRound = min(d.nextRound, d.earliestRound(now)) }

func (d *Dialer) earliestRound(now time.Duration) time.Duration {
	if d.table.open >= d.table.policy.Neighbours || now < d.coolDownUntil {
		return now + slowRound
	}
	return now
}

// Found takes addresses at which peers are said to listen. It reports whether to call Dial at once.
func (d *Dialer) Found(now time.Duration, candidates []neighbour.Candidate) (dialNow bool) {
	for _, c := range candidates {
		d.book.Add(c.Addr, c.At)
	}
	if now < d.coolDownUntil {
		d.DialSoon(now)
		return false
	}
	return true
}

// Refer replaces the hosts that are dialled before all others. A private torrent takes only addresses that
// the book knows already.
func (d *Dialer) Refer(hosts []neighbour.Candidate, private bool) {
	d.book.Refer(hosts, !private)
	if len(hosts) > 0 {
		d.nextRound = 0
	}
}

// Starved asks the driver for more addresses, and makes the next round due, because no block is arriving. If
// the table is full and the book has other addresses, it returns an unused peer to close in their favour.
func (d *Dialer) Starved(now time.Duration) (victim *Peer) {
	d.out.Add(protocol.FindPeers)
	d.nextRound = 0
	if d.table.Full() && d.book.Len() > d.table.open {
		return d.table.longestUnused(now)
	}
	return nil
}

// RecallSeeds ends a cool-down, and lets the seeds that we have parted from be dialled at once. It is for a
// swarm that had no use for them, and now wants more pieces.
func (d *Dialer) RecallSeeds() {
	d.coolDownUntil = 0
	d.book.RecallSeeds()
}

// Forget empties the book.
func (d *Dialer) Forget() {
	d.book.Clear()
	d.forgot = true
}

// Forgotten reports whether a newcomer answers a dial that was under way when its address was forgotten.
func (d *Dialer) Forgotten(p *Peer) bool { return d.forgot && p.outgoing && !d.book.Knows(p.Addr) }

// Connected records where a peer listens, so that it is not dialled while it is connected. We know that for a
// peer that we have dialled. For any other we need the port from its greeting, where 0 means that it gave none.
func (d *Dialer) Connected(p *Peer, port uint16) {
	switch {
	case p.outgoing:
		p.Listens = p.Addr
	case port != 0:
		p.Listens = netip.AddrPortFrom(p.Addr.Addr(), port)
	default:
		return
	}
	p.random = d.book.Connected(p.Listens, p.At)
}

// Failed records that a dial did not reach a handshake.
func (d *Dialer) Failed(now time.Duration, addr netip.AddrPort) {
	d.book.Failed(now, addr)
	d.DialSoon(now)
}

// Refused records that we have not admitted a newcomer. If we dialled it and found ourselves or a banned peer,
// its address is never dialled again.
func (d *Dialer) Refused(now time.Duration, p *Peer, reason protocol.Reason) {
	switch {
	case !p.outgoing:
	case reason == protocol.Ourselves || reason == protocol.BadData:
		d.book.Ban(p.Addr)
	default:
		d.book.Failed(now, p.Addr)
	}
	d.DialSoon(now)
}

// Closed takes a peer that has closed, and that the table no longer counts. It needs to know whether the peer
// was a seed, and whether we are complete.
func (d *Dialer) Closed(now time.Duration, p *Peer, seed, complete bool) {
	if seed && complete {
		d.coolDownUntil = now + CoolDown
	}
	d.DialSoon(now)
	if p.Listens.IsValid() {
		d.book.Closed(now, p.Listens, p.MovedData, seed)
	}
}
