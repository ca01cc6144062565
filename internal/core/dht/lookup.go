package dht

import (
	"net/netip"
	"slices"
)

// maxAskedFactor times K is the most nodes that a lookup asks, however many the replies name.
const maxAskedFactor = 16

type lookupState uint8

const (
	lookupRunning lookupState = iota
	// lookupConverged means that the closest few nodes have answered. If anything is stored
	// under the target, the lookup has probably seen it.
	lookupConverged
	// lookupEnded means that the lookup waits for no more replies, or was cancelled.
	lookupEnded
)

// lookups holds what every lookup needs.
type lookups struct {
	env       *env
	proximity *proximity
	routing   *routing
	rpc       *rpc
	storage   *storage
}

func (deps *lookups) new(o *overlay, method Method, target ID) *lookup {
	return &lookup{lookups: deps, overlay: o, method: method, target: target}
}

// A lookup is Kademlia's iterative lookup, with the proximity route selection of Kaune and
// others. It asks the K closest nodes that it knows of, the cheaper ones first, until all of
// them have answered.
type lookup struct {
	*lookups
	overlay *overlay
	method  Method
	target  ID

	// The creator may set the fields of this group before it calls start.
	task             *task // It is nil for maintenance.
	endWhenConverged bool
	// onReply gets each reply. What we store ourselves comes first, from an invalid address.
	onReply     func(from netip.AddrPort, m *Message)
	onConverged func()
	// onOnlyLate is called in a small DHT whenever the lookup waits only for late nodes. A fleet
	// that has lost a node can then store without waiting seconds for the timeout.
	onOnlyLate func()
	onEnd      func()

	state          lookupState
	shortlist      shortlist
	asked          []netip.AddrPort // It also holds the nodes that the rate limit makes us skip.
	tokens         []Opaque
	inFlight, late int // They count the unanswered queries in those two states.
}

// start sends the first queries to the given addresses. If there are none, it begins with the
// closest nodes in the routing table.
func (l *lookup) start(addrs []netip.AddrPort) {
	o, k := l.overlay, l.env.K
	l.asked = reserveQueries(l.env, o, &l.target, l.task != nil && l.task.repeats)
	l.shortlist = newShortlist(k)
	if len(addrs) == 0 {
		for _, r := range l.env.out.closest(&o.table, &l.target, 2*k, includeUnverified) {
			l.shortlist.insert(candidate{Contact: r.Contact, distance: r.distance, cost: r.cost})
		}
		// Many bootstrap addresses are dead, so a task that has any good contact does not wait for them.
		if o.table.size == 0 || o.table.size < k && l.task == nil {
			addrs = o.pickBootstrap(k, l.env.rng)
		}
	}
	for _, addr := range addrs {
		if !slices.ContainsFunc(l.shortlist.candidates, func(c candidate) bool { return c.Addr == addr }) {
			l.ask(query{to: Contact{Addr: addr}, idUnknown: true})
		}
	}
	if l.onReply != nil && o.member {
		var q, own Message
		l.fillQuery(&q)
		q.Site = l.proximity.home.Site
		l.storage.get(o, netip.AddrPort{}, &q, &own)
		l.onReply(netip.AddrPort{}, &own)
	}
	l.advance()
}

func (l *lookup) cancel() { l.state = lookupEnded }

// fillQuery sets the method and the arguments of one of the lookup's queries.
func (l *lookup) fillQuery(q *Message) {
	q.Method, q.Target = l.method, l.target
	if l.task != nil {
		q.Seed, q.Words = l.task.content.Seed, l.task.words
	}
	// While we know no node in the other IP version, we ask for nodes of both (BEP 32).
	other := l.routing.overlay(l.overlay.realm, l.overlay.family.other())
	if l.method == FindNode && other != nil && !other.reachable() {
		q.Want = [families]bool{true, true}
	}
}

func (l *lookup) ask(q query) {
	q.overlay, q.lookup, q.forTask = l.overlay, l, l.task != nil
	l.asked = append(l.asked, q.to.Addr)
	l.inFlight++
	p := l.rpc.ask(q, l.method)
	l.fillQuery(&p.Message)
	if l.task != nil {
		p.Task = l.task.id
	}
}

// advance sends as many queries as may be in flight, and moves on to the next state if it can.
// Any of the callbacks may cancel the lookup.
func (l *lookup) advance() {
	if l.state == lookupRunning && l.shortlist.closestAnswered(l.env.Alpha, l.inFlight == 0) {
		l.converge()
		if l.endWhenConverged {
			l.end()
		}
	}
	for l.state != lookupEnded && l.inFlight < l.env.Alpha && len(l.asked) < maxAskedFactor*l.env.K {
		i := l.shortlist.next(l.env.Detour)
		if i < 0 {
			break
		}
		c := &l.shortlist.candidates[i]
		if slices.ContainsFunc(l.asked, func(addr netip.AddrPort) bool { return sameHost(addr, c.Addr) }) {
			l.shortlist.remove(i)
			continue
		}
		c.state = inFlight
		l.ask(query{to: c.Contact, cost: c.cost})
	}
	switch {
	case l.state == lookupEnded || l.inFlight > 0:
	case l.late == 0:
		l.converge()
		l.end()
	case l.onOnlyLate != nil && l.overlay.isSmall():
		l.onOnlyLate()
	}
}

