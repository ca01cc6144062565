package cluster

import (
	"net/netip"

	"hither/internal/core/place"
)

// A server answers the requests of other peers.
type server struct {
	env     *env
	routing *routing
	rpc     *rpc
	library *library
	rosters *rosters
	demand  *demand

	tokens tokens
	site   place.Place // It is the place that we tell to those who find our content.
}

// serve answers a request. Its source address may be forged, so it causes at most one reply
// and one ping. The request's padding is large enough to pay for both.
func (s *server) serve(from netip.AddrPort, m *Message) {
	now, tables := s.env.now, &s.routing.tables
	reply := Message{Method: m.Method, Reply: true, Nonce: m.Nonce, From: s.routing.self()}
	asker := Contact{from, m.From.Paths[Distances]}
	switch m.Method {
	case Table:
		reply.Contacts = tables[m.Tree].summary(Contact{from, m.From.Paths[m.Tree]})
	case Find:
		reply.Contacts, reply.Token = tables[Trends].closest(m.Element.path(), from), s.tokens.issue(from, now)
	case Roster:
		reply.Contacts = tables[Trends].closest(m.Element.path(), from)
		reply.Members, reply.RosterFull = s.rosters.nearest(now, m.Element, asker)
	case Enrol:
		if s.tokens.valid(m.Token, from, now) {
			s.rosters.enrol(now, m.Element, asker)
		}
	case Ask:
		reply.Contacts = tables[Distances].summary(asker)
		reply.Items, reply.Port = s.library.match(m.Element, m.Words)
		if len(reply.Items) > 0 {
			reply.Site = s.site
		}
		if m.Counted {
			reply.Rating = s.demand.rate(now, topicOf(m.Words), hostOf(from))
			s.demand.count(now, topicOf(m.Words), hostOf(from))
		}
	case Ping, Methods:
	}
	s.env.Out.Packets = append(s.env.Out.Packets, Packet{To: from, Message: reply})
	if m.From.Member && m.From.Rank != s.env.Rank && s.routing.wouldChange(from, &m.From) {
		s.rpc.verify(from)
	}
}
