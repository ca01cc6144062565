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
	maxServers = 256
	// serverLife is how long a server that no one asks is remembered.
	serverLife = time.Hour
	maxTalks   = 8192
	talkLife   = 10 * time.Minute
	// maxBuffered bounds the bytes that all streams hold.
	maxBuffered = 32 << 20
	// settling is how long after meeting a server its answers may still miss the filter.
	settling = time.Second
)

// A watched is a server and its load.
type watched struct {
	Server
	protocol  protocol
	meter     overload.Meter
	gate      overload.Gate
	met, last time.Time
	// proven says that it has answered in its protocol. We capture ahead of the firewall, so
	// otherwise a client could have us relay to any port, just by sending queries there.
	proven bool
	// diverted says that its clients may be hearing from us, and draining that new TCP
	// connections are not.
	diverted, draining bool
}

// A monitor follows conversations, and keeps the load of their servers.
type monitor struct {
	policy    overload.Policy
	protocols []protocol
	// acts says that we may step in, so that what is overheard is kept for the services.
	acts bool

	mu       sync.Mutex
	now      time.Time
	servers  map[Server]*watched
	news     bool // servers has changed since the filter was made
	talks    *overload.Table[route, *talk]
	buffered int
}

func newMonitor(policy overload.Policy, protocols ...protocol) *monitor {
	m := &monitor{policy: policy, protocols: protocols, servers: map[Server]*watched{}, talks: overload.NewTable[route, *talk](maxTalks, talkLife)}
	m.talks.Dropped = func(t *talk) { m.buffered -= t.buffered }
	return m
}

// see takes in a packet, and reports whether the filter is out of date.
func (m *monitor) see(p *capture.Packet) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.now = p.At
	// Clients are on the interface, and servers beyond it. So no client can forge an answer.
	if p.Way != capture.Arrived {
		if t, ok := m.talks.Get(p.At, route{p.To, p.From, p.UDP}); ok {
			m.hear(t, p, serverSide)
			return m.news
		}
	}
	if p.Way != capture.Left {
		m.seeClient(p)
	}
	return m.news
}

func (m *monitor) seeClient(p *capture.Packet) {
	r, opening := route{p.From, p.To, p.UDP}, p.SYN && !p.ACK
	t, ok := m.talks.Get(p.At, r)
	if !ok || opening && t.syn != p.Seq {
		if !opening && m.recognise(r, p.Payload) == nil {
			return
		}
		m.talks.Delete(r)
		t = m.newTalk(r, p)
	}
	m.hear(t, p, clientSide)
}

func (m *monitor) hear(t *talk, p *capture.Packet, from side) {
	m.talks.Put(p.At, t.route, t)
	ok := t.hear(p, from)
	size := t.streams[clientSide].Size() + t.streams[serverSide].Size()
	if m.buffered, t.buffered = m.buffered+size-t.buffered, size; !ok {
		m.talks.Delete(t.route)
	}
	for r := range m.talks.All() {
		if m.buffered <= maxBuffered {
			break
		}
		m.talks.Delete(r)
	}
}

// enough is how many of a client's bytes tell its protocol.
const enough = 8

// recognise returns the protocol that a client's bytes begin, or nil.
func (m *monitor) recognise(r route, data []byte) protocol {
	for _, p := range m.protocols {
		if len(data) >= enough && p.traits().signature.UDP == r.udp && p.opens(data) {
			return p
		}
	}
	return nil
}

// serverAt returns the server that a route leads to, if we know of one.
func (m *monitor) serverAt(r route) *watched {
	for _, p := range m.protocols {
		if w := m.servers[Server{p.traits().name, r.server}]; w != nil && p.traits().signature.UDP == r.udp {
			return w
		}
	}
	return nil
}

// meet returns a server, for which the one that was asked longest ago may make room.
func (m *monitor) meet(p protocol, addr netip.AddrPort) *watched {
	id := Server{p.traits().name, addr}
	if m.servers[id] == nil {
		if len(m.servers) >= maxServers {
			delete(m.servers, slices.MinFunc(m.sorted(), func(a, b *watched) int {
				return cmp.Or(a.rank()-b.rank(), a.last.Compare(b.last))
			}).Server)
		}
		m.servers[id], m.news = &watched{Server: id, protocol: p, meter: overload.NewMeter(m.now, m.policy.Window), met: m.now}, true
	}
	m.servers[id].last = m.now
	return m.servers[id]
}

// rank says how much a server is worth remembering.
func (w *watched) rank() int {
	switch {
	case w.diverted:
		return 3
	case w.gate.On:
		return 2
	case w.proven:
		return 1
	}
	return 0
}

func (m *monitor) sorted() []*watched {
	list := make([]*watched, 0, len(m.servers))
	for _, w := range m.servers {
		list = append(list, w)
	}
	slices.SortFunc(list, func(a, b *watched) int { return cmp.Or(a.Addr.Compare(b.Addr), cmp.Compare(a.Protocol, b.Protocol)) })
	return list
}

func (m *monitor) filter() (f capture.Filter) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.news = false
	for _, p := range m.protocols {
		f.Signatures, f.Ports = append(f.Signatures, p.traits().signature), append(f.Ports, p.traits().port)
	}
	slices.Sort(f.Ports)
	f.Ports = slices.Compact(f.Ports)
	for id := range m.servers {
		f.Servers = append(f.Servers, id.Addr)
	}
	return f
}

func (m *monitor) judge(now time.Time) (decisions []Decision) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.now = now
	m.talks.Expire(now)
	for r, t := range m.talks.All() {
		if !t.age() {
			m.talks.Delete(r)
		}
	}
	for _, w := range m.sorted() {
		if reading := w.meter.Read(now); w.proven || !m.acts {
			if reason := w.gate.Judge(now, m.policy, reading); reason != "" {
				decisions = append(decisions, Decision{w.Server, now, w.gate.On, reason})
			}
		}
		if m.acts && !w.diverted && !w.gate.On && now.Sub(w.last) > serverLife {
			delete(m.servers, w.Server)
			m.news = true
		}
	}
	return decisions
}

// timed takes a response time that a service has measured.
func (m *monitor) timed(id Server, wait time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if w := m.servers[id]; w != nil {
		w.meter.Add(time.Now(), overload.Tally{Timed: 1, Waited: wait})
	}
}

// divert notes whether a server's clients may be hearing from us.
func (m *monitor) divert(id Server, diverted, draining bool) {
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
	Span       time.Duration // from when it was first asked to when it last was

	protocol protocol
}

// Servers describes the servers that have been seen, in order of address.
func (s *Shield) Servers() (reports []Report) {
	m := s.monitor
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, w := range m.sorted() {
		reports = append(reports, Report{w.Server, w.gate.On, w.meter.Read(m.now), w.meter.Total, w.last.Sub(w.met), w.protocol})
	}
	return reports
}
