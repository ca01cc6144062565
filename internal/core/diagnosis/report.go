package diagnosis

import (
	"cmp"
	"fmt"
	"slices"
)

// A Report is the judgement of some Facts. The daemon's API serves it as it is, so the
// tags become its OpenAPI description.
type Report struct {
	Daemon   bool           `json:"daemon"`
	Place    PlaceState     `json:"place"`
	Port     PortState      `json:"port"`
	Trackers []TrackerState `json:"trackers"`
	DHT      *DHTState      `json:"dht,omitempty" doc:"Absent if it was not asked"`
	Fleet    *FleetState    `json:"fleet,omitempty" doc:"Absent without a fleet's key"`
	Known    int            `json:"known_peers"`
	Peers    []PeerState    `json:"peers" doc:"The nearest of those that are known, nearest first"`
	Findings []Finding      `json:"findings" doc:"Problems first"`
}

// A Severity is how much a finding matters.
type Severity string

// These are the severities.
const (
	Problem Severity = "problem" // Something that was asked for does not work.
	Advice  Severity = "advice"  // It works, and might work better.
)

// A Finding is something to change.
type Finding struct {
	Severity Severity `json:"severity" enum:"problem,advice"`
	Code     string   `json:"code" doc:"Names the kind of finding, for programs"`
	What     string   `json:"what" doc:"May hold text from a stranger"`
	Fix      string   `json:"fix"`
}

// Judge returns what the facts show.
func Judge(f Facts) Report {
	r := Report{Daemon: f.Daemon, Known: f.Swarms.Known, Findings: []Finding{}}
	r.judgePlace(f.Home)
	r.judgePort(f)
	r.judgeHost(f.Host)
	r.judgeDiscovery(f.Swarms)
	if f.Fleet != nil {
		r.judgeFleet(f)
	}
	r.judgePeers(f.Home, f.Swarms)
	r.sortFindings()
	return r
}

func (r *Report) sortFindings() {
	rank := []Severity{Problem, Advice}
	slices.SortStableFunc(r.Findings, func(a, b Finding) int {
		return cmp.Compare(slices.Index(rank, a.Severity), slices.Index(rank, b.Severity))
	})
}

// Count returns how many findings have that severity.
func (r *Report) Count(s Severity) (n int) {
	for _, f := range r.Findings {
		if f.Severity == s {
			n++
		}
	}
	return n
}

func (r *Report) add(s Severity, code, what, fix string) {
	r.Findings = append(r.Findings, Finding{s, code, what, fix})
}

func problemIf(serious bool) Severity {
	if serious {
		return Problem
	}
	return Advice
}

// withCause returns text with its cause, if it has one.
func withCause(text string, cause error) string {
	if cause == nil {
		return text
	}
	return fmt.Sprintf("%s: %v", text, cause)
}
