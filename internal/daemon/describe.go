package daemon

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"hither/internal/agent"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/daemon/model"
	"hither/internal/engine"
	"hither/internal/store"
)

// This file turns jobs into the values of package model.

// A Page is a part of a list. Neither field may be negative.
type Page struct {
	Offset int
	Limit  int // If this is 0, the page runs to the end of the list.
}

func pageOf[T any](all []T, p Page) []T {
	all = all[min(p.Offset, len(all)):]
	if p.Limit > 0 {
		return all[:min(p.Limit, len(all))]
	}
	return all
}

// A Filter chooses torrents. An empty field matches all of them.
type Filter struct {
	Text  string // This matches a part of the name, or the start of the info-hash, in either case.
	State model.State
}

// apply returns the jobs that match. The empty filter does not have to look at any.
func (f Filter) apply(jobs []*job) []*job {
	if f == (Filter{}) {
		return jobs
	}
	text := strings.ToLower(f.Text)
	return slices.DeleteFunc(slices.Clone(jobs), func(j *job) bool {
		return f.State != "" && j.state() != f.State ||
			text != "" && !strings.Contains(strings.ToLower(j.name()), text) && !strings.HasPrefix(j.id.String(), text)
	})
}

// byTier names the tiers, and leaves out those with less than one byte.
func byTier[N int64 | float64](amounts [place.Tiers]N) model.ByTier {
	named := model.ByTier{}
	for tier, n := range amounts {
		if n >= 1 {
			named[place.Tier(tier).String()] = int64(n)
		}
	}
	return named
}

func fraction(part, whole int64) float64 { return float64(part) / float64(max(whole, 1)) }

// partialProgress returns the progress of a torrent that is not complete, so it is never 1.
func partialProgress(have, wanted int64) float64 {
	return min(math.Floor(1e4*fraction(have, wanted))/1e4, 0.9999)
}

// describe returns the line of the list for a job at the given position of the queue.
func (j *job) describe(position int) model.Torrent {
	s, size := j.status(), j.selection.size
	t := model.Torrent{
		InfoHash: j.id.String(), Name: j.name(), State: j.state(), Position: position, Dir: j.Dir, Added: j.Added,
		Size: size, Missing: j.Missing, Progress: partialProgress(j.Wanted-j.Missing, j.Wanted),
		Peers: s.Peers, Mates: s.Mates, DownRate: int64(s.DownRate), UpRate: int64(s.UpRate),
		BytesByTier: byTier(j.ByTier), Uploaded: j.Uploaded, Ratio: math.Round(1000*fraction(j.Uploaded, size)) / 1000,
		Error: j.problem(), Public: j.isPublic(),
	}
	if j.mayBePublic() {
		t.Publish, t.Tags = j.Publish, j.Tags
	}
	if j.Complete && !j.selectsNothing() {
		t.Progress = 1
	}
	if loss := j.loss(); loss != nil && loss.Loss != store.Unmounted { // The entry still counts the lost file.
		t.Missing = max(t.Missing, loss.Size)
		t.Progress = min(partialProgress(max(size-t.Missing, 0), size), t.Progress)
	}
	if j.Cached != nil {
		t.Cached, t.Criticality = true, float32(j.Cached.Criticality)
	}
	if s.Stall != swarm.NotStalled && t.State != model.Checking {
		t.Stall = agent.ExplainStall(j.run.download.Torrent().Status())
	}
	return t
}

// detailOf adds a job's pieces, peers and trackers to its line of the list.
func detailOf(t *table, j *job, line model.Torrent) model.Detail {
	t.Lock()
	info, record, current := j.source.Info, j.record, j.run
	d := model.Detail{
		Torrent: line, Magnet: j.source.Magnet.String(), Trackers: []model.Tracker{},
		UploadLimit: j.UploadLimit, DownloadLimit: j.DownloadLimit, RatioLimit: j.RatioLimit,
	}
	t.Unlock()

	var live engine.Detail
	if current != nil {
		live = current.download.Torrent().Detail()
		d.Trackers = describeTrackers(current.download.Torrent().Status())
	}
	if info != nil {
		d.Private, d.PieceLength = info.Private, info.PieceLength
		if len(live.Pieces) == 0 { // No run has checked the files, so the record is the latest that is known.
			live.Pieces = recordedPieces(record, info.Pieces())
		}
	}
	d.Pieces, d.Connections = describePieces(live.Pieces), describePeers(live.Peers, len(live.Pieces))
	return d
}

func recordedPieces(record *store.Record, count int) []swarm.PieceState {
	pieces := make([]swarm.PieceState, count)
	for piece := range pieces {
		if record.Has(piece) {
			pieces[piece] = swarm.Held
		}
	}
	return pieces
}

func describePieces(pieces []swarm.PieceState) string {
	const symbols = ".-~=01234567" // This has one character for each swarm.PieceState.
	text := make([]byte, len(pieces))
	for i, state := range pieces {
		text[i] = symbols[state]
	}
	return string(text)
}

// describePeers lists the nearest peers first.
func describePeers(peers []engine.Peer, pieces int) []model.Peer {
	slices.SortFunc(peers, func(a, b engine.Peer) int {
		return cmp.Or(cmp.Compare(a.At.Tier, b.At.Tier), cmp.Compare(a.At.Place.String(), b.At.Place.String()), a.Addr.Compare(b.Addr))
	})
	list := make([]model.Peer, len(peers))
	for i, p := range peers {
		list[i] = model.Peer{
			Address: p.Addr.String(), Client: p.Client, Site: p.At.Place.String(), Tier: p.At.Tier.String(),
			Progress: min(fraction(int64(p.Pieces), int64(pieces)), 1), DownRate: int64(p.DownRate), UpRate: int64(p.UpRate),
			Encrypted: p.Encrypted, WebSeed: p.WebSeed,
		}
	}
	return list
}

func describeTrackers(s engine.Status) []model.Tracker {
	list := make([]model.Tracker, len(s.Trackers))
	for i, t := range s.Trackers {
		list[i] = model.Tracker{URL: t.Tracker, Answered: t.Answered, Peers: t.Peers, Warning: t.Warning}
		if t.Err != nil {
			list[i].Error = t.Err.Error()
		}
	}
	return list
}
