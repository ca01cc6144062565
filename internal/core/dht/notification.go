package dht

import (
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/index"
)

// This file lets the proactive cache use the node's socket and its network's DHT. The node
// carries the cache's messages as notifications, and does not read them.

// A Notification is a query that gets no reply.
type Notification struct {
	From netip.AddrPort // It may be forged.
	// Mate says that the sender is a member of our network's DHT, as far as we can tell.
	Mate bool
	Body string
}

// MayName reports whether we may contact an address that the sender has named.
func (l *Notification) MayName(addr netip.AddrPort) bool { return mayContact(addr, l.From.Addr()) }

// Subscribe begins the task whose findings are the notifications that arrive.
func (n *Node) Subscribe() Task {
	n.subscriber = n.tasks.newID()
	return n.subscriber
}

// Send sends a notification, if the node has the IP version of the address.
func (n *Node) Send(to netip.AddrPort, body string) {
	if o := n.routing.overlay(Mainline, familyOf(to.Addr())); o != nil {
		p := n.env.out.add(to)
		p.Method, p.Transaction, p.Body = Notify, Opaque{size: 1}, body
		p.Sender, p.Hither, p.Home = o.table.self, true, n.proximity.localRealm
	}
}

func (n *Node) receiveNotification(from netip.AddrPort, m *Message) {
	o := n.routing.overlay(n.proximity.localRealm, familyOf(from.Addr()))
	if o != nil && n.proximity.hasLocalDHT() && n.subscriber != 0 {
		mate := m.Home == o.realm && o.admits(n.proximity.locate(o, from.Addr()))
		n.env.out.report(Finding{Task: n.subscriber, Notification: &Notification{from, mate, m.Body}})
	}
}

// Network returns the name of the network whose DHT the node is in, or "" if it is in none.
func (n *Node) Network() string {
	if !n.proximity.hasLocalDHT() {
		return ""
	}
	return n.proximity.home.Site.Network
}

// Mates returns our contacts in our network's DHT that answered their last query.
func (n *Node) Mates() (mates []netip.AddrPort) {
	if o := n.routing.local(); o != nil {
		for e := range o.table.all() {
			if !e.failed {
				mates = append(mates, e.Addr)
			}
		}
	}
	return mates
}

// Closest finds the count members of our network's DHT that are closest to a hash, at most one
// on each host. It reports them as the Providers of a Finding, in which the zero address stands
// for ourselves. To other nodes the lookup looks like any search for that torrent.
func (n *Node) Closest(now time.Duration, hash ID, count int) Task {
	n.env.now = now
	id, o := n.tasks.newID(), n.routing.local()
	if o == nil {
		n.env.out.report(Finding{Task: id, Done: true})
		return id
	}
	l := n.lookups.new(o, GetPeers, hash)
	l.onEnd = func() {
		l.shortlist.insert(candidate{distance: o.table.self.distance(&hash), state: answered})
		var closest []Provider
		for _, c := range l.shortlist.candidates {
			onSameHost := func(p Provider) bool { return hostOf(p.Addr.Addr()) == hostOf(c.Addr.Addr()) }
			if c.state == answered && !c.invalidID() && len(closest) < count && !slices.ContainsFunc(closest, onSameHost) {
				closest = append(closest, Provider{Addr: c.Addr})
			}
		}
		n.env.out.report(Finding{Task: id, Providers: closest})
		n.env.out.report(Finding{Task: id, Done: true})
	}
	l.start(nil)
	return id
}

// Hosts counts the hosts that have announced a torrent to us in our network's DHT, as
// [index.Index.Hosts] does. It counts this host too, if we serve the torrent.
func (n *Node) Hosts(hash ID) (seeds, leechers int) {
	if x := n.storage.providers.holding(Local, hash); x != nil {
		seeds, leechers = x.Hosts(index.Hash(hash), n.Network())
	}
	switch own, served := n.tasks.served(hash); {
	case !served:
	case own.Seed:
		seeds++
	default:
		leechers++
	}
	return seeds, leechers
}
