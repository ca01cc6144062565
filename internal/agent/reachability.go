package agent

import (
	"net/netip"
	"sync"
	"time"

	"hither/internal/core/diagnosis"
	"hither/internal/locate"
	"hither/internal/transport/portmap"
)

// reachability keeps the evidence that others can connect to a client's port. It is safe for concurrent use.
type reachability struct {
	mu      sync.Mutex
	calls   [locate.Sides]call // It holds the latest from each side.
	mapping *portmap.Outcome   // It is nil until the router has been asked.
}

type call struct {
	from netip.Addr
	at   time.Time
}

// called records any connection, since even one that says nothing has come through.
func (r *reachability) called(side locate.Side, from netip.Addr) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.calls[side] = call{from, time.Now()}
}

func (r *reachability) mapped(o portmap.Outcome) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.mapping = &o
}

func (r *reachability) evidence() (p diagnosis.Port, routerAnswered bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	latest := func(side locate.Side) diagnosis.Inbound {
		if c := r.calls[side]; c.from.IsValid() {
			return diagnosis.Inbound{From: c.from, Ago: time.Since(c.at)}
		}
		return diagnosis.Inbound{}
	}
	p = diagnosis.Port{FromSubnet: latest(locate.OwnSubnet), FromPrivate: latest(locate.PrivateNetwork), FromPublic: latest(locate.Internet)}
	if m := r.mapping; m != nil {
		p.Mapping.By, p.Mapping.Outside, p.Mapping.Refusal = m.By, m.Outside, m.Refusal
	}
	return p, r.mapping != nil
}
