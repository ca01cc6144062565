package shield

import (
	"cmp"
	"net/netip"
	"slices"
	"sync"
	"time"

	"hither/internal/core/overload"
	"hither/internal/server/shield/capture"
)

const (
	// maxServers bounds the servers that are measured, and so the size of the kernel's filter.
	maxServers = 256
	// serverLife is how long a server that no one asks is remembered.
	serverLife = time.Hour
	// maxConversations bounds the conversations that are followed, and conversationLife is how
	// long a silent one is kept.
	maxConversations = 8192
	conversationLife = 10 * time.Minute
	// maxBuffered bounds the bytes that all streams hold.
	maxBuffered = 32 << 20
	// filterDelay is how long after a server is first seen the kernel's filter may still drop its answers. Silence
	// in that time does not count against the server.
	filterDelay = time.Second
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

// A monitor follows the conversations in captured packets, and measures the load of their servers.
// It is safe for concurrent use.
type monitor struct {
	policy    overload.Policy
	protocols []protocol
	// mayStepIn says that we may step in, so that what is overheard is kept for the services.
	mayStepIn bool

	mu            sync.Mutex
	now           time.Time
	servers       map[Server]*serverState
	filterStale   bool // servers has changed since the filter was made
	conversations *overload.Table[route, *conversation]
	buffered      int
}

func newMonitor(policy overload.Policy, protocols ...protocol) *monitor {
	m := &monitor{policy: policy, protocols: protocols, servers: map[Server]*serverState{}, conversations: overload.NewTable[route, *conversation](maxConversations, conversationLife)}
	m.conversations.Dropped = func(t *conversation) { m.buffered -= t.buffered }
	return m
}

// addPacket takes in a captured packet, and reports whether the kernel's filter is out of date.
func (m *monitor) addPacket(p *capture.Packet) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.now = p.At
	// Only a packet that leaves by the interface can be a server's, and only one that arrives can be a client's.
	// So no client can forge an answer.
	if p.Way != capture.Arrived {
		if t, ok := m.conversations.Get(p.At, route{p.To, p.From, p.UDP}); ok {
			m.addToConversation(t, p, serverSide)
			return m.filterStale
		}
	}
	if p.Way != capture.Left {
		m.addClientPacket(p)
	}
	return m.filterStale
}

func (m *monitor) addClientPacket(p *capture.Packet) {
	r, opening := route{p.From, p.To, p.UDP}, p.SYN && !p.ACK
	t, ok := m.conversations.Get(p.At, r)
	if !ok || opening && t.syn != p.Seq {
		if !opening && m.recognise(r, p.Payload) == nil {
			return
		}
		m.conversations.Delete(r)
		t = m.newConversation(r, p)
	}
	m.addToConversation(t, p, clientSide)
}

func (m *monitor) addToConversation(t *conversation, p *capture.Packet, from side) {
	m.conversations.Put(p.At, t.route, t)
	ok := t.addPacket(p, from)
	size := t.streams[clientSide].Size() + t.streams[serverSide].Size()
	m.buffered, t.buffered = m.buffered+size-t.buffered, size
	if !ok {
		m.conversations.Delete(t.route)
	}
	for r := range m.conversations.All() {
		if m.buffered <= maxBuffered {
			break
		}
		m.conversations.Delete(r)
	}
}

// recogniseLen is how many of a client's first bytes it takes to recognise its protocol.
const recogniseLen = 8

// recognise returns the protocol with which a client's bytes begin, or nil if there is none.
func (m *monitor) recognise(r route, data []byte) protocol {
	for _, p := range m.protocols {
		if len(data) >= recogniseLen && p.info().signature.UDP == r.udp && p.recognises(data) {
			return p
		}
	}
	return nil
}

// serverAt returns the server that a flow leads to, or nil if none is known there.
func (m *monitor) serverAt(r route) *serverState {
	for _, p := range m.protocols {
		if w := m.servers[Server{p.info().name, r.server}]; w != nil && p.info().signature.UDP == r.udp {
			return w
		}
	}
	return nil
}

