package neighbour

import "net/netip"

// maxStrangers bounds what public sources can make us remember. A swarm that has heard of so
// many peers has dialled few of them, so few of the rest know our address.
const maxStrangers = 4 * MaxCandidates

// Strangers remembers the peers that a magnet link knows only from public sources: the DHT, local
// discovery, peer exchange and trackers that are not its own. If its torrent proves to be private,
// those peers are dropped. They know our address by then and would connect again, so they must also
// be refused. The zero value is ready for use.
type Strangers struct {
	// A port of 0 stands for a peer that connected to us, and did not say where it listens.
	byHost map[netip.Addr]map[uint16]trust
	size   int
}

// A trust says how we have learned of a peer. It only ever rises.
type trust uint8

const (
	unknown  trust = iota // We have not heard of it.
	stranger              // Only public sources have named it.
	named                 // The user, the link or the torrent's own tracker has named it.
)

// Full reports whether Heard has stopped recording peers.
func (s *Strangers) Full() bool { return s.size >= maxStrangers }

// Heard notes a peer that a public source has named, or that may have found us through one.
func (s *Strangers) Heard(addr netip.AddrPort) {
	if !s.Full() {
		s.Met(addr)
	}
}

// Met is like Heard, for a peer that we are connected to. It records the peer even when Full.
func (s *Strangers) Met(addr netip.AddrPort) {
	if s.byHost[addr.Addr()][addr.Port()] == unknown {
		s.set(addr, stranger)
	}
}

// Named notes a peer that the user, the link or the torrent's own tracker has named. It is
// no stranger from now on.
func (s *Strangers) Named(addr netip.AddrPort) {
	if !s.Full() || s.Suspects(addr.Addr()) {
		s.set(addr, named)
	}
}

func (s *Strangers) set(addr netip.AddrPort, to trust) {
	if s.byHost == nil {
		s.byHost = map[netip.Addr]map[uint16]trust{}
	}
	ports := s.byHost[addr.Addr()]
	if ports == nil {
		ports = map[uint16]trust{}
		s.byHost[addr.Addr()] = ports
	}
	if ports[addr.Port()] == unknown {
		s.size++
	}
	ports[addr.Port()] = to
}

// Suspects reports whether a connection from a host may come from a stranger.
func (s *Strangers) Suspects(host netip.Addr) bool { return s.count(host, stranger) > 0 }

// Admits reports whether we accept a connection from the peer that listens at addr. The port is 0
// if the peer does not say. One host may run several peers, or be the NAT in front of them.
func (s *Strangers) Admits(addr netip.AddrPort) bool {
	host := addr.Addr()
	ports := s.byHost[host]
	switch {
	case addr.Port() == 0:
		// It could be any peer of that host, so the host must have no stranger. A stranger that gave
		// no port is excused if some peer of the host is named, since the two may be the same.
		excused := 0
		if ports[0] == stranger && s.count(host, named) > 0 {
			excused = 1
		}
		return s.count(host, stranger) == excused
	case ports[addr.Port()] == unknown:
		return ports[0] != stranger
	}
	return ports[addr.Port()] == named
}

func (s *Strangers) count(host netip.Addr, kind trust) (n int) {
	for _, t := range s.byHost[host] {
		if t == kind {
			n++
		}
	}
	return n
}
