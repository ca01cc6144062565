package swarms

import (
	"net/netip"
	"sync"

	"hither/internal/core/index"
)

// maxDepartures is how many departures each of the two maps of departures holds. They take a few megabytes.
const maxDepartures = 1 << 15

type peer struct {
	hash index.Hash
	addr netip.AddrPort
}

// departures remembers which peers have left lately, and when. After an outage the trackers' backlogs reach Redis
// in any order, so a peer's announce may arrive after its departure, and would otherwise list it again.
type departures struct {
	mu            sync.Mutex
	recent, older map[peer]index.Time // When recent is full, it replaces older.
}

func (d *departures) record(e *index.Entry, at index.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.recent == nil || len(d.recent) >= maxDepartures {
		d.recent, d.older = map[peer]index.Time{}, d.recent
	}
	p := peer{e.Hash, e.Addr}
	d.recent[p] = max(d.recent[p], at)
}

// leftSince reports whether the peer of e has left since it made that announce.
func (d *departures) leftSince(e *index.Entry) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	p := peer{e.Hash, e.Addr}
	return e.Seen < max(d.recent[p], d.older[p])
}
