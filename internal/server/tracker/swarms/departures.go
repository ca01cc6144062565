package swarms

import (
	"net/netip"
	"sync"

	"hither/internal/core/index"
)

// maxDepartures is how many are remembered at least, in a few megabytes.
const maxDepartures = 1 << 15

type peer struct {
	hash index.Hash
	addr netip.AddrPort
}

// departures remembers who left lately. Backlogs reach Redis in any order after an
// outage, and an index would list again a peer whose arrival came second.
type departures struct {
	mu           sync.Mutex
	young, older map[peer]index.Time
}

func (d *departures) note(e *index.Entry, at index.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.young == nil || len(d.young) >= maxDepartures {
		d.young, d.older = map[peer]index.Time{}, d.young
	}
	p := peer{e.Hash, e.Addr}
	d.young[p] = max(d.young[p], at)
}

// outdate reports whether e's peer has left since.
func (d *departures) outdate(e *index.Entry) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	p := peer{e.Hash, e.Addr}
	return e.Seen < max(d.young[p], d.older[p])
}
