package daemon

import (
	"cmp"
	"sync"
	"time"

	"hither/internal/agent/pulls"
	"hither/internal/core/place"
	"hither/internal/daemon/database"
	"hither/internal/daemon/model"
)

// Pulls returns a page of the pulls that are under way, followed by the last that have ended, and
// how many there are on all pages. Within each group the newest comes first.
func (d *Daemon) Pulls(page Page) (list []model.Pull, total int) {
	all := d.pulls.observe(time.Now()).list
	return pageOf(all, page), len(all)
}

// A pullMonitor follows the client's pulls, and continues the totals of earlier runs of the daemon.
type pullMonitor struct {
	status func() pulls.Status
	before database.PullTotals

	mu        sync.Mutex
	stalls    stallClock
	announced map[pullKey]model.PullState
}

type pullKey struct {
	blob  string
	began int64
}

// A pullReport is the pulls at one moment.
type pullReport struct {
	list   []model.Pull
	totals database.PullTotals
	store  model.Store
}

func (m *pullMonitor) observe(now time.Time) pullReport {
	m.mu.Lock()
	defer m.mu.Unlock()
	status := m.status()
	r := pullReport{list: []model.Pull{}, totals: continued(m.before, status)}
	r.store = model.Store{Limit: status.Store.Limit, Used: status.Store.Used, Blobs: status.Store.Blobs, Evictions: r.totals.Evictions}

	m.stalls.update(now, status.Pulls)
	var ended []model.Pull
	for _, p := range status.Pulls {
		if p.State == pulls.Pulling {
			r.list = append(r.list, describePull(m.stalls.correct(now, p)))
		} else {
			ended = append(ended, describePull(p))
		}
	}
	r.list = append(r.list, ended...)
	return r
}

// changed returns the pulls that are new or in another state since it was last called.
func (m *pullMonitor) changed(list []model.Pull) (changed []model.Pull) {
	m.mu.Lock()
	defer m.mu.Unlock()
	states := make(map[pullKey]model.PullState, len(list))
	for _, p := range list {
		key := pullKey{p.Blob, p.Began.UnixNano()}
		states[key] = p.State
		if m.announced[key] != p.State {
			changed = append(changed, p)
		}
	}
	m.announced = states
	return changed
}

// continued adds what this run has counted to the totals of the earlier ones.
func continued(t database.PullTotals, run pulls.Status) database.PullTotals {
	t.AddTraffic(database.Traffic{ByTier: run.Fetched.Members, Uploaded: run.Uploaded})
	t.Origin += run.Fetched.Origin
	t.Served += run.Served
	t.Hits += run.Hits
	t.Direct += run.Direct
	t.Failures += run.Failures
	t.Evictions += run.Store.Evictions
	return t
}

func describePull(p pulls.Pull) model.Pull {
	described := model.Pull{
		Blob: p.ID.String(), Name: p.Name, State: model.PullState(p.State), Size: p.Size,
		Wanted: p.Wanted, Missing: p.Missing, Progress: fraction(p.Wanted-p.Missing, p.Wanted), Rate: int64(p.Rate),
		BytesBySource: bySource(p.Fetched.Members, p.Fetched.Origin), Uploaded: p.Uploaded, Readers: p.Readers, Members: p.Members,
		Began: p.Began, Seconds: seconds(p.Took),
	}
	if p.State == pulls.Pulling && p.StalledFor > 0 {
		described.State, described.StalledSeconds = model.PullStalled, seconds(p.StalledFor)
		described.Rate = 0 // An average would still show the bytes from before the stall.
		described.Stall = cmp.Or(p.Stall, "a new attempt has brought nothing yet")
	}
	if p.Direct != nil {
		described.Direct = p.Direct.Error()
	}
	if p.Err != nil {
		described.Error = p.Err.Error()
	}
	return described
}

func seconds(d time.Duration) float64 { return float64(d.Milliseconds()) / 1000 }

func bySource(members [place.Tiers]int64, origin int64) model.BySource {
	named := model.BySource(byTier(members))
	if origin > 0 {
		named[model.Origin] = origin
	}
	return named
}

// summary sums up the report, and prices it for a host at the place self.
func (r pullReport) summary(self place.Place, settings model.Settings) model.PullSummary {
	t := r.totals
	s := model.PullSummary{
		BytesBySource: bySource(t.ByTier, t.Origin), Uploaded: t.Uploaded, Served: t.Served,
		Hits: t.Hits, Direct: t.Direct, Failures: t.Failures, Store: r.store,
	}
	s.CostBySource, s.Cost, s.DirectCost = pullCostsOf(t, self, settings)
	for _, p := range r.list {
		switch p.State {
		case model.Pulling:
			s.Pulling++
		case model.PullStalled:
			s.Stalled++
		default:
			continue
		}
		s.Missing, s.Rate, s.StalledSeconds = s.Missing+p.Missing, s.Rate+p.Rate, max(s.StalledSeconds, p.StalledSeconds)
	}
	return s
}
