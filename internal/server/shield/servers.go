package shield

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/overload"
	"hither/internal/server/shield/capture"
)

const (
	// maxServers bounds the servers that are measured, and so the size of the kernel's filter.
	maxServers = 256
	// serverLife is how long a server that no one asks is remembered.
	serverLife = time.Hour
)

// A serverState is a server and its load.
type serverState struct {
	Server
	protocol             protocol
	meter                overload.Meter
	detector             overload.Detector
	firstSeen, lastAsked time.Time
	// confirmed says that the server has answered in its protocol. We step in only for a confirmed server. The
	// capture sees packets before the firewall does, so a client could otherwise make us relay to any port, just
	// by sending queries there.
	confirmed bool
	// diverted says that the server's clients may be getting their answers from us. draining says that new TCP
	// connections go to the server again.
	diverted, draining bool
}

// A serverTable holds the servers that clients have been seen to ask. The monitor's lock guards it.
type serverTable struct {
	policy    overload.Policy
	protocols []protocol
	// mayStepIn says that the shield does not only observe, so that captured answers are worth caching.
	mayStepIn bool

	now         time.Time // of the latest packet or tick, by the capture's clock
	byID        map[Server]*serverState
	filterStale bool // whether byID has changed since the capture's filter was made
}

// recogniseLen is how many of a client's first bytes it takes to recognise its protocol.
const recogniseLen = 8

// recognise returns the protocol with which a client's bytes begin, or nil if there is none.
func (t *serverTable) recognise(key flow, data []byte) protocol {
	for _, p := range t.protocols {
		if len(data) >= recogniseLen && p.info().signature.UDP == key.udp && p.recognises(data) {
			return p
		}
	}
	return nil
}

// serverAt returns the server that a flow leads to, or nil if none is known there.
func (t *serverTable) serverAt(key flow) *serverState {
	for _, p := range t.protocols {
		if s := t.byID[Server{p.info().name, key.server}]; s != nil && p.info().signature.UDP == key.udp {
			return s
		}
	}
	return nil
}

// touch returns the state of a server that has just been asked, and adds the server if it is new. A full table
// drops the server of the lowest rank that was asked longest ago.
func (t *serverTable) touch(p protocol, addr netip.AddrPort) *serverState {
	id := Server{p.info().name, addr}
	if t.byID[id] == nil {
		if len(t.byID) >= maxServers {
			delete(t.byID, slices.MinFunc(t.sorted(), func(a, b *serverState) int {
				return cmp.Or(a.rank()-b.rank(), a.lastAsked.Compare(b.lastAsked))
			}).Server)
		}
		t.byID[id], t.filterStale = &serverState{Server: id, protocol: p, meter: overload.NewMeter(t.now, t.policy.Window), firstSeen: t.now}, true
	}
	t.byID[id].lastAsked = t.now
	return t.byID[id]
}

// rank says how much a server is worth remembering. A higher rank is kept longer.
func (s *serverState) rank() int {
	switch {
	case s.diverted:
		return 3
	case s.detector.Overloaded:
		return 2
	case s.confirmed:
		return 1
	}
	return 0
}

func (t *serverTable) sorted() []*serverState {
	list := make([]*serverState, 0, len(t.byID))
	for _, s := range t.byID {
		list = append(list, s)
	}
	slices.SortFunc(list, func(a, b *serverState) int {
		return cmp.Or(a.Addr.Compare(b.Addr), cmp.Compare(a.Protocol, b.Protocol))
	})
	return list
}

// filter returns the capture filter for the protocols and the known servers.
func (t *serverTable) filter() (f capture.Filter) {
	t.filterStale = false
	for _, p := range t.protocols {
		f.Signatures, f.Ports = append(f.Signatures, p.info().signature), append(f.Ports, p.info().port)
	}
	slices.Sort(f.Ports)
	f.Ports = slices.Compact(f.Ports)
	for id := range t.byID {
		f.Servers = append(f.Servers, id.Addr)
	}
	return f
}

// evaluate returns a decision for each server whose overload has begun or ended, and forgets the servers that no one asks.
func (t *serverTable) evaluate() (decisions []Decision) {
	for _, s := range t.sorted() {
		if reading := s.meter.Read(t.now); s.confirmed || !t.mayStepIn {
			if reason := s.detector.Update(t.now, t.policy, reading); reason != "" {
				decisions = append(decisions, Decision{s.Server, t.now, s.detector.Overloaded, reason})
			}
		}
		if t.mayStepIn && !s.diverted && !s.detector.Overloaded && t.now.Sub(s.lastAsked) > serverLife {
			delete(t.byID, s.Server)
			t.filterStale = true
		}
	}
	return decisions
}
