package model

// Fleet describes the fleet of which the daemon is a member.
type Fleet struct {
	On      bool     `json:"on" doc:"The daemon has a fleet's key. Without one, the other fields are empty."`
	Members []Member `json:"members" doc:"The live members, this one included, in the order of their sites and addresses."`
	Links   int      `json:"links" doc:"How many members the daemon has a link to."`
	Keys    int      `json:"keys" doc:"How many secrets it accepts."`

	KeyError  string `json:"key_error,omitempty" doc:"Why the latest version of the key file is not in force."`
	JoinError string `json:"join_error,omitempty" doc:"Why no join address has led to a member."`
	Refused   int64  `json:"refused" doc:"How many calls have come from hosts with another key."`
}

// A Member is a host of the fleet.
type Member struct {
	Address string  `json:"address" doc:"Where it listens."`
	Site    string  `json:"site"`
	Tier    string  `json:"tier" doc:"How near it is. In a cloud, pop is the same zone and area the same region."`
	ID      string  `json:"id" doc:"It changes whenever the member starts."`
	Self    bool    `json:"self" doc:"It is this daemon."`
	Linked  bool    `json:"linked"`
	RTT     float64 `json:"rtt_ms,omitempty" doc:"The link's shortest round trip, in milliseconds."`
}
