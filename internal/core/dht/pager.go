package dht

import "net/netip"

// A pager reads the names that did not fit in the replies of a lookup. It reads them page by
// page from the one node that has the most.
type pager struct {
	lookup *lookup
	scope  Scope
	node   netip.AddrPort
	total  int // It counts that node's matching names, and is 0 if every reply was complete.
}

func (p *pager) noteReply(from netip.AddrPort, m *Message) {
	if m.Total > max(p.total, len(m.Items)) && from.IsValid() {
		p.node, p.total = from, m.Total
	}
}

// readFrom reports the names after the first skip to the lookup's task, and then calls done.
func (p *pager) readFrom(skip int, done func()) {
	l := p.lookup
	if skip >= min(p.total, enoughNames) || l.task.state == taskEnded {
		done()
		return
	}
	onReply := func(m *Message) {
		if m == nil || len(m.Items) == 0 {
			done()
			return
		}
		l.task.report(l.env.out, p.scope, p.node.Addr(), m)
		p.readFrom(skip+len(m.Items), done)
	}
	packet := l.rpc.ask(query{overlay: l.overlay, to: Contact{Addr: p.node}, idUnknown: true, onReply: onReply}, GetNames)
	l.fillQuery(&packet.Message)
	packet.Task, packet.Skip = l.task.id, skip
}
