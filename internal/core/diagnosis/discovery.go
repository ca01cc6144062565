package diagnosis

import "slices"

// This file judges trackers and the DHT, which are where peers are found.

// A TrackerState is whether a tracker answers. With neither an answer nor an error, it has
// not been needed.
type TrackerState struct {
	URL      string `json:"url" doc:"Without its path, which may hold a passkey"`
	Answered bool   `json:"answered"`
	Peers    int    `json:"peers"`
	Warning  string `json:"warning,omitempty" doc:"Text from a stranger"`
	Error    string `json:"error,omitempty" doc:"May hold text from a stranger"`
}

// A DHTState is how many nodes of the DHT have answered.
type DHTState struct {
	Nodes int `json:"nodes"`
}

func (r *Report) judgeDiscovery(s Swarms) {
	r.Trackers = []TrackerState{}
	// Public torrents list many trackers in the hope that one still lives.
	noneAnswers := !slices.ContainsFunc(s.Trackers, func(t Tracker) bool { return t.Answered })
	var dead []string
	for _, t := range s.Trackers {
		state := TrackerState{URL: t.URL, Answered: t.Answered, Peers: t.Peers, Warning: t.Warning}
		if t.Err != nil {
			state.Error, dead = t.Err.Error(), append(dead, t.URL)
		}
		r.Trackers = append(r.Trackers, state)
	}
	if len(dead) > 0 {
		r.add(problemIf(noneAnswers), "tracker-failed", "no peers can be had from "+firstFew(dead),
			"check that it runs, serves this torrent and can be reached from here; or name another with --tracker")
	}
	if s.DHT == nil {
		return
	}
	r.DHT = (&DHTState{s.DHT.Nodes})
	if s.DHT.Nodes == 0 {
		r.add(Advice, "dht-silent", withCause("no DHT node answers", s.DHT.Err),
			"let UDP through the firewall, or name a node with --dht-bootstrap HOST:PORT; --no-dht does without")
	}
}
