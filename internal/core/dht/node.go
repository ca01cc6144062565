// Package dht is a node of the Mainline DHT (BEP 5, 32, 42, 43) that prefers nearby nodes.
//
// It keeps the cheapest contacts and asks the cheapest candidates first, as in Kaune and
// others, "Embracing the Peer Next Door: Proximity in Kademlia". On the same socket it is a
// member of its own network's DHT, and searches that first, as in Ciminiera and others,
// "Design and implementation of locality-aware P2P system". A [Realm] names each such DHT.
//
// A [Node] has no socket and no clock. Its methods take the time since any fixed moment.
// After each call, the caller empties the [Outbox] and arranges for Tick to be called at the
// time that Wake returns.
//
// A Node is made of these parts, each of which uses only those above it in the list:
//
//   - proximity knows where we are, and what it costs to ask another node.
//   - routing holds an overlay, with its routing table, for each DHT.
//   - rpc sends queries, and matches replies and timeouts to its transactions.
//   - storage holds the providers and names that other nodes store with us.
//   - lookups are Kademlia's iterative lookups, each with its shortlist.
//   - the maintainer joins the DHTs and refreshes their buckets.
//   - the taskSet holds what the caller has asked for.
//   - the scheduler decides when searches and publications may start.
//   - the republisher and the runner carry them out.
//   - the server answers other nodes' queries, and issues their tokens.
package dht

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/keyword"
	"hither/internal/core/vivaldi"
)

// A Node takes part in several DHTs through one socket. It is not safe for concurrent use.
type Node struct {
	env         env
	maintenance alarm

	proximity   proximity
	routing     routing
	rpc         rpc
	storage     storage
	lookups     lookups
	maintainer  maintainer
	tasks       taskSet
	scheduler   scheduler
	republisher republisher
	runner      runner
	server      server

	subscriber Task // It receives the notifications, and is zero if no task does.
}

// New returns a node that knows no other. Its transaction IDs and tokens come from rng, which
// must therefore be unpredictable on a real network.
func New(now time.Duration, cfg Config, rng *rand.Rand) *Node {
	if cfg.ID == (ID{}) {
		cfg.ID = randomID(rng)
	}
	n := &Node{env: env{Policy: cfg.Policy, now: now, rng: rng, out: cfg.Out}, maintenance: alarm{now}}
	e := &n.env
	n.proximity = proximity{env: e, locator: cfg.Locator, home: cfg.Home}
	n.routing = routing{env: e, proximity: &n.proximity, maintenance: &n.maintenance, id: cfg.ID, families: cfg.Speaks}
	n.rpc = rpc{env: e, proximity: &n.proximity, routing: &n.routing, maintenance: &n.maintenance}
	n.storage = storage{env: e, proximity: &n.proximity}
	n.lookups = lookups{env: e, proximity: &n.proximity, routing: &n.routing, rpc: &n.rpc, storage: &n.storage}
	n.maintainer = maintainer{env: e, routing: &n.routing, rpc: &n.rpc, lookups: &n.lookups, alarm: &n.maintenance}
	n.tasks = newTaskSet(cfg.Out)
	n.scheduler = scheduler{env: e, routing: &n.routing}
	n.republisher = republisher{env: e, routing: &n.routing, storage: &n.storage, scheduler: &n.scheduler}
	n.runner = runner{
		env: e, routing: &n.routing, lookups: &n.lookups, maintainer: &n.maintainer,
		tasks: &n.tasks, scheduler: &n.scheduler, republisher: &n.republisher,
	}
	n.server = server{
		env: e, proximity: &n.proximity, routing: &n.routing, rpc: &n.rpc, storage: &n.storage,
		tasks: &n.tasks, tokens: tokens{secret: randomID(rng)},
	}
	if cfg.Vivaldi {
		n.proximity.coord = vivaldi.Origin()
	}
	n.routing.open(Mainline, "", !cfg.ReadOnly)
	if cfg.Keywords {
		n.routing.open(Everyone, "", !cfg.ReadOnly)
	}
	n.Relocate(now, cfg.Home)
	return n
}

// ID returns the value for Config.ID in a later run.
func (n *Node) ID() ID { return n.routing.id }

// Relocate tells the node where it is now. The node also asks its Locator again where all its
// contacts are. If it is in another network than before, it moves to that network's DHT.
func (n *Node) Relocate(now time.Duration, home Home) {
	n.env.now = now
	before := n.proximity.localRealm
	n.proximity.setHome(home)
	if n.proximity.localRealm != before {
		n.changeNetwork()
	}
	n.routing.relocate()
}

// changeNetwork leaves the DHTs of our former network and of its allies, and joins that of our
// current network, if we have one.
func (n *Node) changeNetwork() {
	n.routing.closeNetworks()
	n.storage.providers.clear(Local)
	tasks := n.tasks.sorted()
	for _, t := range tasks {
		t.publications = slices.DeleteFunc(t.publications, func(p *publication) bool { return p.overlay.network != "" })
	}
	if !n.proximity.hasLocalDHT() {
		return
	}
	for _, o := range n.routing.open(n.proximity.localRealm, n.proximity.home.Site.Network, !n.env.ReadOnly) {
		for _, t := range tasks {
			n.republisher.addPublications(t, o)
		}
	}
}

// Bootstrap names nodes to start from. They are asked again whenever we have few contacts.
func (n *Node) Bootstrap(now time.Duration, addrs []netip.AddrPort) {
	n.env.now = now
	for _, addr := range addrs {
		if o := n.routing.overlay(Mainline, familyOf(addr.Addr())); o != nil && o.addBootstrap(addr) {
			n.routing.joinNow(o)
		}
	}
}

