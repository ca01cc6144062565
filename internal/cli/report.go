package cli

import (
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"hither/internal/agent"
	"hither/internal/core/place"
	"hither/internal/engine"
)

// A report is a download's state in words.
type report struct {
	fraction float64
	amount   string // It is like "42% of 64 MiB".
	pace     string // It is like "4.8 MiB/s, 8s left".
	sources  string // It is like "31 peers (7 mates); 88% network, 12% world".
	stall    string // It says why nothing arrives, and is empty while something does.
}

// newReport describes the download of selected files that hold size bytes.
func newReport(s engine.Status, size, checked, toCheck int64) report {
	var r report
	switch {
	case s.Info == nil:
		r.amount = "fetching metadata"
	case !s.Loaded:
		r.fraction = float64(checked) / float64(max(toCheck, 1))
		r.amount = fmt.Sprintf("checked %s of %s", formatBytes(checked), formatBytes(toCheck))
		return r
	default:
		r.fraction = float64(s.Wanted-s.Missing()) / float64(max(s.Wanted, 1))
		r.amount = fmt.Sprintf("%d%% of %s", int(100*r.fraction), formatBytes(size))
		r.pace = formatPace(s.DownRate, s.Missing())
	}
	peers := "looking for peers"
	if s.Peers > 0 {
		peers = fmt.Sprintf("%s (%s)", english.Plural(s.Peers, "peer", ""), english.Plural(s.Mates, "mate", ""))
	}
	r.sources = agent.JoinNonEmpty("; ", peers, formatShares(s.ByTier))
	r.stall = agent.ExplainStall(s)
	if r.stall != "" {
		r.pace = fmt.Sprintf("stalled for %v", s.StalledFor.Truncate(time.Second))
	}
	return r
}

// line is the report where there is no terminal for a bar.
func (r report) line() string { return agent.JoinNonEmpty(", ", r.amount, r.pace, r.sources) }

// formatPace returns text like "4.8 MiB/s, 8s left". It gives no time of months or more.
func formatPace(rate float64, missing int64) string {
	pace := formatBytes(int64(rate)) + "/s"
	if left := float64(missing) / rate; left < 1e7 {
		pace += fmt.Sprintf(", %v left", time.Duration(left+1)*time.Second)
	}
	return pace
}

// formatShares returns text like "88% network, 12% world", or none if no bytes came.
func formatShares(bytes [place.Tiers]int64) string { return formatSharesWithOrigin(bytes, 0) }

func formatSharesWithOrigin(bytes [place.Tiers]int64, fromOrigin int64) string {
	total := fromOrigin
	for _, n := range bytes {
		total += n
	}
	var shares []string
	for tier, n := range bytes {
		if n > 0 {
			shares = append(shares, fmt.Sprintf("%.0f%% %v", 100*float64(n)/float64(total), place.Tier(tier)))
		}
	}
	if fromOrigin > 0 {
		shares = append(shares, fmt.Sprintf("%.0f%% origin", 100*float64(fromOrigin)/float64(total)))
	}
	return strings.Join(shares, ", ")
}

func formatBytes(n int64) string { return humanize.IBytes(uint64(n)) }
