// Package queue decides which of a daemon's torrents run. Only a limited number download at once:
// each of those has a slot. A seed runs until it has reached its ratio limit.
package queue

import (
	"math"
	"time"
)

// MaxStall is how long a download may bring nothing before it gives its slot to the next one.
// It is longer than a round of the other peers' chokers, so they have had a chance to unchoke it.
const MaxStall = 15 * time.Second

// A Torrent is what the queue needs to know about one torrent.
type Torrent struct {
	Held       bool // The user or an error has stopped it.
	Complete   bool
	StalledFor time.Duration
	// The torrent is finished once it has uploaded Ratio times its Size. A Ratio of 0 is no limit.
	Size, Uploaded int64
	Ratio          float64
}

// A Verdict says whether a torrent is to run, and if not, why.
type Verdict uint8

const (
	// Wait means that the torrent waits for a slot.
	Wait Verdict = iota
	// Run means that the torrent downloads or seeds.
	Run
	// Hold means that the user or an error has stopped the torrent.
	Hold
	// Finish means that the torrent has reached its ratio limit.
	Finish
)

// NeedsSlot reports whether the torrent belongs in the [Line]. Seeds run without a slot, and so
// do downloads that have stalled.
func (t Torrent) NeedsSlot() bool { return !t.Held && !t.Complete && t.StalledFor < MaxStall }

// MaxUpload returns how many bytes the torrent is to upload in all, or 0 if there is no limit.
func (t Torrent) MaxUpload() int64 {
	if t.Ratio <= 0 {
		return 0
	}
	const most = 1 << 62 // A larger product might not fit in an int64.
	return max(int64(min(math.Ceil(t.Ratio*float64(t.Size)), most)), 1)
}

// Verdict decides whether the torrent runs, given whether the [Line] has a slot for it.
func (t Torrent) Verdict(hasSlot bool) Verdict {
	switch {
	case t.Held:
		return Hold
	case t.Complete && t.MaxUpload() > 0 && t.Uploaded >= t.MaxUpload():
		return Finish
	case t.NeedsSlot() && !hasSlot:
		return Wait
	}
	return Run
}