// AddRouters is Bootstrap for public routers. Those only introduce newcomers, so they are kept out
// of the routing table, from which we would pass them on to others (BEP 5).
func (n *Node) AddRouters(now time.Duration, addrs []netip.AddrPort) {
	for _, addr := range addrs {
		n.routing.addRouter(addr)
	}
	n.Bootstrap(now, addrs)
}

// Meet pings a node that a BitTorrent peer has named, unless we have enough contacts already.
func (n *Node) Meet(now time.Duration, addr netip.AddrPort) {
	n.env.now = now
	if o := n.routing.overlay(Mainline, familyOf(addr.Addr())); o != nil && o.table.size < 4*n.env.K && n.rpc.mayMaintain() {
		n.rpc.pingAddr(o, addr)
	}
}

// A Known is a contact that is saved between runs.
type Known struct {
	Realm Realm
	ID    ID
	Addr  netip.AddrPort
}

// Known returns the contacts in all the routing tables.
func (n *Node) Known() (known []Known) {
	for _, o := range n.routing.overlays {
		for e := range o.table.all() {
			known = append(known, Known{o.realm, e.ID, e.Addr})
		}
	}
	return known
}

// Restore takes the contacts of an earlier run. Each must answer again to enter a routing table.
func (n *Node) Restore(now time.Duration, known []Known) {
	n.env.now = now
	for _, k := range known {
		if o := n.routing.overlay(k.Realm, familyOf(k.Addr.Addr())); o != nil {
			c := Contact{ID: k.ID, Addr: k.Addr}
			if estimate, admitted := n.proximity.estimate(o, &c); admitted {
				n.routing.addReplacement(o, &c, estimate)
				n.routing.joinNow(o)
			}
		}
	}
}

// Search looks for the providers of a torrent once: in our network, then in the allied
// networks, and then everywhere, until it has enough.
func (n *Node) Search(now time.Duration, hash ID, allies []string) Task {
	n.env.now = now
	return n.runner.start(&task{method: GetPeers, targets: []ID{hash}, content: Content{Hash: hash, Allies: allies}})
}

// SearchWords is Search for the items whose names have all the words of a query.
func (n *Node) SearchWords(now time.Duration, query string, allies []string) Task {
	n.env.now = now
	return n.runner.start(&task{method: GetNames, targets: []ID{KeyOf(keyword.Split(query).Key())}, words: query, content: Content{Allies: allies}})
}

// Provide searches as Search does, and keeps us listed as a provider in our network's DHT and
// in the Mainline. If we are downloading and our network has enough providers, the Mainline
// first hears of us when it is time to republish. Many tasks take turns, downloads before seeds.
func (n *Node) Provide(now time.Duration, c Content) Task {
	n.env.now = now
	return n.runner.start(&task{method: GetPeers, targets: []ID{c.Hash}, content: c, repeats: true})
}

// Publish keeps a valid item stored under each word of its name.
func (n *Node) Publish(now time.Duration, item Item) Task {
	n.env.now = now
	t := &task{method: GetNames, item: item, repeats: true}
	for _, word := range keyword.Split(item.Name).Keys() {
		t.targets = append(t.targets, KeyOf(word))
	}
	return n.runner.start(t)
}

// SearchAgain says that the providers found for a task of Provide are of no use. The task then
// searches every scope again, at growing intervals however often this is called.
func (n *Node) SearchAgain(now time.Duration, id Task) {
	n.env.now = now
	if t := n.tasks.byID[id]; t != nil {
		n.runner.retry(t)
	}
}

// Cancel ends a task. What it has stored with other nodes stays until it expires.
func (n *Node) Cancel(id Task) {
	if t := n.tasks.byID[id]; t != nil {
		n.runner.cancel(t)
	}
}

// Receive takes a message from another node, and reports whether it answered a query of ours.
// It keeps no reference to m.
func (n *Node) Receive(now time.Duration, from netip.AddrPort, m *Message) (answered bool) {
	n.env.now = now
	if !n.env.extended() { // The simulator's stock nodes ignore our extensions, as real ones do.
		m.Hither, m.Realm, m.Home = false, Mainline, Mainline
	}
	switch {
	case m.Kind != Query:
		return n.rpc.receiveReply(from, m)
	case n.env.ReadOnly:
	case m.Method == Notify:
		n.receiveNotification(from, m)
	default:
		n.server.serve(from, m)
	}
	return false
}

// Wake returns the time at which Tick is next due.
func (n *Node) Wake() time.Duration {
	return min(n.maintenance.at, n.scheduler.alarm.at, n.rpc.nextDue())
}

// Tick does whatever is due.
func (n *Node) Tick(now time.Duration) {
	n.env.now = now
	n.rpc.expire()
	if now >= n.maintenance.at {
		n.maintenance.at = now + n.env.Stale/checksPerStale
		n.storage.expire()
		n.republisher.renewOwn()
		n.maintainer.run()
		n.scheduler.alarm.setBy(now)
	}
	if now >= n.scheduler.alarm.at {
		n.runner.dispatch()
	}
}

// Status is how well connected a node is, and how much it stores for others.
type Status struct {
	// Nodes counts the contacts in the Mainline DHT, and Mates those in our network's DHT.
	Nodes, Mates               int
	Torrents, Providers, Names int
}

// Status returns the node's current figures.
func (n *Node) Status() (s Status) {
	for _, o := range n.routing.overlays {
		switch o.realm {
		case Mainline:
			s.Nodes += o.table.size
		case n.proximity.localRealm:
			s.Mates += o.table.size
		default:
		}
	}
	s.Torrents, s.Providers = n.storage.providers.size()
	s.Names = n.storage.names.size
	return s
}
