package daemon

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"hither/internal/client"
	"hither/internal/core/place"
	"hither/internal/core/queue"
	"hither/internal/core/swarm"
	"hither/internal/daemon/api"
	"hither/internal/node"
	"hither/internal/wire/metainfo"
)

// This file describes the daemon's state. The methods of a job need the daemon locked.

func (j *job) state() api.State {
	switch {
	case j.broken != nil || j.fault != nil:
		return api.Failed
	case j.Paused || j.Cached != nil && j.d.cache == nil:
		return api.Paused
	case j.verdict == queue.Finish:
		return api.Finished
	case j.run == nil:
		return api.Queued
	case j.source.Info == nil:
		return api.Metadata
	case !j.status.Loaded:
		return api.Checking
	case j.Complete:
		return api.Seeding
	}
	return api.Downloading
}

func byTier[N int64 | float64](amounts [place.Tiers]N) api.ByTier {
	named := api.ByTier{}
	for tier, n := range amounts {
		if n >= 1 {
			named[place.Tier(tier).String()] = int64(n)
		}
	}
	return named
}

func share(part, whole int64) float64 { return float64(part) / float64(max(whole, 1)) }

// line describes the job at an index of the list.
func (j *job) line(index int) api.Torrent {
	s := &j.status
	t := api.Torrent{
		InfoHash: j.id.String(), Name: j.name(), State: j.state(), Size: j.size, Missing: j.Missing, Position: index + 1, Dir: j.Dir,
		Peers: s.Peers, Mates: s.Mates, DownRate: int64(s.DownRate), UpRate: int64(s.UpRate),
		BytesByTier: byTier(j.ByTier), Uploaded: j.Uploaded, Ratio: math.Round(1000*share(j.Uploaded, j.size)) / 1000, Added: j.Added,
	}
	if info := j.source.Info; info == nil || !info.Private {
		t.Publish, t.Tags = j.Publish, j.Tags
	}
	if t.Progress = min(math.Floor(1e4*share(j.Wanted-j.Missing, j.Wanted))/1e4, 0.9999); j.Complete {
		t.Progress = 1
	}
	if t.Cached = j.Cached != nil; t.Cached {
		t.Criticality = float32(j.Cached.Criticality)
	}
	if err := cmp.Or(j.broken, j.fault); err != nil {
		t.Error = err.Error()
	}
	if s.Stall != swarm.NotStalled && t.State != api.Checking {
		t.Stall = client.ExplainStall(j.run.Torrent().Status())
	}
	return t
}

func (d *Daemon) describe(j *job) api.Torrent {
	d.mu.Lock()
	defer d.mu.Unlock()
	j.count()
	return j.line(slices.Index(d.jobs, j))
}

func (p Paged) has(n int) bool { return n >= p.Offset && (p.Limit == 0 || n-p.Offset < p.Limit) }

// list returns a page of the torrents that match, and how many do.
func (d *Daemon) list(text string, state api.State, p Paged) (list []api.Torrent, total int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	list, text = []api.Torrent{}, strings.ToLower(text)
	for i, j := range d.jobs {
		if !j.stored || state != "" && j.state() != state ||
			text != "" && !strings.Contains(strings.ToLower(j.name()), text) && !strings.HasPrefix(j.id.String(), text) {
			continue
		}
		if p.has(total) {
			j.count()
			list = append(list, j.line(i))
		}
		total++
	}
	return list, total
}

func (d *Daemon) summary() api.Summary {
	d.mu.Lock()
	defer d.mu.Unlock()
	s := api.Summary{
		Site: d.client.Site(), Listen: d.client.Node().Addr().String(), Dir: d.cfg.Dir, Torrents: map[api.State]int{},
		RateByTier: byTier(d.rates), BytesByTier: byTier(d.ledger.ByTier), Uploaded: d.ledger.Uploaded, Settings: d.settings,
		Costs: d.costs(), Cache: d.describeCache(),
	}
	for _, j := range d.jobs {
		s.Torrents[j.state()]++
		s.Peers, s.DownRate, s.UpRate = s.Peers+j.status.Peers, s.DownRate+int64(j.status.DownRate), s.UpRate+int64(j.status.UpRate)
	}
	return s
}

// recorded returns about how much is wanted and missing, for a torrent that does not run.
func (j *job) recorded() (wanted, missing int64) {
	info, pieces := j.source.Info, j.recordedPieces()
	for i, f := range info.Files {
		if !f.Pad && j.Priorities.Of(i) != client.Skip {
			wanted, missing = wanted+f.Size, missing+f.Size-held(info, f, pieces)
		}
	}
	return wanted, missing
}

func (j *job) recordedPieces() []swarm.PieceState {
	pieces := make([]swarm.PieceState, j.source.Info.Pieces())
	for piece := range pieces {
		if j.record != nil && j.record.Pieces.Has(piece) {
			pieces[piece] = swarm.Held
		}
	}
	return pieces
}

// held returns how many bytes of a file are in verified pieces.
func held(info *metainfo.Info, f metainfo.File, pieces []swarm.PieceState) (n int64) {
	for at, end := f.Offset, f.Offset+f.Size; at < end; {
		piece := at / info.PieceLength
		next := min((piece+1)*info.PieceLength, end)
		if pieces[piece] >= swarm.Held {
			n += next - at
		}
		at = next
	}
	return n
}

// look returns a job's pieces and peers, from its run or else from its record.
func (d *Daemon) look(j *job) (info *metainfo.Info, run *client.Download, detail node.Detail) {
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

func (d *Daemon) detail(j *job) api.Detail {
	const symbols = ".-~=01234567" // by swarm.PieceState
	info, run, seen := d.look(j)
	out := api.Detail{Torrent: d.describe(j), Connections: []api.Peer{}, Trackers: []api.Tracker{}}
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

	slices.SortFunc(seen.Peers, func(a, b node.Peer) int {
		return cmp.Or(cmp.Compare(a.At.Tier, b.At.Tier), cmp.Compare(a.At.Place.String(), b.At.Place.String()), a.Addr.Compare(b.Addr))
	})
	for _, p := range seen.Peers {
		out.Connections = append(out.Connections, api.Peer{
			Address: p.Addr.String(), Client: p.Client, Site: p.At.Place.String(), Tier: p.At.Tier.String(),
			Progress: min(share(int64(p.Pieces), int64(len(pieces))), 1), DownRate: int64(p.DownRate), UpRate: int64(p.UpRate),
			Encrypted: p.Encrypted, WebSeed: p.WebSeed,
		})
	}
	if run == nil {
		return out
	}
	for _, t := range run.Torrent().Status().Trackers {
		tracker := api.Tracker{URL: t.Tracker, Answered: t.Answered, Peers: t.Peers}
		if t.Err != nil {
			tracker.Error = t.Err.Error()
		}
		out.Trackers = append(out.Trackers, tracker)
	}
	return out
}

func (d *Daemon) files(j *job, p Paged) (list []api.File, total int, err error) {
	info, _, seen := d.look(j)
	if info == nil {
		return nil, 0, errNoMetadata
	}
	d.mu.Lock()
	priorities := j.Priorities
	d.mu.Unlock()
	list = []api.File{}
	for i, f := range info.Files {
		if f.Pad {
			continue
		}
		if p.has(total) {
			list = append(list, api.File{
				Index: i, Path: strings.Join(f.Path, "/"), Size: f.Size, Priority: priorities.Of(i),
				Progress: 1 - share(f.Size-held(info, f, seen.Pieces), f.Size), URL: d.streamPath(j.id, i),
			})
		}
		total++
	}
	return list, total, nil
}
