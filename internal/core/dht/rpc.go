package dht

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/place"
)

// A query of a lookup is late once it has taken three times its expected round trip, within
// these bounds.
const minLateAfter, maxLateAfter = 150 * time.Millisecond, time.Second

// rpc sends messages, and hands each reply or timeout to whoever sent the query. Every reply
// also updates the routing tables.
type rpc struct {
	env         *env
	proximity   *proximity
	routing     *routing
	maintenance *alarm

	transactions
	lastReplyAt time.Duration
	// typicalRTT is a moving average for each tier. It stands in for the round trip to a node
	// that has no coordinate.
	typicalRTT [place.Tiers]time.Duration
}

// newPacket adds a packet to the outbox, with the fields that all our queries and replies have.
func (r *rpc) newPacket(to netip.AddrPort, kind Kind, o *overlay) *Packet {
	p := r.env.out.add(to)
	p.Kind, p.Sender, p.Realm = kind, o.table.self, o.realm
	p.Hither, p.Coord, p.Home = r.env.extended(), r.proximity.coord, r.proximity.localRealm
	return p
}

// ask sends a query. The caller adds the method's arguments to the packet.
func (r *rpc) ask(q query, method Method) *Packet {
	now := r.env.now
	q.transaction, q.sent, q.due = r.env.rng.Uint32(), now, now+queryTimeout
	if q.lookup != nil {
		q.due = now + min(max(3*r.expectedRTT(&q), minLateAfter), maxLateAfter)
	}
	r.add(&q)
	p := r.newPacket(q.to.Addr, Query, q.overlay)
	p.Method, p.ReadOnly, p.Transaction.size = method, r.env.ReadOnly, transactionSize
	be.PutUint32(p.Transaction.data[:], q.transaction)
	if r.proximity.hasLocalDHT() && q.overlay.realm == r.proximity.localRealm && (method == GetPeers || method == AnnouncePeer) {
		p.Site = r.proximity.home.Site
	}
	return p
}

// pingAddr pings a node whose ID we do not know.
func (r *rpc) pingAddr(o *overlay, addr netip.AddrPort) {
	r.ask(query{overlay: o, to: Contact{Addr: addr}, idUnknown: true}, Ping)
}

func (r *rpc) expectedRTT(q *query) time.Duration {
	if q.idUnknown {
		return maxLateAfter
	}
	if e := q.overlay.table.find(&q.to.ID, q.to.Addr); e != nil {
		return e.rtt
	}
	if rtt, known := r.proximity.predictRTT(&q.to.Coord); known {
		return rtt
	}
	return cmp.Or(r.typicalRTT[q.cost.tier()], maxLateAfter)
}

// receiveReply takes a reply or an error, and reports whether it was a good reply to a query
// of ours. One that matches no query changes nothing.
func (r *rpc) receiveReply(from netip.AddrPort, m *Message) bool {
	i := r.find(from, m.Transaction.Bytes())
	if i < 0 {
		return false
	}
	q := r.finish(i)
	if m.Kind == Failure || m.Realm != q.overlay.realm || m.Sender == q.overlay.table.self {
		r.fail(&q)
		return false
	}
	now := r.env.now
	rtt := now - q.sent
	r.lastReplyAt = now
	if q.lookup != nil && !q.idUnknown {
		typical := &r.typicalRTT[q.cost.tier()]
		*typical = cmp.Or(*typical, rtt)
		*typical += (rtt - *typical) / 8
	}
	r.proximity.observeRTT(&m.Coord, rtt)
	if !q.idUnknown && q.to.ID != m.Sender { // Another node has taken over the address.
		q.overlay.table.fail(&q.to.ID, from, now, now)
	}
	r.routing.noteReply(from, m, rtt)
	switch {
	case q.lookup != nil:
		q.lookup.handleReply(&q, m)
	case q.onReply != nil:
		q.onReply(m)
	default:
		r.routing.noteNamed(q.overlay, from.Addr(), m.Nodes)
	}
	return true
}

// expire deals with the queries that have become late, or have timed out.
func (r *rpc) expire() {
	for i := 0; i < len(r.queries); {
		switch q := &r.queries[i]; {
		case q.due > r.env.now:
			i++
		case q.lookup != nil && !q.late:
			q.late, q.due = true, q.sent+queryTimeout
			q.lookup.handleLate(q.to.Addr)
		default:
			q := r.finish(i)
			r.fail(&q)
		}
	}
}

// finish removes a query. Maintenance may be waiting for room, so it is woken once half of
// its allowance is free again.
func (r *rpc) finish(i int) query {
	q := r.remove(i)
	if !q.forTask && r.forMaintenance() == maxMaintenanceQueries/2 {
		r.maintenance.setBy(r.env.now + maintenanceDelay)
	}
	return q
}

func (r *rpc) fail(q *query) {
	switch o := q.overlay; {
	case !q.idUnknown:
		o.table.fail(&q.to.ID, q.to.Addr, r.env.now, r.lastReplyAt)
	case o.realm != Mainline: // Its rendezvous supplies new bootstrap addresses. The Mainline has only the configured ones.
		o.bootstrap = slices.DeleteFunc(o.bootstrap, func(addr netip.AddrPort) bool { return addr == q.to.Addr })
	}
	switch {
	case q.lookup != nil:
		q.lookup.handleFailure(q)
	case q.onReply != nil:
		q.onReply(nil)
	}
}
