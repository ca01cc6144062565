package cluster

import (
	"net/netip"
	"slices"
)

const (
	// A survey ends once it has read the tables of the surveyNearest nearest peers that it has
	// found, or surveyMaxTables tables in all.
	surveyNearest, surveyMaxTables = 2, 8
	// surveyMaxPings is how many peers of each table a survey measures.
	surveyMaxPings = 16
)

// A survey looks for the nearest peer. It reads the table of the nearest peer that it knows,
// measures the distance to the peers in that table, and goes on from the nearest of those.
type survey struct {
	rpc  *rpc
	done func(found []peer)

	found  []peer
	pinged map[host]bool
	read   map[host]bool // It holds the peers whose tables the survey has asked for.
}

func newSurvey(r *rpc, known []peer, done func(found []peer)) *survey {
	return &survey{rpc: r, done: done, found: slices.Clone(known), pinged: map[host]bool{}, read: map[host]bool{}}
}

// advance reads the next table, or ends the survey.
func (s *survey) advance() {
	slices.SortStableFunc(s.found, func(a, b peer) int { return a.Compare(b.Distance) })
	i := slices.IndexFunc(s.found, func(p peer) bool { return !s.read[p.host] })
	if i < 0 || i >= surveyNearest || len(s.read) == surveyMaxTables {
		s.done(s.found)
		return
	}
	s.readTable(s.found[i])
}

func (s *survey) readTable(owner peer) {
	s.read[owner.host], s.pinged[owner.host] = true, true
	b := newBatch(s.rpc, s.advance)
	defer b.release()
	b.ask(Packet{To: owner.addr, Message: Message{Method: Table, Tree: Distances}}, func(a *answer) {
		s.record(owner.addr, a)
		if a == nil {
			return
		}
		pings := 0
		for _, c := range a.reply.Contacts {
			if pings < surveyMaxPings && !s.pinged[hostOf(c.Addr)] && s.rpc.env.mayContact(c.Addr, a.addr.Addr()) {
				s.pinged[hostOf(c.Addr)] = true
				pings++
				b.ask(Packet{To: c.Addr}, func(a *answer) { s.record(c.Addr, a) })
			}
		}
	})
}

// record replaces what we know of the peer at addr. It forgets the peer if there is no answer.
func (s *survey) record(addr netip.AddrPort, a *answer) {
	s.found = slices.DeleteFunc(s.found, func(p peer) bool { return p.addr == addr })
	if a != nil {
		s.found = append(s.found, a.peer)
	}
}
