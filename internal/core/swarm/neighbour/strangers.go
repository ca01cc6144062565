package neighbour

import "net/netip"

// maxStrangers bounds what public sources can make us remember. A link that has heard of so
// many has called few of them.
const maxStrangers = 4 * MaxCandidates

// Strangers are the peers that a link knows only from public sources: the DHT, local discovery,
// peer exchange and trackers that are not its own. If its torrent proves private they are
// dropped, but they know our address by then and would call back. The zero value is ready for use.
type Strangers struct {
	// A port of 0 stands for a peer that called us, and did not say where it listens.
	byHost map[netip.Addr]map[uint16]trust
	size   int
}

type trust uint8

const (
	unknown trust = iota
	stranger
	named
)

// Full reports whether Heard has stopped taking note.
func (s *Strangers) Full() bool { return s.size >= maxStrangers }

// Heard notes a peer that a public source has named, or that may have found us through one.
func (s *Strangers) Heard(addr netip.AddrPort) {
	if !s.Full() {
		s.Met(addr)
	}
}

// Met is Heard for a peer that we are connected to, which is remembered whatever the number.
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

// Suspects reports whether a call from a host may be that of a stranger.
func (s *Strangers) Suspects(host netip.Addr) bool { return s.count(host, stranger) > 0 }

// Admits reports whether we take a call from the peer that listens at addr. Its port is 0 if
// it does not say. One host may run several peers, or stand for them behind a NAT.
func (s *Strangers) Admits(addr netip.AddrPort) bool {
	host := addr.Addr()
	ports := s.byHost[host]
	switch {
	case addr.Port() == 0: // It can be any peer of that host, so a name must account for each.
		unplaced := 0
		if ports[0] == stranger && s.count(host, named) > 0 {
			unplaced = 1
		}
		return s.count(host, stranger) == unplaced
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
