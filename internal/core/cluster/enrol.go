package cluster

import (
	"net/netip"
	"slices"
	"time"
)

const (
	// maxTrends is how many trend clusters a peer joins.
	maxTrends = 64
	// maxKeepers is how many peers keep the roster of a trend cluster. The paper calls the first of
	// them the delegate, and the others its backups.
	maxKeepers = 4
	// A member enrols again every enrolEvery, and a keeper drops it once it has missed two turns.
	enrolEvery, memberLifetime = 15 * time.Minute, 35 * time.Minute
	// enrolGap is the pause between two enrolments. In a small network the same few peers keep
	// every roster, and the pause keeps us within the rate at which they answer.
	enrolGap = 200 * time.Millisecond
	// chooseDelay lets a daemon publish all that it has before we choose our trend clusters.
	chooseDelay = time.Second
)

// A membership is our place in the trend cluster of one element.
type membership struct {
	element  Element
	schedule schedule
	keepers  shortlist // They are the keepers with which we last enrolled.
	running  bool
}

// An enroller keeps us on the rosters of the trend clusters for what we publish.
type enroller struct {
	env     *env
	routing *routing
	rpc     *rpc
	library *library

	memberships []*membership
	outdated    bool // The library has changed since the memberships were chosen.
	due         time.Duration
}

func (e *enroller) libraryChanged() {
	e.outdated, e.due = true, min(e.due, e.env.now+chooseDelay)
}

// pathChanged enrols everywhere again, since rosters list our path in the tree of distances.
// The join that has moved us calls plan when it ends.
func (e *enroller) pathChanged() {
	for _, m := range e.memberships {
		m.schedule.runSoon(e.env.now)
	}
}

// peerAdded enrols again in each cluster of which a new peer has become a keeper.
func (e *enroller) peerAdded(c Contact) {
	for _, m := range e.memberships {
		if !m.running && m.keepers.size > 0 && m.keepers.admits(c.Path) && !slices.Contains(m.keepers.contacts, c) {
			m.schedule.runSoon(e.env.now)
			e.plan()
		}
	}
}

// plan sets the time at which run is next due.
func (e *enroller) plan() {
	if !e.routing.isMember() {
		return
	}
	for _, m := range e.memberships {
		if !m.running {
			e.due = min(e.due, max(m.schedule.due, e.env.now+enrolGap))
		}
	}
}

// run starts one enrolment, if any is due.
func (e *enroller) run() {
	e.due = never
	if e.outdated {
		e.chooseMemberships()
	}
	i := slices.IndexFunc(e.memberships, func(m *membership) bool { return !m.running && m.schedule.due <= e.env.now })
	if i >= 0 && e.routing.isMember() {
		e.enrol(e.memberships[i])
	}
	e.plan()
}

// chooseMemberships picks the clusters of the commonest elements in the library.
func (e *enroller) chooseMemberships() {
	old := e.memberships
	e.memberships, e.outdated = nil, false
	for _, element := range e.library.commonest(maxTrends) {
		if i := slices.IndexFunc(old, func(m *membership) bool { return m.element == element }); i >= 0 {
			e.memberships = append(e.memberships, old[i])
		} else {
			e.memberships = append(e.memberships, &membership{element: element, schedule: schedule{due: e.env.now}})
		}
	}
}

// enrol finds the keepers of a cluster, and sends each an Enrol request with the token that it gave.
func (e *enroller) enrol(m *membership) {
	m.schedule.begin(e.env.now, enrolEvery)
	m.running = true
	tokens := map[netip.AddrPort]uint64{}
	saveToken := func(a *answer) { tokens[a.addr] = a.reply.Token }
	findKeepers(e.rpc, &e.routing.tables[Trends], Packet{Message: Message{Method: Find, Element: m.element}}, saveToken, func(keepers shortlist) {
		m.keepers, m.running = keepers, false
		for _, k := range keepers.contacts {
			request := Message{Method: Enrol, Element: m.element, Token: tokens[k.Addr]}
			e.rpc.ask(&query{Packet: Packet{To: k.Addr, Message: request}, onDone: ignoreAnswer})
		}
		e.plan()
	})
}
