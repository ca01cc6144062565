package daemon

import (
	"cmp"
	"context"
	"slices"
	"time"

	"hither/internal/agent"
	"hither/internal/core/diagnosis"
	"hither/internal/daemon/model"
	"hither/internal/doctor"
	"hither/internal/wire/metainfo"
)

// maxExamined is how many running torrents are examined when the request names none.
const maxExamined = 8

// Examine runs the checks of hither doctor on the daemon's own node. It contacts other hosts.
func (d *Daemon) Examine(ctx context.Context, request model.Examine) (diagnosis.Report, error) {
	if err := agent.CheckSources(request.Trackers, request.Peers); err != nil {
		return diagnosis.Report{}, invalid(err)
	}
	exam := doctor.Exam{
		Client: d.client, Peers: slices.Concat(request.Peers, d.cfg.Peers),
		NoDHT: request.NoDHT, NoDiscovery: request.NoDiscovery, Public: request.Public,
		Patience: cmp.Or(time.Duration(request.Patience*float64(time.Second)), doctor.RoundTimeout),
	}
	if request.Magnet != "" {
		link, err := metainfo.ParseMagnet(request.Magnet)
		if err != nil {
			return diagnosis.Report{}, invalid(err)
		}
		exam.Torrent = &doctor.Torrent{Link: link, Private: request.Private, Nodes: request.Nodes, Trackers: request.Trackers}
	}
	d.table.Lock()
	jobs := d.table.list.jobs
	if d.client.Fleet() != nil { // The peers of the other torrents are members, which are examined anyway.
		jobs = slices.DeleteFunc(slices.Clone(jobs), func(j *job) bool { return !j.isPublic() })
	}
	running, withPeers := chooseExamined(&exam, jobs)
	d.table.Unlock()
	facts := exam.Facts(ctx)
	facts.Daemon, facts.Host.Torrents, facts.Host.Busy = true, running, withPeers
	return diagnosis.Judge(facts), nil
}

// chooseExamined gives an exam the running torrents to look at. That is the one that the exam is
// about, if it names one. Otherwise it is a few: downloads first, and then those with the most
// peers. It returns how many jobs run, and how many of those have peers.
func chooseExamined(exam *doctor.Exam, all []*job) (running, withPeers int) {
	runningJobs := slices.DeleteFunc(slices.Clone(all), func(j *job) bool { return j.run == nil })
	for _, j := range runningJobs {
		withPeers += min(j.run.status.Peers, 1)
	}
	if named := exam.Torrent; named != nil {
		if i := slices.IndexFunc(all, func(j *job) bool { return j.isKnownAs(named.Link) }); i >= 0 {
			exam.Public = exam.Public || all[i].isPublic()
			named.Private = named.Private || !all[i].mayBePublic()
			if r := all[i].run; r != nil {
				exam.Running = append(exam.Running, r.download.Torrent())
			}
		}
		return len(runningJobs), withPeers
	}
	if len(all) > 0 && !slices.ContainsFunc(all, (*job).mayBePublic) {
		exam.NoDHT = true // A daemon with only private torrents has not joined the DHT.
	}
	slices.SortStableFunc(runningJobs, func(a, b *job) int {
		return cmp.Or(cmp.Compare(min(b.Missing, 1), min(a.Missing, 1)), cmp.Compare(b.run.status.Peers, a.run.status.Peers))
	})
	for _, j := range runningJobs[:min(len(runningJobs), maxExamined)] {
		exam.Running = append(exam.Running, j.run.download.Torrent())
	}
	return len(runningJobs), withPeers
}
