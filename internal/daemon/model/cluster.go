package model

// A Cluster describes the daemon's place in the clusters through which it searches.
type Cluster struct {
	On      bool           `json:"on" doc:"If false, the rest is empty"`
	ID      string         `json:"id" doc:"Of its bottom cluster, a digit for each level. Near peers share a long start."`
	Bottom  []Neighbour    `json:"bottom" doc:"The other peers of that cluster"`
	Levels  []ClusterLevel `json:"levels" doc:"From the bottom up, the cluster that it has not joined at each level, if that has peers"`
	Faraway []Neighbour    `json:"faraway" doc:"Farthest first"`
	Trends  []string       `json:"trends" doc:"The elements whose trend clusters it has joined"`
	Kept    int            `json:"kept" doc:"Members of the trend clusters whose lists it keeps"`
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
