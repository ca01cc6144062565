package daemon

import (
	"cmp"
	"context"
	"net/http"
	"path/filepath"
	"slices"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"hither/internal/agent"
	"hither/internal/core/checkup"
	"hither/internal/daemon/model"
	"hither/internal/doctor"
	"hither/internal/engine"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// maxExamined is how many torrents stand for all, when none is asked about.
const maxExamined = 8

// checkupOperation is a POST because it calls other hosts. It creates nothing.
var checkupOperation = huma.Operation{
	OperationID: "examine", Method: http.MethodPost, Path: "/api/checkup",
	Summary: "Find the daemon's place, whether its port is reachable, which peers answer, and what to change",
}

func (d *Daemon) serveCheckup(ctx context.Context, in *reply[model.Examine]) (*reply[checkup.Report], error) {
	ask := in.Body
	if err := agent.CheckSources(ask.Trackers, ask.Peers); err != nil {
		return nil, refuse(err)
	}
	exam := doctor.Exam{
		Node: d.client.Node(), State: store.NewState(filepath.Dir(d.cfg.Folder)), Peers: slices.Concat(ask.Peers, d.cfg.Peers),
		NoDHT: ask.NoDHT, NoDiscovery: ask.NoDiscovery, Patience: cmp.Or(time.Duration(ask.Patience*float64(time.Second)), doctor.Patience),
	}
	if ask.Magnet != "" {
		link, err := metainfo.ParseMagnet(ask.Magnet)
		if err != nil {
			return nil, refuse(err)
		}
		exam.Torrent = &doctor.Torrent{Link: link, Private: ask.Private, Nodes: ask.Nodes, Trackers: ask.Trackers}
	}
	running, busy := d.choose(&exam)
	facts := exam.Facts(ctx)
	facts.Daemon, facts.Host.Torrents, facts.Host.Busy = true, running, busy
	return &reply[checkup.Report]{checkup.Judge(facts)}, nil
}

// choose gives an exam the running torrents to look at: the one that it asks about, or else
// downloads and then those with the most peers. It returns how many run, and how many have peers.
func (d *Daemon) choose(exam *doctor.Exam) (running, busy int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	jobs := slices.DeleteFunc(slices.Clone(d.jobs), func(j *job) bool { return j.run == nil })
	for _, j := range jobs {
		busy += min(j.status.Peers, 1)
	}
	if asked := exam.Torrent; asked != nil {
		if i := slices.IndexFunc(d.jobs, func(j *job) bool { return j.isKnownAs(asked.Link) }); i >= 0 {
			j := d.jobs[i]
			if asked.Private = asked.Private || !j.mayBePublic(); j.run != nil {
				exam.Running = []*engine.Torrent{j.run.Torrent()}
			}
		}
		return len(jobs), busy
	}
	if len(d.jobs) > 0 && !slices.ContainsFunc(d.jobs, (*job).mayBePublic) {
		exam.NoDHT = true // which it has not joined
	}
	slices.SortStableFunc(jobs, func(a, b *job) int {
		return cmp.Or(cmp.Compare(min(b.Missing, 1), min(a.Missing, 1)), cmp.Compare(b.status.Peers, a.status.Peers))
	})
	for _, j := range jobs[:min(len(jobs), maxExamined)] {
		exam.Running = append(exam.Running, j.run.Torrent())
	}
	return len(jobs), busy
}

// isKnownAs reports whether a link means the job's torrent, by either hash of a hybrid.
func (j *job) isKnownAs(link metainfo.Magnet) bool {
	ids := j.source.Magnet.IDs()
	if j.source.Info != nil {
		ids = j.source.Info.IDs()
	}
	return slices.ContainsFunc(link.IDs(), func(h metainfo.Hash) bool { return slices.Contains(ids, h) })
}
