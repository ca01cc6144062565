package dht

import (
	"net/netip"
	"slices"
	"time"
)

// maintenanceDelay is how long maintenance waits once there is something for it to do, so
// that one run deals with all that a burst of messages brings.
const maintenanceDelay = time.Second

// routing holds the overlays, and keeps their routing tables in step with what other nodes
// say and do. It sends nothing.
type routing struct {
	env         *env
	proximity   *proximity
	maintenance *alarm

	id       ID // Each table uses this ID, as BEP 42 adapts it to our address.
	families [families]bool
	overlays []*overlay
	routers  []netip.AddrPort // They are public bootstrap nodes, which stay out of the tables.
}

// open adds a realm in each IP version that we have, and returns the new overlays.
func (r *routing) open(realm Realm, network string, member bool) []*overlay {
	before := len(r.overlays)
	for f := range families {
		if r.families[f] {
			o := &overlay{realm: realm, family: f, network: network, member: member}
			o.table = table{self: r.id.adaptedTo(r.proximity.home.Addrs[f]), k: r.env.K, preferCheap: r.env.Neighbours}
			r.overlays = append(r.overlays, o)
			r.joinNow(o)
		}
	}
	return r.overlays[before:]
}

// closeNetworks leaves the DHTs of our network and of its allies.
func (r *routing) closeNetworks() {
	r.overlays = slices.DeleteFunc(r.overlays, func(o *overlay) bool { return o.network != "" })
}

// overlay returns nil if we take no part in that realm in that IP version.
func (r *routing) overlay(realm Realm, f family) *overlay {
	for _, o := range r.overlays {
		if o.realm == realm && o.family == f {
			return o
		}
	}
	return nil
}

// local returns our network's DHT, or nil if we know no other member of it. It picks one IP
// version, so that no host is counted twice.
func (r *routing) local() *overlay {
	for f := range families {
		if o := r.overlay(r.proximity.localRealm, f); o != nil && r.proximity.hasLocalDHT() && o.table.size > 0 {
			return o
		}
	}
	return nil
}

// joinNow has the maintainer look up our own ID in o as soon as it can.
func (r *routing) joinNow(o *overlay) {
	o.joinSchedule.runNow(r.env.now)
	r.maintenance.setBy(r.env.now)
}

// addRouter keeps addr out of the tables. It removes the router from any table that was
// restored from an earlier run.
func (r *routing) addRouter(addr netip.AddrPort) {
	if !slices.Contains(r.routers, addr) {
		r.routers = appendBounded(r.routers, addr)
	}
	for _, o := range r.overlays {
		o.table.filter(func(e *entry) bool { return e.Addr != addr })
	}
}

// relocate adapts our IDs to our current addresses, and works out the cost of every contact again.
func (r *routing) relocate() {
	for _, o := range r.overlays {
		if id := r.id.adaptedTo(r.proximity.home.Addrs[o.family]); id != o.table.self {
			o.table.changeID(id)
			r.joinNow(o)
		}
		o.table.filter(func(e *entry) bool {
			at := r.proximity.locate(o, e.Addr.Addr())
			e.tier, e.cost = at.Tier, r.proximity.cost(at.Tier, e.rtt, e.ID.validFor(e.Addr.Addr()))
			return o.admits(at)
		})
	}
}

// noteReply offers a node that has answered a query to every table in which it belongs.
func (r *routing) noteReply(from netip.AddrPort, m *Message, rtt time.Duration) {
	now := r.env.now
	for _, o := range r.overlays {
		if o.family != familyOf(from.Addr()) {
			continue
		}
		t, validID := &o.table, m.Sender.validFor(from.Addr())
		switch e := t.find(&m.Sender, from); {
		case !o.claimedBy(m):
			if e != nil { // The node has left this DHT.
				t.fail(&m.Sender, from, now, now)
			}
		case e != nil:
			e.Coord, e.failed, e.checking, e.seen = m.Coord, false, false, now
			e.rtt += (rtt - e.rtt) / 4
			e.cost = r.proximity.cost(e.tier, e.rtt, validID)
			t.updateThreshold(t.bucket(&e.ID))
		default:
			at, before := r.proximity.locate(o, from.Addr()), t.size
			if o.admits(at) && !slices.Contains(r.routers, from) {
				t.insert(&entry{
					Contact: Contact{m.Sender, from, m.Coord}, cost: r.proximity.cost(at.Tier, rtt, validID),
					tier: at.Tier, hither: m.Hither, rtt: rtt, seen: now,
				})
			} else if b := t.bucket(&m.Sender); b != nil {
				b.removeReplacement(&m.Sender)
			}
			if t.size > before && (o.isSmall() || before == 0) {
				o.tableGrew = true
				r.maintenance.setBy(now)
			}
		}
	}
}

// noteQuery takes note of a node that has sent us a query. Its address may be forged or behind
// NAT, so it only becomes a replacement. If a bucket has room for the node and mayPing is set,
// noteQuery returns that bucket's overlay, in which the caller must ping the node.
func (r *routing) noteQuery(sender *Contact, m *Message, mayPing bool) (pingIn *overlay) {
	for _, o := range r.overlays {
		if o.family != familyOf(sender.Addr.Addr()) || !o.member || !o.claimedBy(m) {
			continue
		}
		if e := o.table.find(&sender.ID, sender.Addr); e != nil {
			if !e.failed {
				e.seen = r.env.now
			}
			continue
		}
		b := o.table.bucket(&sender.ID)
		if b == nil || b.isClosed() {
			continue
		}
		estimate, admitted := r.proximity.estimate(o, sender)
		if !admitted {
			continue
		}
		if e := o.table.addReplacement(sender, estimate); e != nil && b.hasRoom() && pingIn == nil && mayPing {
			e.checking, pingIn = true, o
		}
	}
	return pingIn
}

// noteNamed takes note of the nodes that the host at namedBy has listed in a reply.
func (r *routing) noteNamed(o *overlay, namedBy netip.Addr, nodes []Contact) {
	for i := range nodes[:min(len(nodes), 2*r.env.K)] {
		c := &nodes[i]
		if b := o.table.bucket(&c.ID); b != nil && !b.isClosed() && familyOf(c.Addr.Addr()) == o.family && mayContact(c.Addr, namedBy) {
			if estimate, admitted := r.proximity.estimate(o, c); admitted {
				r.addReplacement(o, c, estimate)
			}
		}
	}
}

// addReplacement notes a node that has not answered us yet. If its bucket has room, the
// maintainer will soon ask it.
func (r *routing) addReplacement(o *overlay, c *Contact, estimate cost) {
	if o.table.addReplacement(c, estimate) != nil && o.member && o.table.bucket(&c.ID).hasRoom() {
		r.maintenance.setBy(r.env.now + maintenanceDelay)
	}
}
