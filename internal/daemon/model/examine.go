package model

// An Examine is a request for the checks of hither doctor.
type Examine struct {
	Magnet   string   `json:"magnet,omitempty" doc:"The link of the torrent whose peers are examined. The daemon need not have that torrent. Without a link, it examines some of its running torrents."`
	Private  bool     `json:"private,omitempty" doc:"The link's torrent is private."`
	Nodes    []string `json:"nodes,omitempty" maxItems:"1000" doc:"The DHT nodes that the torrent names, as HOST:PORT."`
	Trackers []string `json:"trackers,omitempty" maxItems:"1000" doc:"More trackers to ask about the torrent. They are ignored if the torrent is running."`
	Peers    []string `json:"peers,omitempty" maxItems:"1000" doc:"More peers to connect to, as HOST:PORT."`

	Public      bool    `json:"public,omitempty" doc:"Let a member of a fleet ask strangers about the torrent."`
	NoDHT       bool    `json:"no_dht,omitempty"`
	NoDiscovery bool    `json:"no_lsd,omitempty"`
	Patience    float64 `json:"timeout_seconds,omitempty" minimum:"0" maximum:"30" doc:"How long each of the three rounds of questions waits for answers. 0 means 3 seconds."`
}
