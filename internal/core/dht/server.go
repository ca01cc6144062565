package dht

import "net/netip"

// A server answers the queries of other nodes.
type server struct {
	env       *env
	proximity *proximity
	routing   *routing
	rpc       *rpc
	storage   *storage
	tasks     *taskSet

	tokens tokens
}

// serve answers a query. A query that it refuses changes nothing.
func (s *server) serve(from netip.AddrPort, q *Message) {
	f := familyOf(from.Addr())
	mainline, o := s.routing.overlay(Mainline, f), s.routing.overlay(q.Realm, f)
	if mainline == nil || q.Sender == mainline.table.self {
		return
	}
	fault := Refused
	if o != nil && o.member {
		fault = s.accept(o, from, q)
	}
	if fault != 0 {
		reply := s.rpc.newPacket(from, Failure, mainline)
		reply.Transaction, reply.Fault, reply.SeenAs, reply.Hither = q.Transaction, fault, from, false
		return
	}
	reply := &s.rpc.newPacket(from, Reply, o).Message
	reply.Transaction, reply.SeenAs, reply.Hither = q.Transaction, from, reply.Hither && q.Hither
	switch q.Method {
	case GetPeers, GetNames:
		reply.Token = s.tokens.issue(from.Addr(), s.env.now)
		s.addNodes(o, q, reply)
		s.addSelf(o, q, reply)
		s.storage.get(o, from, q, reply)
	case FindNode:
		s.addNodes(o, q, reply)
	default:
	}
	sender := Contact{q.Sender, from, q.Coord}
	if pingIn := s.routing.noteQuery(&sender, q, s.rpc.mayMaintain()); pingIn != nil {
		s.rpc.ask(query{overlay: pingIn, to: sender}, Ping)
	}
}

// accept checks a query and stores what it brings. It returns the error to reply with, or 0.
func (s *server) accept(o *overlay, from netip.AddrPort, q *Message) Fault {
	aboutNames := q.Method == GetNames || q.Method == PutName
	switch {
	case q.Fault != 0:
		return q.Fault
	case q.Method == Unknown || aboutNames && o.realm == Mainline:
		return UnknownMethod
	case q.Method != AnnouncePeer && q.Method != PutName:
		return 0
	case !s.tokens.valid(&q.Token, from.Addr(), s.env.now):
		return BadArgument
	case o.network != "" && (q.Home != o.realm || !o.admits(s.proximity.locate(o, from.Addr()))):
		return Refused
	case aboutNames:
		if len(q.Items) != 1 || !s.storage.putName(o, q.Target, q.Items[0], from) {
			return Refused
		}
		return 0
	case o.realm == Everyone: // That DHT stores only names.
		return UnknownMethod
	}
	s.tasks.reportAnnounced(o.scope(), q.Target, s.storage.putProvider(o, from, q))
	return 0
}

// addNodes adds the closest contacts in each IP version that q wants. A query that names none
// wants the version in which it came (BEP 32).
func (s *server) addNodes(o *overlay, q, reply *Message) {
	for f := range families {
		if !q.Want[f] && (f != o.family || q.Want[f.other()]) {
			continue
		}
		reply.Want[f] = true
		if o := s.routing.overlay(o.realm, f); o != nil {
			for _, e := range s.env.out.closest(&o.table, &q.Target, s.env.K, onlyGood) {
				reply.Nodes = append(reply.Nodes, e.Contact)
			}
		}
	}
}

// addSelf lists us as a provider if we serve the target of q and know fewer than K nodes. In
// a DHT of two, no other node could list us. A Hither node is given the unspecified address,
// which it takes to mean the address that it asked.
func (s *server) addSelf(o *overlay, q, reply *Message) {
	ip := s.proximity.home.Addrs[o.family]
	if q.Hither {
		ip = unspecified[o.family]
	}
	if q.Method != GetPeers || o.realm == Everyone || !ip.IsValid() || o.table.size >= s.env.K {
		return
	}
	if content, ok := s.tasks.served(q.Target); ok {
		reply.Providers = append(reply.Providers, Provider{netip.AddrPortFrom(ip, content.Port), s.proximity.home.Site.TierOf(q.Site)})
	}
}
