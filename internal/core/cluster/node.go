// Package cluster finds published content at the nearest peers that hold it. It follows
// Okubo and Ueda, "Peer-to-Peer contents delivery system considering network distance".
//
// A peer has a path in each of two binary trees, and every prefix of a path is a cluster.
//
//   - In the tree of distances, near peers share a long prefix. A search for popular content
//     starts in the peer's bottom cluster, and works upward.
//   - In the tree of trends, paths are random. An element is a word, tag or type of some
//     content. The few peers whose paths are closest to its hash are its keepers, and keep a
//     roster of the peers that have such content. A search for rare content asks those peers.
//
// Whoever searches asks every peer itself. So nothing is forwarded, and every distance is the
// searcher's own measurement.
//
// A [Node] has no socket and no clock. Its methods take the time since any fixed moment.
// After each call, the caller empties the [Outbox] and arranges for Tick to be called at the
// time that Wake returns.
package cluster

import (
	"math/rand/v2"
	"net/netip"
	"time"

	"hither/internal/core/place"
)

// Config describes a node.
type Config struct {
	Policy
	// Rank is lower for a peer that started earlier. No two peers may have the same rank.
	Rank uint64
	// ReadOnly makes the node only search. It answers no requests, and asks for no place in a table.
	ReadOnly bool
	// Reaches reports whether a packet can be sent to an address. If it is nil, any will do.
	Reaches func(netip.Addr) bool
	// Out collects what the node sends and finds. Nodes that take turns may share one.
	Out *Outbox
}

// A Node is one peer's part in the clusters. It is not safe for concurrent use.
type Node struct {
	env env

	routing routing // It holds our paths, and the peers that we know.
	library library // It holds what we publish.
	rosters rosters // They hold what we keep for other peers.
	demand  demand  // It holds what other peers have searched for.

	rpc      rpc
	joiner   joiner
	enroller enroller
	searcher searcher
	server   server
}

// New returns a node that knows no other. Its nonces and tokens come from rng, which must
// therefore be unpredictable on a real network.
func New(now time.Duration, cfg Config, rng *rand.Rand) *Node {
	n := &Node{env: env{Config: cfg, now: now, rng: rng}}
	e, r := &n.env, &n.routing
	n.server = server{env: e, routing: r, rpc: &n.rpc, library: &n.library, rosters: &n.rosters, demand: &n.demand, tokens: tokens{rng.Uint64()}}
	n.routing = newRouting(e)
	n.rpc = rpc{env: e, self: r.self, onAnswered: n.peerAnswered, onSilent: n.peerSilent}
	n.enroller = enroller{env: e, routing: r, rpc: &n.rpc, library: &n.library, due: never}
	n.joiner = joiner{env: e, routing: r, rpc: &n.rpc, onMoved: n.enroller.pathChanged, onDone: n.enroller.plan, schedule: schedule{due: never}}
	n.searcher = searcher{env: e, routing: r, rpc: &n.rpc, library: &n.library, rosters: &n.rosters, demand: &n.demand}
	return n
}

// Meet pings an address where a member may be. The first member that answers makes the node join.
func (n *Node) Meet(now time.Duration, addr netip.AddrPort) {
	n.env.now = now
	if n.env.mayContact(addr, addr.Addr()) && n.routing.tables[Distances].find(addr) < 0 {
		n.rpc.verify(addr)
	}
}

// Relocate sets the place that the node tells to those who find its content.
func (n *Node) Relocate(site place.Place) { n.server.site = site }

// Publish offers a valid item, which we serve at the given port.
func (n *Node) Publish(now time.Duration, item Item, port uint16) {
	n.env.now = now
	n.library.add(item, port)
	n.enroller.libraryChanged()
}

// Withdraw stops offering an item, at once.
func (n *Node) Withdraw(now time.Duration, hash [20]byte) {
	n.env.now = now
	n.library.remove(hash)
	n.enroller.libraryChanged()
}

// Search looks for the items that have all the words of a valid query. If the node is joining
// for the first time, the search waits for that.
func (n *Node) Search(now time.Duration, query string, mode Mode) SearchID {
	n.env.now = now
	return n.searcher.add(query, mode)
}

// Cancel ends a search with what it has found so far.
func (n *Node) Cancel(id SearchID) { n.searcher.cancel(id) }

// Receive takes a message from another node. If the metric is Hops, hops is the number of
// routers that the message passed. The node keeps no reference to m, except to its strings and tags.
func (n *Node) Receive(now time.Duration, from netip.AddrPort, hops int, m *Message) {
	n.env.now = now
	m.From.Paths[Distances] = m.From.Paths[Distances].upTo(n.env.Depth)
	switch {
	case m.Reply:
		n.rpc.receiveReply(from, hops, m)
		n.searcher.startWaiting()
	case !n.env.ReadOnly && n.env.mayContact(from, from.Addr()):
		n.server.serve(from, m)
	}
}

// Wake returns the time at which Tick is next due.
func (n *Node) Wake() time.Duration { return min(n.enroller.due, n.joiner.nextDue(), n.rpc.nextDue()) }

// Tick does whatever is due.
func (n *Node) Tick(now time.Duration) {
	n.env.now = now
	n.rpc.expire()
	n.searcher.startWaiting()
	if now >= n.joiner.nextDue() {
		n.rosters.expire(now)
		n.joiner.join()
	}
	if now >= n.enroller.due {
		n.enroller.run()
	}
}

// peerAnswered records a peer, and joins or enrols again if that peer calls for it.
func (n *Node) peerAnswered(p *peer) {
	r, wasAlone := &n.routing, n.routing.isAlone()
	if r.add(p) {
		n.enroller.peerAdded(r.tables[Trends].contact(p))
	}
	if placement := r.placement(); wasAlone || placement.callsForMove(p, r.tables[Distances].peers) {
		n.joiner.schedule.runSoon(n.env.now)
	}
}

// peerSilent forgets a peer, and joins again if that leaves a gap in a table.
func (n *Node) peerSilent(addr netip.AddrPort) {
	if n.routing.remove(addr) {
		n.joiner.schedule.runSoon(n.env.now)
	}
}
