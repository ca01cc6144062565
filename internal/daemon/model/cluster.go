package model

// A Cluster describes the daemon's place in the clusters through which it searches.
type Cluster struct {
	On      bool           `json:"on" doc:"The daemon takes part in the clusters. If it does not, the other fields are empty."`
	ID      string         `json:"id" doc:"The ID of the daemon's bottom cluster, with a digit for each level. The IDs of peers that are near each other start alike."`
	Bottom  []Neighbour    `json:"bottom" doc:"The other peers of the bottom cluster."`
	Levels  []ClusterLevel `json:"levels" doc:"For each level from the bottom up, the cluster that the daemon has not joined, if that has peers."`
	Faraway []Neighbour    `json:"faraway" doc:"Peers that are far away, with the farthest first."`
	Trends  []string       `json:"trends" doc:"The elements whose trend clusters the daemon has joined."`
	Kept    int            `json:"kept" doc:"The daemon keeps the member lists of some trend clusters. This is how many members they hold."`
}

// A ClusterLevel describes a cluster that the daemon has not joined, and its contacts there.
type ClusterLevel struct {
	ID       string      `json:"id"`
	Delegate Neighbour   `json:"delegate"`
	Backups  []Neighbour `json:"backups"`
}

// A Neighbour is a peer in the daemon's cluster table.
type Neighbour struct {
	Address string  `json:"address"`
	RTT     float64 `json:"rtt_ms"`
	Hops    int     `json:"hops,omitempty"`
}
