package model

// An Examine is a request for the checks of hither doctor.
type Examine struct {
	Magnet   string   `json:"magnet,omitempty" doc:"Of the torrent whose peers to look at, which it need not have; without one, some of those that run"`
	Private  bool     `json:"private,omitempty" doc:"That torrent is"`
	Nodes    []string `json:"nodes,omitempty" maxItems:"1000" doc:"The DHT nodes that it names, as HOST:PORT"`
	Trackers []string `json:"trackers,omitempty" maxItems:"1000" doc:"More to ask about it, unless it runs"`
	Peers    []string `json:"peers,omitempty" maxItems:"1000" doc:"More to call, as HOST:PORT"`

	NoDHT       bool    `json:"no_dht,omitempty"`
	NoDiscovery bool    `json:"no_lsd,omitempty"`
	Patience    float64 `json:"timeout_seconds,omitempty" minimum:"0" maximum:"30" doc:"For each of three rounds of questions; 0 is 3"`
}
