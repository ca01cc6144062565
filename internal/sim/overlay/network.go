// Package overlay drives nodes of the product's DHT, and of its clusters, over a simulated
// internet, as package mainline does over a real one. One seed always gives the same run.
//
// A run has a fixed number of slots, each at its own location. One peer at a time fills a slot,
// and a newcomer takes over when that peer leaves.
package overlay

import (
	"context"
	"math"
	"math/rand/v2"
	"net/netip"
	"time"

	"hither/internal/core/place"
)

const (
	// The time that a peer stays has a Weibull distribution, as Steiner, En-Najjary and Biersack
	// measured in "A Global View of KAD".
	stayScale = 169.5 * float64(time.Minute)
	stayShape = 0.615

	// A packet is lost with the chance loss. On average, its delay grows by the share jitter.
	loss, jitter = 0.005, 0.05

	// never is the time of an alarm that is not set.
	never time.Duration = math.MaxInt64
)

// A slotID is the index of a slot.
type slotID int32

// addr returns the address of one peer in a slot. Each slot has a subnet of its own. The subnet
// is a private one, because BEP 42 would tie a node's ID to a public address.
func (id slotID) addr(port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, byte(id >> 8), byte(id), 1}), port)
}

func slotOf(addr netip.Addr) slotID {
	ip := addr.As4()
	return slotID(ip[1])<<8 | slotID(ip[2])
}

type slot struct {
	location
	port   uint16        // Each newcomer takes the next port, which tells it from earlier peers.
	wakeAt time.Duration // The peer's alarm is set for this time.
}

// A protocol is the peers of one experiment, which exchange messages of type M. The network calls
// it for each event, but not for those of a peer that has left.
type protocol[M any] interface {
	// Join puts a newcomer in a slot. The peer that was there leaves without a word.
	Join(id slotID)
	Receive(id slotID, from netip.AddrPort, message *M)
	// Tick is called when the peer's alarm goes off.
	Tick(id slotID)
	// Search is called when a time that was given to searchAt has come.
	Search(id slotID)
	// Flush follows each of the other calls. It carries out what the slot's node has asked for.
	Flush(id slotID)
}

type packet[M any] struct {
	from    netip.AddrPort
	message M
}

// A network keeps the time of a run, and carries messages of type M between its slots.
type network[M any] struct {
	underlay *Underlay
	rng      *rand.Rand
	now      time.Duration
	setup    time.Duration // The slots get their first peers during this time, one after another.
	slots    []slot
	isps     []place.Place // It is indexed by location.isp.

	// Deliveries are far more frequent than timers, and far nearer in time. They have a heap of
	// their own, which the timers would make deeper.
	deliveries, timers queue
	packets            []packet[M]
	free               []int32  // These indexes of packets are not in use.
	calls              []func() // These were given to callAt.
}

func newNetwork[M any](underlay *Underlay, peers int, setup time.Duration, seed uint64) *network[M] {
	n := &network[M]{underlay: underlay, rng: rand.New(rand.NewPCG(seed, 0)), setup: setup}
	var drawLocation func() location
	drawLocation, n.isps = underlay.locations(n.rng)
	for id := range slotID(peers) {
		n.slots = append(n.slots, slot{location: drawLocation()})
		n.timers.push(event{at: setup / time.Duration(peers) * time.Duration(id), slot: id, kind: joinEvent})
	}
	return n
}

// run handles events until the time end. It tells progress how far it is.
func (n *network[M]) run(ctx context.Context, p protocol[M], end time.Duration, progress func(float64)) error {
	for reportAt := time.Duration(0); n.now < end; {
		next := &n.timers
		if len(n.deliveries) > 0 && n.deliveries[0].at < n.timers[0].at {
			next = &n.deliveries
		}
		n.handle(p, next.pop())
		if n.now < reportAt {
			continue
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		reportAt += time.Minute
		progress(float64(n.now) / float64(end))
	}
	return nil
}

func (n *network[M]) handle(p protocol[M], e event) {
	n.now = e.at
	s := &n.slots[e.slot]
	switch {
	case e.kind == callEvent:
		n.calls[e.index]()
		return
	case e.kind == joinEvent:
		s.port, s.wakeAt = s.port+1, never
		p.Join(e.slot)
	case e.kind == deliveryEvent:
		if in := &n.packets[e.index]; e.port == s.port {
			p.Receive(e.slot, in.from, &in.message)
		}
		n.free = append(n.free, e.index)
	case e.port != s.port: // The peer has left.
		return
	case e.kind == searchEvent:
		p.Search(e.slot)
	case e.at == s.wakeAt:
		s.wakeAt = never
		p.Tick(e.slot)
	default: // An earlier alarm has replaced this one.
		return
	}
	p.Flush(e.slot)
}

// addr returns the address of the peer that is in a slot now.
func (n *network[M]) addr(id slotID) netip.AddrPort { return id.addr(n.slots[id].port) }

func (n *network[M]) location(id slotID) *location { return &n.slots[id].location }

// send starts a packet on its way, and returns its message for the caller to fill in at once.
// The message is reused, and still has an earlier packet's content.
// If the packet is lost, send returns nil.
func (n *network[M]) send(from slotID, to netip.AddrPort) *M {
	if n.rng.Float64() < loss {
		return nil
	}
	if len(n.free) == 0 {
		n.free, n.packets = append(n.free, int32(len(n.packets))), append(n.packets, packet[M]{})
	}
	index := n.free[len(n.free)-1]
	n.free = n.free[:len(n.free)-1]
	n.packets[index].from = n.addr(from)

	receiver := slotOf(to.Addr())
	roundTrip := n.underlay.roundTrip(n.location(from), n.location(receiver))
	delay := time.Duration(float64(roundTrip) / 2 * (1 + jitter*n.rng.ExpFloat64()))
	n.deliveries.push(event{at: n.now + delay, slot: receiver, port: to.Port(), index: index, kind: deliveryEvent})
	return &n.packets[index].message
}

// setAlarm has a peer's Tick called at the given time, unless its alarm is set for an earlier one.
func (n *network[M]) setAlarm(id slotID, at time.Duration) {
	at = max(at, n.now)
	if s := &n.slots[id]; at < s.wakeAt {
		s.wakeAt = at
		n.timers.push(event{at: at, slot: id, port: s.port, kind: alarmEvent})
	}
}

// searchAt has a peer's Search called at the given time.
func (n *network[M]) searchAt(id slotID, at time.Duration) {
	n.timers.push(event{at: at, slot: id, port: n.slots[id].port, kind: searchEvent})
}

// callAt has do called at the given time.
func (n *network[M]) callAt(at time.Duration, do func()) {
	n.timers.push(event{at: at, index: int32(len(n.calls)), kind: callEvent})
	n.calls = append(n.calls, do)
}

// planDeparture draws the time at which a newcomer replaces a peer. Nobody leaves during the setup.
func (n *network[M]) planDeparture(id slotID) {
	stay := time.Duration(stayScale * math.Pow(n.rng.ExpFloat64(), 1/stayShape))
	n.timers.push(event{at: max(n.now, n.setup) + stay, slot: id, kind: joinEvent})
}
