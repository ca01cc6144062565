package agent

import (
	"strings"
	"testing"

	"hither/internal/core/swarm"
	"hither/internal/discovery/announcer"
	"hither/internal/engine"
)

func TestEveryStallShowsWhatATrackerWarnsOf(t *testing.T) {
	for _, stall := range []swarm.Stall{swarm.NoCandidates, swarm.NoPeers, swarm.NoSource, swarm.Choked} {
		s := engine.Status{Trackers: []announcer.Status{{Tracker: "http://t", Answered: true, Warning: "no slot is free"}}}
		s.Stall = stall
		if got := ExplainStall(s); !strings.HasSuffix(got, "; tracker http://t warns: no slot is free") || strings.Contains(got, "knows no") {
			t.Errorf("got %q", got)
		}
	}
}
