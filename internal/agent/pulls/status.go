package pulls

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"hither/internal/content"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/engine"
	"hither/internal/store/blobs"
)

const (
	// maxRecent is how many pulls that have ended are still listed.
	maxRecent = 100
	// stallAfter is how long a direct read waits before it counts as stalled.
	stallAfter = 5 * time.Second
)

// Bytes counts verified content by where it came from.
type Bytes struct {
	Members [place.Tiers]int64 // It is indexed by the member's tier.
	Origin  int64
}

// plus returns b with other added so many times.
func (b Bytes) plus(other Bytes, times int64) Bytes {
	for tier, n := range other.Members {
		b.Members[tier] += times * n
	}
	b.Origin += times * other.Origin
	return b
}

func bytesOf(status engine.Status) (b Bytes) {
	for tier, n := range status.ByTier {
		b.Members[tier] = n - status.FromOrigins[tier]
		b.Origin += status.FromOrigins[tier]
	}
	return b
}

// A State is how far a pull is.
type State string

// These are the states of a pull.
const (
	Pulling   State = "pulling"
	Complete  State = "complete"  // All that was asked for has arrived.
	Abandoned State = "abandoned" // Its readers left before that.
	Failed    State = "failed"    // Its readers may have gone on with another pull.
)

// A Pull is the fetching of one blob for this host's clients.
type Pull struct {
	ID    content.ID
	Name  string // The origin or the client chose this text.
	Size  int64
	State State
	// Wanted is the size of the pieces that are held or asked for, and Missing the part that has yet to arrive.
	Wanted, Missing int64
	Rate            float64 // It is in bytes a second.
	Fetched         Bytes
	Uploaded        int64
	Readers         int
	Members         int // So many are connected for this blob.
	Began           time.Time
	Took            time.Duration
	// StalledFor is 0 while bytes arrive, however slowly. Otherwise Stall says why none do.
	StalledFor time.Duration
	Stall      string
	// Direct is why the blob is read straight from the origin, or nil if it is not.
	Direct error
	Err    error
}

// Totals count since the service was opened. They never fall.
type Totals struct {
	Fetched  Bytes
	Uploaded int64 // These bytes went to members.
	Served   int64 // These went to clients.
	Hits     int64 // So many reads found all their bytes in the store.
	Direct   int64 // So many went straight to the origin.
	Failures int64 // So many pulls have failed.
}

// Status is a service at one moment.
type Status struct {
	Pulls []Pull // They are those under way and the last that have ended, with the newest first.
	Totals
	Store blobs.Usage
}

// Status returns what the service is doing and has done.
func (s *Service) Status() Status {
	s.mu.Lock() // No transfer moves to the ledger meanwhile, so none is counted twice.
	status := s.ledger.status()
	for _, t := range s.transfers {
		p := t.describe()
		status.count(p)
		if t.hadReader() {
			status.Pulls = append(status.Pulls, p)
		}
	}
	s.mu.Unlock()
	slices.SortStableFunc(status.Pulls, func(a, b Pull) int { return b.Began.Compare(a.Began) })
	status.Store = s.store.Usage()
	return status
}

func (t *Totals) count(p Pull) {
	t.Fetched, t.Uploaded = t.Fetched.plus(p.Fetched, 1), t.Uploaded+p.Uploaded
}

func (t *transfer) describe() Pull {
	status, blob := t.swarm.QuickStatus(), t.entry.Blob()
	t.mu.Lock()
	defer t.mu.Unlock()
	p := Pull{
		ID: blob.ID, Name: t.entry.Name(), Size: blob.Size, State: Pulling, Wanted: status.Wanted, Missing: status.Missing(),
		Rate: status.DownRate, Fetched: bytesOf(status), Uploaded: status.Uploaded, Readers: t.readers, Members: status.Peers - status.Origins,
		Began: t.began, Took: time.Since(t.began),
	}
	switch cause := context.Cause(t.ctx); {
	case cause != nil && !errors.Is(cause, errUnused) && !errors.Is(cause, errRepaired):
		p.State, p.Err = Failed, cause
	case t.abandoned:
		p.State = Abandoned
	case status.Complete:
		p.State = Complete
	case status.Stall != swarm.NotStalled:
		p.StalledFor, p.Stall = status.StalledFor, explainStall(status)
	}
	if p.State != Pulling && t.readers == 0 {
		p.Rate, p.Took = 0, t.usedAt.Sub(t.began)
	}
	return p
}

func explainStall(status engine.Status) string {
	switch {
	case originError(status) != nil:
		return fmt.Sprintf("the origin will be tried again: %v", originError(status))
	case status.Stall == swarm.Deferring || status.Stall == swarm.Choked:
		return "waiting for a member that has or is fetching the missing pieces"
	case status.Peers > status.Origins:
		return "the origin or a member has been asked, and sends nothing"
	}
	return "the origin sends nothing"
}

// A ledger keeps the counts of the pulls that have ended, and the direct reads that are under way.
// The zero value is ready, and it is safe for concurrent use.
type ledger struct {
	served, hits atomic.Int64

	mu     sync.Mutex
	totals Totals
	recent []Pull
	direct map[*directRead]bool
}

func (l *ledger) countServed(bytes int) { l.served.Add(int64(bytes)) }

func (l *ledger) countHit() { l.hits.Add(1) }

// add takes a transfer that has ended. One that has only served members is counted and not listed.
func (l *ledger) add(p Pull, listed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.addLocked(p, listed)
}

func (l *ledger) addLocked(p Pull, listed bool) {
	l.totals.count(p)
	if !listed {
		return
	}
	switch {
	case p.Err != nil:
		p.State = Failed
		l.totals.Failures++
	case p.State == Pulling && p.Missing == 0:
		p.State = Complete
	case p.State == Pulling:
		p.State = Abandoned
	}
	p.Rate, p.Readers, p.Members, p.StalledFor, p.Stall = 0, 0, 0, 0, ""
	l.recent = append(l.recent[max(0, len(l.recent)+1-maxRecent):], p)
}

func (l *ledger) beginDirect(d *directRead) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.direct == nil {
		l.direct = map[*directRead]bool{}
	}
	l.direct[d] = true
	l.totals.Direct++
}

func (l *ledger) endDirect(d *directRead) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.direct, d)
	l.addLocked(d.describe(), true)
}

func (l *ledger) status() Status {
	l.mu.Lock()
	defer l.mu.Unlock()
	status := Status{Pulls: slices.Clone(l.recent), Totals: l.totals}
	status.Served, status.Hits = l.served.Load(), l.hits.Load()
	for d := range maps.Keys(l.direct) {
		p := d.describe()
		status.count(p)
		status.Pulls = append(status.Pulls, p)
	}
	return status
}
