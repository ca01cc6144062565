package engine

import (
	"net/netip"
	"sync"
	"time"

	"hither/internal/core/checkup"
	"hither/internal/locate"
	"hither/internal/transport/portmap"
)

// A door keeps the evidence that others can call the node's port.
type door struct {
	mu      sync.Mutex
	calls   [locate.Sides]call // the latest from each
	mapping *portmap.Outcome   // nil until the router has been asked
}

type call struct {
	from netip.Addr
	at   time.Time
}

// noteCall takes any connection, since even one that says nothing has come through.
func (n *Node) noteCall(from netip.Addr) {
	side := n.cfg.Locator.SideOf(from)
	n.door.mu.Lock()
	defer n.door.mu.Unlock()
	n.door.calls[side] = call{from, time.Now()}
}

func (d *door) mapped(o portmap.Outcome) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.mapping = &o
}

// Port returns what is known of the node's port. Until it is settled, the router may yet answer.
func (n *Node) Port() (p checkup.Port, settled bool) {
	n.door.mu.Lock()
	defer n.door.mu.Unlock()
	latest := func(side locate.Side) checkup.Call {
		if c := n.door.calls[side]; c.from.IsValid() {
			return checkup.Call{From: c.from, Ago: time.Since(c.at)}
		}
		return checkup.Call{}
	}
	p = checkup.Port{
		Addr: n.addr, Drawn: n.cfg.Listen.Port() == 0, Mapping: checkup.Mapping{Asked: n.cfg.MapPort},
		FromSubnet: latest(locate.OwnSubnet), FromPrivate: latest(locate.PrivateNetwork), FromPublic: latest(locate.Internet),
	}
	if m := n.door.mapping; m != nil {
		p.Mapping.By, p.Mapping.Outside, p.Mapping.Refusal = m.By, m.Outside, m.Refusal
	}
	return p, !n.cfg.MapPort || n.door.mapping != nil
}
