package cli

import (
	"context"
	"fmt"
	"time"

	"hither/internal/agent"
	"hither/internal/pull"
	"hither/internal/pull/source"
)

const (
	// pullStallAfter is how long no byte may come before a pull counts as stalled. It is the same for a torrent.
	pullStallAfter = 5 * time.Second
	// rateWeight is the share of the shown rate that the latest refresh decides.
	rateWeight = 0.1
)

// followPull runs p, and shows its progress meanwhile.
func followPull(ctx context.Context, p *pull.Pull, out *output) (err error) {
	running, done := context.WithCancel(context.Background())
	go func() {
		defer done()
		err = p.Run(ctx)
	}()
	meter := pullMeter{lookedAt: time.Now(), movedAt: time.Now()}
	showProgress(running, out, func() report { return meter.report(p.Status(), time.Now()) })
	return err
}

// A pullMeter works out a pull's pace from one status after another.
type pullMeter struct {
	received          int64
	rate              float64
	lookedAt, movedAt time.Time
}

func (m *pullMeter) report(s pull.Status, now time.Time) report {
	m.measure(s, now)
	r := report{fraction: float64(s.Held) / float64(max(s.Size, 1))}
	switch s.Phase {
	case pull.Listing:
		r.amount = "asking the origin for its files"
		return r
	case pull.Checking:
		r.amount = fmt.Sprintf("checking the folder; it has %s of %s", formatBytes(s.Held), formatBytes(s.Size))
		return r
	case pull.Fetching:
	}
	r.amount = fmt.Sprintf("%d%% of %s", int(100*r.fraction), formatBytes(s.Size))
	r.pace = formatPace(m.rate, s.Size-s.Held)
	r.sources = agent.JoinNonEmpty("; ", fmt.Sprintf("%d of %d files", s.Finished, s.Files), formatFetched(s.Fetched))
	if quiet := now.Sub(m.movedAt); quiet >= pullStallAfter && s.Held < s.Size {
		r.stall, r.pace = "no bytes are arriving", fmt.Sprintf("stalled for %v", quiet.Truncate(time.Second))
	}
	return r
}

func (m *pullMeter) measure(s pull.Status, now time.Time) {
	if elapsed := now.Sub(m.lookedAt); elapsed > 0 {
		latest := float64(s.Received-m.received) / elapsed.Seconds()
		if m.received == 0 {
			m.rate = latest
		}
		m.rate += rateWeight * (latest - m.rate)
	}
	if s.Received > m.received || s.Phase != pull.Fetching || s.AtDisk > 0 {
		m.movedAt = now
	}
	m.received, m.lookedAt = s.Received, now
}

func formatFetched(b pull.Bytes) string { return formatSharesWithOrigin(b.Members, b.Origin) }

func newPulled(src source.Source, s pull.Status, site string, took time.Duration) completed {
	c := completed{
		Event: "complete", Name: src.String(), InfoHash: s.ID.String(), Size: s.Size, Site: site,
		Seconds: took.Round(time.Millisecond).Seconds(), BytesByTier: s.Fetched.ByName(),
		Wasted: s.Wasted, shares: formatFetched(s.Fetched),
	}
	switch {
	case c.shares == "" && s.Received > 0:
		c.shares = "all from the daemon's store"
	case c.shares == "" && s.Written > 0:
		c.shares = "nothing had to be fetched"
	}
	if s.Files < s.TotalFiles {
		c.Selection = &partOfTorrent{s.Files, s.TotalFiles, s.TotalSize}
	}
	return c
}
