package daemon

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"

	"hither/internal/agent"
	"hither/internal/core/place"
	"hither/internal/core/queue"
	"hither/internal/core/swarm"
	"hither/internal/daemon/model"
	"hither/internal/engine"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// This file describes the daemon's state. The methods of a job need the daemon locked.

func (j *job) state() model.State {
	switch loss := j.loss(); {
	case loss != nil && loss.Loss == store.Away && !j.Paused:
		return model.Missing
	case j.hasFailed() && (loss == nil || !j.Paused):
		return model.Failed
	case j.Paused || j.Cached != nil && j.d.cache == nil:
		return model.Paused
	case j.wantsNothing():
		return model.Idle
	case j.verdict == queue.Finish:
		return model.Finished
	case j.run == nil:
		return model.Queued
	case j.source.Info == nil:
		return model.Metadata
	case !j.status.Loaded || j.stale:
		return model.Checking
	case j.Complete:
		return model.Seeding
	}
	return model.Downloading
}

// A census has how many torrents are in each state.
type census map[model.State]int

// watched returns how many torrents the patrol may have to look at.
func (c census) watched() int { return c[model.Seeding] + c[model.Missing] + c[model.Failed] }

// show counts the job under a state, or under none if that is empty.
func (j *job) show(state model.State) {
	c := j.d.census
	if j.shown != "" {
		if c[j.shown]--; c[j.shown] == 0 {
			delete(c, j.shown)
		}
	}
	if j.shown = state; state != "" {
		c[state]++
	}
}

// activity is the sum of all runs' peers and rates.
type activity struct {
	peers    int
	down, up int64
}

// failure says why the job has stopped and what the user can do, or which files its run does without.
func (j *job) failure() string {
	switch loss := j.loss(); {
	case j.Conflict != "":
		return j.Conflict
	case loss != nil && loss.Loss == store.Away:
		return loss.Cause() + "; the torrent goes on by itself when that is back, and hither resume --repair fetches it onto the disk that is there now"
	case loss != nil && loss.Needs == store.RepairAll:
		return loss.Cause() + "; what was there before the torrent is only read, so put it back, skip it, or have it fetched with hither resume --repair"
	case loss != nil:
		return loss.Cause() + "; put it back, skip it, or resume the torrent to fetch it again"
	case j.hasFailed():
		return cmp.Or(j.broken, j.fault).Error()
	case j.run != nil && j.run.Files() != nil && j.run.Files().PutOff() != nil:
		return j.run.Files().PutOff().Cause() + "; the other files are fetched meanwhile"
	}
	return ""
}

func byTier[N int64 | float64](amounts [place.Tiers]N) model.ByTier {
	named := model.ByTier{}
	for tier, n := range amounts {
		if n >= 1 {
			named[place.Tier(tier).String()] = int64(n)
		}
	}
	return named
}

func share(part, whole int64) float64 { return float64(part) / float64(max(whole, 1)) }

// progress is the share that a torrent has which is not complete, so it is never 1.
func progress(part, whole int64) float64 { return min(math.Floor(1e4*share(part, whole))/1e4, 0.9999) }

// line describes the job for the list.
func (j *job) line() model.Torrent {
	s := &j.status
	index, _ := j.d.position(j)
	t := model.Torrent{
		InfoHash: j.id.String(), Name: j.name(), State: j.state(), Size: j.size, Missing: j.Missing, Position: index + 1, Dir: j.Dir,
		Peers: s.Peers, Mates: s.Mates, DownRate: int64(s.DownRate), UpRate: int64(s.UpRate),
		BytesByTier: byTier(j.ByTier), Uploaded: j.Uploaded, Ratio: math.Round(1000*share(j.Uploaded, j.size)) / 1000, Added: j.Added,
	}
	if info := j.source.Info; info == nil || !info.Private {
		t.Publish, t.Tags = j.Publish, j.Tags
	}
	if t.Progress = progress(j.Wanted-j.Missing, j.Wanted); j.Complete && !j.wantsNothing() {
		t.Progress = 1
	}
	if loss := j.loss(); loss != nil && loss.Loss != store.Away {
		t.Missing = max(t.Missing, loss.Size)
		t.Progress = min(progress(max(j.size-t.Missing, 0), j.size), t.Progress)
	}
	if t.Cached = j.Cached != nil; t.Cached {
		t.Criticality = float32(j.Cached.Criticality)
	}
	t.Error = j.failure()
	if s.Stall != swarm.NotStalled && t.State != model.Checking {
		t.Stall = agent.ExplainStall(j.run.Torrent().Status())
	}
	return t
}