// touch returns the state of a server that has just been asked, and adds the server if it is new. A full table
// drops the server of the lowest rank that was asked longest ago.
func (m *monitor) touch(p protocol, addr netip.AddrPort) *serverState {
	id := Server{p.info().name, addr}
	if m.servers[id] == nil {
		if len(m.servers) >= maxServers {
			delete(m.servers, slices.MinFunc(m.sorted(), func(a, b *serverState) int {
				return cmp.Or(a.rank()-b.rank(), a.lastAsked.Compare(b.lastAsked))
			}).Server)
		}
		m.servers[id], m.filterStale = &serverState{Server: id, protocol: p, meter: overload.NewMeter(m.now, m.policy.Window), firstSeen: m.now}, true
	}
	m.servers[id].lastAsked = m.now
	return m.servers[id]
}

// rank says how much a server is worth remembering. A higher rank is kept longer.
func (w *serverState) rank() int {
	switch {
	case w.diverted:
		return 3
	case w.detector.Overloaded:
		return 2
	case w.confirmed:
		return 1
	}
	return 0
}

func (m *monitor) sorted() []*serverState {
	list := make([]*serverState, 0, len(m.servers))
	for _, w := range m.servers {
		list = append(list, w)
	}
	slices.SortFunc(list, func(a, b *serverState) int {
		return cmp.Or(a.Addr.Compare(b.Addr), cmp.Compare(a.Protocol, b.Protocol))
	})
	return list
}

// filter returns the capture filter for the protocols and the known servers.
func (m *monitor) filter() (f capture.Filter) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.filterStale = false
	for _, p := range m.protocols {
		f.Signatures, f.Ports = append(f.Signatures, p.info().signature), append(f.Ports, p.info().port)
	}
	slices.Sort(f.Ports)
	f.Ports = slices.Compact(f.Ports)
	for id := range m.servers {
		f.Servers = append(f.Servers, id.Addr)
	}
	return f
}

// evaluate expires old conversations and servers. It returns a decision for each server whose
// overload has begun or ended.
func (m *monitor) evaluate(now time.Time) (decisions []Decision) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.now = now
	m.conversations.Expire(now)
	for r, t := range m.conversations.All() {
		if !t.expire() {
			m.conversations.Delete(r)
		}
	}
	for _, w := range m.sorted() {
		if reading := w.meter.Read(now); w.confirmed || !m.mayStepIn {
			if reason := w.detector.Update(now, m.policy, reading); reason != "" {
				decisions = append(decisions, Decision{w.Server, now, w.detector.Overloaded, reason})
			}
		}
		if m.mayStepIn && !w.diverted && !w.detector.Overloaded && now.Sub(w.lastAsked) > serverLife {
			delete(m.servers, w.Server)
			m.filterStale = true
		}
	}
	return decisions
}

// addResponseTime records a server's response time that an interceptor has measured.
func (m *monitor) addResponseTime(id Server, wait time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if w := m.servers[id]; w != nil {
		w.meter.Add(time.Now(), overload.Tally{Timed: 1, Waited: wait})
	}
}

// setDiverted records whether a server's traffic is being diverted to us.
func (m *monitor) setDiverted(id Server, diverted, draining bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if w := m.servers[id]; w != nil {
		w.diverted, w.draining = diverted, draining
	}
}

// A Report is a server's load.
type Report struct {
	Server
	Overloaded bool
	Recent     overload.Reading // over the last window
	Total      overload.Tally
	Span       time.Duration // the time from its first query to its last

	protocol protocol
}

// Servers describes the servers that have been seen, in order of address.
func (s *Shield) Servers() (reports []Report) {
	m := s.monitor
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, w := range m.sorted() {
		reports = append(reports, Report{w.Server, w.detector.Overloaded, w.meter.Read(m.now), w.meter.Total, w.lastAsked.Sub(w.firstSeen), w.protocol})
	}
	return reports
}
