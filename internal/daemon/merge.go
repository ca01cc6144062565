package daemon

import (
	"slices"

	"hither/internal/agent"
	"hither/internal/daemon/database"
	"hither/internal/daemon/model"
	"hither/internal/wire/metainfo"
)

// This file has the rules for a second request to add a torrent that the daemon already has.

// maxSources bounds each list of trackers, web seeds or peers that repeated adds can build up.
const maxSources = 1000

// A merge is the result of a second request.
type merge struct {
	entry database.Entry
	// link is the job's link, with the choice of files of the second link if that applies.
	link metainfo.Magnet
	// needsRestart says that a run must be started again to use the new sources or options.
	needsRestart bool
}

// mergeRequest merges a second request, whose source has the link second, into the entry of a
// torrent that was added from first. It leaves out sources that the torrent has already, and the
// daemon's default trackers. It changes none of its arguments.
func mergeRequest(e database.Entry, first agent.Source, second metainfo.Magnet, request model.Add, defaultTrackers []string) merge {
	m := merge{link: first.Magnet}
	extend := func(list *[]string, more []string, known ...[]string) {
		if unknown := agent.Without(more, append(known, *list)...); len(unknown) > 0 {
			all := slices.Concat(unknown, *list) // The new ones come first, so the oldest go if there are too many.
			*list, m.needsRestart = all[:min(len(all), maxSources)], true
		}
	}
	extend(&e.Trackers, request.Trackers)
	if first.Info == nil || !first.Info.Private {
		extend(&e.DefaultTrackers, request.DefaultTrackers, defaultTrackers)
	}
	extend(&e.Peers, request.Peers)
	extend(&e.LaterSources.Peers, second.Peers, first.Magnet.Peers, e.Peers)
	extend(&e.LaterSources.Trackers, second.Trackers, first.Magnet.Trackers)
	extend(&e.LaterSources.WebSeeds, second.WebSeeds, first.Magnet.WebSeeds)

	// A choice of files is kept until the metadata arrives. Once that is known, the caller turns
	// the choice into priorities instead.
	switch {
	case first.Info != nil:
	case len(request.Only) > 0:
		e.Only, m.needsRestart = request.Only, true
	case second.Files != nil:
		m.link.Files = second.Files
		e.Link, e.Only, m.needsRestart = m.link.String(), nil, true
	}
	if request.MoveAside && !e.MoveAside {
		e.MoveAside, m.needsRestart = true, true
	}
	if request.Public && !e.Public {
		e.Public, m.needsRestart = true, true
	}
	e.Paused = e.Paused || request.Paused
	m.entry = e
	return m
}

// mergeEdit returns the edit that applies mergeRequest to a job.
func mergeEdit(j *job, second metainfo.Magnet, request model.Add, defaultTrackers []string) edit {
	var m merge
	return edit{
		entry: func(e *database.Entry) {
			m = mergeRequest(*e, j.source, second, request, defaultTrackers)
			*e = m.entry
		},
		then: func() {
			j.source.Magnet = m.link
			if m.needsRestart {
				j.requestRestart()
			}
		},
	}
}
