package cli

import (
	"cmp"
	"fmt"

	"github.com/dustin/go-humanize/english"

	"hither/internal/agent"
	"hither/internal/base/text"
	"hither/internal/core/diagnosis"
	"hither/internal/locate"
)

// This file prints what hither doctor has found.

func checkupLines(r diagnosis.Report, mirror diagnosis.MirrorFacts) []result {
	lines := []result{placeLine{"place", r.Place}, portLine{"port", r.Port}}
	for _, t := range r.Trackers {
		lines = append(lines, trackerLine{"tracker", t})
	}
	if r.DHT != nil {
		lines = append(lines, dhtLine{"dht", *r.DHT})
	}
	if f := r.Fleet; f != nil {
		lines = append(lines, fleetLine{"fleet", f.Members, f.Keys})
		for _, m := range f.Called {
			lines = append(lines, visitLine{"member", m})
		}
	}
	last := checkupSummary{Event: "result", Daemon: r.Daemon, Known: r.Known, Tried: len(r.Peers), Problems: r.Count(diagnosis.Problem), Advice: r.Count(diagnosis.Advice)}
	for _, p := range r.Peers {
		lines = append(lines, peerLine{"peer", p})
		if p.Answer == diagnosis.Answers {
			last.Answering++
			if p.Mate {
				last.Mates++
			}
		}
	}
	lines = append(lines, mirrorLines(mirror)...)
	for _, f := range r.Findings {
		lines = append(lines, findingLine{"finding", f})
	}
	return append(lines, last)
}

// labelled returns a line of the report. It is made safe for a terminal, since it may quote a stranger.
func labelled(label, format string, args ...any) string {
	return text.Printable(fmt.Sprintf("%-8s %s", label, fmt.Sprintf(format, args...)))
}

type placeLine struct {
	Event string `json:"event"`
	diagnosis.PlaceState
}

// otherSources has the names that sourceNames lacks, because hither where has no need of them.
var otherSources = map[locate.Source]string{locate.ByGeo: "an address database", locate.ByCluster: "its cluster"}

func (l placeLine) String() string {
	source, outside := locate.Source(l.Source), ""
	if l.Outside != "" {
		outside = "; outside address " + l.Outside
	}
	return labelled("place", "%s is in %s, by %s%s", l.Address, l.Site, cmp.Or(sourceNames[source], otherSources[source], l.Source), outside)
}

type portLine struct {
	Event string `json:"event"`
	diagnosis.PortState
}

func (l portLine) String() string { return labelled("port", "%s  %s: %s", l.Listen, l.Verdict, l.Why) }

type trackerLine struct {
	Event string `json:"event"`
	diagnosis.TrackerState
}

func (l trackerLine) String() string {
	switch {
	case l.Answered && l.Warning != "":
		return labelled("tracker", "%s  answers with %s, and warns: %s", l.URL, english.Plural(l.Peers, "peer", ""), l.Warning)
	case l.Answered:
		return labelled("tracker", "%s  answers with %s", l.URL, english.Plural(l.Peers, "peer", ""))
	case l.Error != "":
		return labelled("tracker", "%s  fails: %s", l.URL, l.Error)
	}
	return labelled("tracker", "%s  has not been needed, or has yet to answer", l.URL)
}

type dhtLine struct {
	Event string `json:"event"`
	diagnosis.DHTState
}

func (l dhtLine) String() string {
	return labelled("dht", "knows %s", english.Plural(l.Nodes, "node", ""))
}

type fleetLine struct {
	Event   string `json:"event"`
	Members int    `json:"members"`
	Keys    int    `json:"keys"`
}

func (l fleetLine) String() string {
	return labelled("fleet", "knows of %s, and has %s", english.Plural(l.Members, "live member", ""), english.Plural(l.Keys, "key", ""))
}

type visitLine struct {
	Event string `json:"event"`
	diagnosis.MemberState
}

func (l visitLine) String() string {
	label, outcome := "member", "answers over TCP and UDP"
	if l.Join != "" {
		label = "join"
	}
	switch {
	case l.TCP != diagnosis.Linked:
		return labelled(label, "%-21s  fails: %s", l.Address, l.Error)
	case !l.UDP:
		outcome = "answers only over TCP"
	}
	return labelled(label, "%-21s  %-24s %6.2f ms  %s", l.Address, outcome, l.RTT, cmp.Or(l.Site, "no place"))
}

type peerLine struct {
	Event string `json:"event"`
	diagnosis.PeerState
}

// String has the client's name last and in quotes, where it can imitate nothing else.
func (l peerLine) String() string {
	label, rtt, site, program := "peer", "-", l.Site, string(l.Kind)
	if l.Mate {
		label = "mate"
	}
	if l.RTT > 0 {
		rtt = fmt.Sprintf("%.2f ms", l.RTT)
	}
	switch {
	case l.Agrees != nil && *l.Agrees:
		site += ", and agrees"
	case l.Agrees != nil:
		site += ", but says " + l.Claim
	case l.Claim != "":
		site += ", and says " + l.Claim
	}
	if l.Client != "" {
		program += fmt.Sprintf(" %q", l.Client)
	}
	return labelled(label, "%-21s  %-10s %9s  %-7s  %s", l.Address, l.Answer, rtt, cmp.Or(l.Tier, "-"), agent.JoinNonEmpty("; ", site, l.Error, program))
}

type findingLine struct {
	Event string `json:"event"`
	diagnosis.Finding
}

func (l findingLine) String() string {
	return "\n" + labelled(string(l.Severity), "%s", l.What) + "\n" + labelled("  fix", "%s", l.Fix)
}

type checkupSummary struct {
	Event     string `json:"event"`
	Daemon    bool   `json:"daemon"`
	Known     int    `json:"known_peers"`
	Tried     int    `json:"tried_peers"`
	Answering int    `json:"answering_peers"`
	Mates     int    `json:"answering_mates"`
	Problems  int    `json:"problems"`
	Advice    int    `json:"advice"`
}

func (s checkupSummary) String() string {
	who, verdict, peers := "This host", "no problem", ""
	if s.Daemon {
		who = "The daemon"
	}
	if s.Problems > 0 {
		verdict = english.Plural(s.Problems, "problem", "")
	}
	if s.Tried > 0 {
		peers = fmt.Sprintf(" %d of %s answered, with %s among them.", s.Answering, english.Plural(s.Tried, "peer", ""), english.Plural(s.Mates, "mate", ""))
	}
	if s.Known > s.Tried {
		peers += fmt.Sprintf(" %d more are known.", s.Known-s.Tried)
	}
	return fmt.Sprintf("\n%s has %s.%s", who, verdict, peers)
}
