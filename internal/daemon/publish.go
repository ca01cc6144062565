package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"hither/internal/agent"
	"hither/internal/core/cluster"
	"hither/internal/core/keyword"
	"hither/internal/daemon/model"
	"hither/internal/wire/metainfo"
)

// This file has what the daemon publishes, and its part in the clusters.

// A publication says whether searches find a torrent while it is seeded whole.
type publication struct {
	Publish bool     `json:"publish,omitempty"`
	Tags    []string `json:"tags,omitempty"`
}

// check takes a nil info for that of a link. If that turns out private, the node leaves it out.
func (p publication) check(info *metainfo.Info) error {
	switch {
	case !p.Publish && len(p.Tags) > 0:
		return errors.New("only a published torrent has tags; publish it too")
	case !p.Publish || info == nil:
	case info.Private:
		return errors.New("a private torrent cannot be published, since its tracker alone may name its peers")
	case keyword.Check(info.Name) != nil:
		return fmt.Errorf("cannot publish the name %.80q: %w", info.Name, keyword.Check(info.Name))
	}
	return cluster.CheckTags(p.Tags)
}

// changePublication sets what is not nil. A change restarts the torrent, with no check.
func (j *job) changePublication(publish *bool, tags *[]string) error {
	j.d.mu.Lock()
	was, info := j.publication, j.source.Info
	j.d.mu.Unlock()
	next := publication{*cmp.Or(publish, &was.Publish), *cmp.Or(tags, &was.Tags)}
	if !next.Publish && tags == nil {
		next.Tags = nil
	}
	if next.Publish == was.Publish && slices.Equal(next.Tags, was.Tags) {
		return nil
	} else if err := next.check(info); err != nil {
		return refuse(err)
	}
	defer j.restart()
	return j.update(func(e *entry) { e.publication = next })
}

// publishToo lets a second request for a torrent publish it.
func (j *job) publishToo(ask model.Add) error {
	switch {
	case len(ask.Tags) > 0:
		return j.changePublication(&ask.Publish, &ask.Tags)
	case ask.Publish:
		return j.changePublication(&ask.Publish, nil)
	}
	return nil
}

// joinClusters has an idle daemon take part too, so that it is placed before it is asked.
// One that has only private torrents stays out until it needs the DHT.
func (d *Daemon) joinClusters() {
	if len(d.jobs) == 0 || slices.ContainsFunc(d.jobs, (*job).mayBePublic) {
		d.client.JoinClusters()
	}
}

func (d *Daemon) serveCluster(context.Context, *struct{}) (*reply[model.Cluster], error) {
	s, on := d.client.Node().Clusters()
	out := model.Cluster{
		On: on, ID: s.ID, Bottom: neighbours(s.Bottom), Levels: []model.ClusterLevel{}, Faraway: neighbours(s.Faraway),
		Trends: append([]string{}, s.Trends...), Kept: s.Kept,
	}
	for _, level := range s.Levels {
		peers := neighbours(level.Peers)
		out.Levels = append(out.Levels, model.ClusterLevel{ID: level.ID, Delegate: peers[0], Backups: peers[1:]})
	}
	return &reply[model.Cluster]{out}, nil
}

func neighbours(peers []cluster.Neighbour) []model.Neighbour {
	list := make([]model.Neighbour, len(peers))
	for i, p := range peers {
		list[i] = model.Neighbour{Address: p.Addr.String(), RTT: agent.Milliseconds(p.RTT), Hops: p.Hops}
	}
	return list
}
