package shield

import (
	"sync"
	"time"

	"hither/internal/core/overload"
	"hither/internal/server/shield/capture"
)

const (
	// maxConversations bounds the conversations that are followed, and conversationLife is how long a silent one is kept.
	maxConversations = 8192
	conversationLife = 10 * time.Minute
	// maxBuffered bounds the bytes that all streams hold.
	maxBuffered = 32 << 20
)

// A monitor follows the conversations in captured packets, and measures the load of their servers.
// It is safe for concurrent use.
type monitor struct {
	mu            sync.Mutex
	servers       serverTable
	conversations *overload.Table[flow, *conversation]
	buffered      int // the bytes that all conversations hold
}

func newMonitor(policy overload.Policy, protocols ...protocol) *monitor {
	m := &monitor{
		servers:       serverTable{policy: policy, protocols: protocols, byID: map[Server]*serverState{}},
		conversations: overload.NewTable[flow, *conversation](maxConversations, conversationLife),
	}
	m.conversations.Dropped = func(c *conversation) { m.buffered -= c.buffered }
	return m
}

// size returns the number of conversations.
func (m *monitor) size() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.conversations.Len()
}

// addPacket takes in a captured packet, and reports whether the kernel's filter is out of date.
func (m *monitor) addPacket(p *capture.Packet) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.servers.now = p.At
	// Only a packet that leaves by the interface can be a server's, and only one that arrives can be a client's.
	// So no client can forge an answer.
	if p.Way != capture.Arrived {
		if c, ok := m.conversations.Get(p.At, flow{p.To, p.From, p.UDP}); ok {
			m.addToConversation(c, p, serverSide)
			return m.servers.filterStale
		}
	}
	if p.Way != capture.Left {
		m.addClientPacket(p)
	}
	return m.servers.filterStale
}

func (m *monitor) addClientPacket(p *capture.Packet) {
	key, opening := flow{p.From, p.To, p.UDP}, p.SYN && !p.ACK
	c, ok := m.conversations.Get(p.At, key)
	if !ok || opening && c.syn != p.Seq {
		if !opening && m.servers.recognise(key, p.Payload) == nil {
			return
		}
		m.conversations.Delete(key)
		c = newConversation(&m.servers, key, p)
	}
	m.addToConversation(c, p, clientSide)
}

func (m *monitor) addToConversation(c *conversation, p *capture.Packet, from side) {
	m.conversations.Put(p.At, c.flow, c)
	ok := c.addPacket(p, from)
	size := c.streams[clientSide].Size() + c.streams[serverSide].Size()
	m.buffered, c.buffered = m.buffered+size-c.buffered, size
	if !ok {
		m.conversations.Delete(c.flow)
	}
	for key := range m.conversations.All() {
		if m.buffered <= maxBuffered {
			break
		}
		m.conversations.Delete(key)
	}
}

// filter returns the capture filter for the protocols and the known servers.
func (m *monitor) filter() capture.Filter {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.servers.filter()
}

// evaluate expires old conversations and servers. It returns a decision for each server whose
// overload has begun or ended.
func (m *monitor) evaluate(now time.Time) []Decision {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.servers.now = now
	m.conversations.Expire(now)
	for key, c := range m.conversations.All() {
		if !c.expire() {
			m.conversations.Delete(key)
		}
	}
	return m.servers.evaluate()
}

// addResponseTime records a server's response time that an interceptor has measured.
func (m *monitor) addResponseTime(id Server, wait time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if server := m.servers.byID[id]; server != nil {
		server.meter.Add(time.Now(), overload.Tally{Timed: 1, Waited: wait})
	}
}

// setDiverted records whether a server's traffic is being diverted to us.
func (m *monitor) setDiverted(id Server, diverted, draining bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if server := m.servers.byID[id]; server != nil {
		server.diverted, server.draining = diverted, draining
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
func (s *Shield) Servers() []Report { return s.monitor.reports() }

func (m *monitor) reports() (reports []Report) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, server := range m.servers.sorted() {
		reports = append(reports, Report{
			Server: server.Server, Overloaded: server.detector.Overloaded, Recent: server.meter.Read(m.servers.now),
			Total: server.meter.Total, Span: server.lastAsked.Sub(server.firstSeen), protocol: server.protocol,
		})
	}
	return reports
}
