package daemon

import (
	"time"

	"hither/internal/agent"
	"hither/internal/core/cluster"
	"hither/internal/daemon/model"
)

// searchTimeout ends a search while the caller of the API still waits for its answer.
const searchTimeout = 20 * time.Second

// Cluster describes the daemon's place in the clusters through which it searches.
func (d *Daemon) Cluster() model.Cluster {
	s, on := d.client.Clusters()
	c := model.Cluster{
		On: on, ID: s.ID, Bottom: describeNeighbours(s.Bottom), Levels: []model.ClusterLevel{},
		Faraway: describeNeighbours(s.Faraway), Trends: append([]string{}, s.Trends...), Kept: s.Kept,
	}
	for _, level := range s.Levels {
		peers := describeNeighbours(level.Peers)
		c.Levels = append(c.Levels, model.ClusterLevel{ID: level.ID, Delegate: peers[0], Backups: peers[1:]})
	}
	return c
}

func describeNeighbours(peers []cluster.Neighbour) []model.Neighbour {
	list := make([]model.Neighbour, len(peers))
	for i, p := range peers {
		list[i] = model.Neighbour{Address: p.Addr.String(), RTT: agent.Milliseconds(p.RTT), Hops: p.Hops}
	}
	return list
}