func (l *lookup) converge() {
	if l.state != lookupRunning {
		return
	}
	l.state = lookupConverged
	if l.onConverged != nil {
		l.onConverged()
	}
}

func (l *lookup) end() {
	if l.state == lookupEnded { // onConverged has cancelled it.
		return
	}
	l.state = lookupEnded
	l.overlay.estimatedSize = l.shortlist.estimateSize()
	if l.onEnd != nil {
		l.onEnd()
	}
}

func (l *lookup) result() runResult {
	return runResult{tableSize: l.overlay.table.size, closest: l.shortlist.digest(), smallDHT: l.overlay.isSmall()}
}

// handleLate goes on without the node at addr.
func (l *lookup) handleLate(addr netip.AddrPort) {
	l.inFlight, l.late = l.inFlight-1, l.late+1
	for i := range l.shortlist.candidates {
		if c := &l.shortlist.candidates[i]; c.state == inFlight && c.Addr == addr {
			c.state = late
		}
	}
	l.advance()
}

func (l *lookup) handleFailure(q *query) {
	if i := l.finishQuery(q); i >= 0 {
		l.shortlist.remove(i)
	}
	l.advance()
}

func (l *lookup) handleReply(q *query, m *Message) {
	from, i := q.to.Addr, l.finishQuery(q)
	if l.state == lookupEnded {
		l.routing.noteNamed(l.overlay, from.Addr(), m.Nodes)
		return
	}
	sender := candidate{Contact: Contact{m.Sender, from, m.Coord}, distance: m.Sender.distance(&l.target), state: answered}
	if len(m.Token.Bytes()) > 0 {
		l.tokens = append(l.tokens, m.Token)
		sender.token = int32(len(l.tokens))
	}
	if list := l.shortlist.candidates; i >= 0 && list[i].ID == m.Sender {
		list[i].state, list[i].token = answered, sender.token
	} else { // We did not know the sender's ID, or had it wrong.
		l.shortlist.candidates = slices.DeleteFunc(list, func(c candidate) bool { return c.Addr == from })
		sender.cost, _ = l.proximity.estimate(l.overlay, &sender.Contact)
		l.shortlist.insert(sender)
	}
	for i := range m.Nodes[:min(len(m.Nodes), 2*l.env.K)] {
		l.addNamed(from.Addr(), &m.Nodes[i])
	}
	if l.onReply != nil {
		l.onReply(from, m)
	}
	l.advance()
}

// finishQuery stops counting a query as unanswered. It returns the position of the query's
// candidate, or -1.
func (l *lookup) finishQuery(q *query) int {
	if q.late {
		l.late--
	} else {
		l.inFlight--
	}
	return l.shortlist.find(&q.to, &l.target)
}

// addNamed makes a candidate of a node that a reply has named. A node of the other IP version
// serves to bootstrap that version's DHT, if we know nobody there.
func (l *lookup) addNamed(namedBy netip.Addr, c *Contact) {
	o := l.overlay
	if l.shortlist.find(c, &l.target) >= 0 || c.ID == o.table.self || !mayContact(c.Addr, namedBy) {
		return
	}
	if f := familyOf(c.Addr.Addr()); f != o.family {
		if other := l.routing.overlay(o.realm, f); other != nil && !other.reachable() {
			l.routing.noteNamed(other, namedBy, []Contact{*c})
			l.routing.joinNow(other)
		}
		return
	}
	if estimate, admitted := l.proximity.estimate(o, c); admitted {
		l.routing.addReplacement(o, c, estimate)
		l.shortlist.insert(candidate{Contact: *c, distance: c.ID.distance(&l.target), cost: estimate})
	}
}

// store sends a query to each of the K closest nodes that gave a token, and returns how many
// such nodes there are. The function fill adds what is to be stored. A node that an earlier
// call has sent to gets nothing more.
func (l *lookup) store(method Method, fill func(*Message)) (holders int) {
	left := l.env.K
	for i := 0; i < len(l.shortlist.candidates) && left > 0; i++ {
		c := &l.shortlist.candidates[i]
		if c.token == 0 {
			continue
		}
		holders++
		if !c.invalidID() {
			left--
		}
		if c.stored {
			continue
		}
		c.stored = true
		p := l.rpc.ask(query{overlay: l.overlay, to: c.Contact, forTask: l.task != nil}, method)
		p.Target, p.Token = l.target, l.tokens[c.token-1]
		fill(&p.Message)
	}
	return holders
}
