package agent

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"

	"hither/internal/core/swarm"
	"hither/internal/engine"
)

// maxNamed keeps the line about a stall readable.
const maxNamed = 3

// ExplainStall says why a download is stalled. It returns "" if it is not.
func ExplainStall(s engine.Status) string {
	if s.Stall == swarm.NotStalled {
		return ""
	}
	return JoinNonEmpty("; ", explainWebSeeds(s), explainPeers(s), explainWarnings(s))
}

// explainWarnings repeats what trackers warn of, which is often why they name no peer.
func explainWarnings(s engine.Status) string {
	var news []string
	for _, t := range s.Trackers {
		if t.Warning != "" {
			news = append(news, fmt.Sprintf("tracker %s warns: %s", t.Tracker, t.Warning))
		}
	}
	return strings.Join(atMostAFew(news), "; ")
}

func explainWebSeeds(s engine.Status) string {
	if s.HasWebSeeds && s.Info == nil {
		return "a web seed cannot give the torrent's metadata, so this link needs a peer"
	}
	var news []string
	for _, w := range s.WebSeeds {
		switch {
		case w.Dropped:
			news = append(news, fmt.Sprintf("web seed %s was dropped: %v", w.Server, w.Err))
		case w.Err != nil:
			news = append(news, fmt.Sprintf("web seed %s will be tried again: %v", w.Server, w.Err))
		case w.Active && s.Stall == swarm.Unanswered:
			news = append(news, fmt.Sprintf("web seed %s sends nothing", w.Server))
		}
	}
	return strings.Join(atMostAFew(news), "; ")
}

func atMostAFew(news []string) []string {
	if more := len(news) - maxNamed; more > 0 {
		return append(news[:maxNamed], fmt.Sprintf("and %d more", more))
	}
	return news
}

func explainPeers(s engine.Status) string {
	if s.Origins > 0 && s.Origins == s.Peers && s.Stall == swarm.Unanswered {
		return "no peer is connected"
	}
	peers := english.Plural(s.Peers, "connected peer", "")
	switch s.Stall {
	case swarm.NoCandidates:
		if s.MembersOnly {
			return "no other member of the fleet has it; to fetch it from trackers and the DHT, add it with --public"
		}
		if s.DialErr != nil {
			return JoinNonEmpty("; ", "no peer is known", s.DialErr.Error(), explainTrackers(s))
		}
		if len(s.Trackers) == 0 && s.DHT == nil {
			return "no peer is known and there is no tracker to ask; name one with --peer HOST:PORT or --tracker URL"
		}
		return JoinNonEmpty("; ", "no peer is known", explainTrackers(s))
	case swarm.NoPeers:
		why := "no peer is connected, of " + english.Plural(s.Candidates, "known address", "known addresses")
		if s.DialErr != nil {
			why += fmt.Sprintf(" (last try: %v)", s.DialErr)
		}
		return JoinNonEmpty("; ", why, explainTrackers(s))
	case swarm.NoMetadata:
		return "the torrent's metadata has not come from the " + peers
	case swarm.NoSource:
		return JoinNonEmpty("; ", fmt.Sprintf("%s cannot be had from the %s; waiting for a seed",
			english.Plural(s.Unavailable, "missing piece", ""), peers), explainTrackers(s))
	case swarm.Choked:
		return "every peer that has a missing piece is choking us; waiting for an upload slot"
	case swarm.Unanswered:
		return "peers have been asked for blocks and send none"
	case swarm.Deferring:
		return "waiting for a mate that has or is importing the missing pieces; it is passed over if it does not deliver"
	}
	return ""
}

func explainTrackers(s engine.Status) string {
	var news []string
	for _, t := range s.Trackers {
		switch {
		case t.Err != nil:
			news = append(news, fmt.Sprintf("tracker %s: %v", t.Tracker, t.Err))
		case t.Warning != "": // It may know peers and withhold them. explainWarnings quotes it.
		case t.Answered && s.Candidates == 0:
			news = append(news, fmt.Sprintf("tracker %s knows no other peer", t.Tracker))
		case !t.Answered && s.Candidates == 0:
			news = append(news, fmt.Sprintf("tracker %s has not answered", t.Tracker))
		}
	}
	news = atMostAFew(news)
	if s.DHT != nil && s.DHT.Nodes == 0 {
		news = append(news, NoNodeAnswers(s.DHT.Err).Error())
	} else if s.DHT != nil && s.Candidates == 0 {
		news = append(news, "the DHT knows no other peer")
	}
	if s.Banned > 0 {
		news = append(news, english.Plural(s.Banned, "peer", "")+" dropped for sending bad data")
	}
	return strings.Join(news, "; ")
}

// NoNodeAnswers is the error of a DHT node that knows no other. The cause may be nil.
func NoNodeAnswers(cause error) error {
	if cause != nil {
		return fmt.Errorf("no DHT node answers: %w", cause)
	}
	return errors.New("no DHT node answers; name one with --dht-bootstrap HOST:PORT")
}

// JoinNonEmpty joins the parts that are not empty.
func JoinNonEmpty(separator string, parts ...string) string {
	return strings.Join(slices.DeleteFunc(parts, func(s string) bool { return s == "" }), separator)
}