func (d *Daemon) describe(j *job) model.Torrent {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.review(j)
	return j.line()
}

func pageOf[T any](all []T, p Paged) []T {
	if all = all[min(p.Offset, len(all)):]; p.Limit > 0 {
		return all[:min(p.Limit, len(all))]
	}
	return all
}

// list returns a page of the torrents that match, and how many do. Only a filter makes it look at all of them.
func (d *Daemon) list(text string, state model.State, p Paged) (list []model.Torrent, total int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	matching := d.jobs
	if text = strings.ToLower(text); text != "" || state != "" {
		matching = slices.DeleteFunc(slices.Clone(d.jobs), func(j *job) bool {
			return state != "" && j.state() != state ||
				text != "" && !strings.Contains(strings.ToLower(j.name()), text) && !strings.HasPrefix(j.id.String(), text)
		})
	}
	list = []model.Torrent{}
	for _, j := range pageOf(matching, p) {
		if state == "" { // Otherwise it might no longer match.
			d.review(j)
		}
		list = append(list, j.line())
	}
	return list, len(matching)
}

func (d *Daemon) summary() model.Summary {
	d.mu.Lock()
	defer d.mu.Unlock()
	return model.Summary{
		Site: d.client.Site(), Listen: d.client.Node().Addr().String(), Dir: d.cfg.Dir, Torrents: maps.Clone(d.census),
		Peers: d.activity.peers, DownRate: d.activity.down, UpRate: d.activity.up,
		RateByTier: byTier(d.rates), BytesByTier: byTier(d.ledger.ByTier), Uploaded: d.ledger.Uploaded, Settings: d.settings,
		Costs: d.costs(), Cache: d.describeCache(),
	}
}

func (j *job) recordedPieces() []swarm.PieceState {
	pieces := make([]swarm.PieceState, j.source.Info.Pieces())
	for piece := range pieces {
		if j.record.Has(piece) {
			pieces[piece] = swarm.Held
		}
	}
	return pieces
}

// look returns a job's pieces and peers, from its run or else from its record.
func (d *Daemon) look(j *job) (info *metainfo.Info, run *agent.Download, detail engine.Detail) {
	d.mu.Lock()
	info, run = j.source.Info, j.run
	d.mu.Unlock()
	if run != nil {
		detail = run.Torrent().Detail()
	}
	if info != nil && len(detail.Pieces) == 0 {
		d.mu.Lock()
		defer d.mu.Unlock()
		detail.Pieces = j.recordedPieces()
	}
	return info, run, detail
}

func (d *Daemon) detail(j *job) model.Detail {
	const symbols = ".-~=01234567" // by swarm.PieceState
	info, run, seen := d.look(j)
	out := model.Detail{Torrent: d.describe(j), Connections: []model.Peer{}, Trackers: []model.Tracker{}}
	d.mu.Lock()
	out.Magnet, out.UploadLimit, out.DownloadLimit, out.RatioLimit = j.source.Magnet.String(), j.UploadLimit, j.DownloadLimit, j.RatioLimit
	d.mu.Unlock()
	if info != nil {
		out.Private, out.PieceLength = info.Private, info.PieceLength
	}
	pieces := make([]byte, len(seen.Pieces))
	for i, state := range seen.Pieces {
		pieces[i] = symbols[state]
	}
	out.Pieces = string(pieces)

	slices.SortFunc(seen.Peers, func(a, b engine.Peer) int {
		return cmp.Or(cmp.Compare(a.At.Tier, b.At.Tier), cmp.Compare(a.At.Place.String(), b.At.Place.String()), a.Addr.Compare(b.Addr))
	})
	for _, p := range seen.Peers {
		out.Connections = append(out.Connections, model.Peer{
			Address: p.Addr.String(), Client: p.Client, Site: p.At.Place.String(), Tier: p.At.Tier.String(),
			Progress: min(share(int64(p.Pieces), int64(len(pieces))), 1), DownRate: int64(p.DownRate), UpRate: int64(p.UpRate),
			Encrypted: p.Encrypted, WebSeed: p.WebSeed,
		})
	}
	if run == nil {
		return out
	}
	for _, t := range run.Torrent().Status().Trackers {
		tracker := model.Tracker{URL: t.Tracker, Answered: t.Answered, Peers: t.Peers, Warning: t.Warning}
		if t.Err != nil {
			tracker.Error = t.Err.Error()
		}
		out.Trackers = append(out.Trackers, tracker)
	}
	return out
}
