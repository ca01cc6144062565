// Package queue decides which of a daemon's torrents run.
package queue

import (
	"math"
	"time"
)

// Patience is how long a download may bring nothing before it lets the next one start.
// It spans a round of the others' chokers.
const Patience = 15 * time.Second

// A Torrent is what the queue needs to know of one.
type Torrent struct {
	Held, Complete bool // held by the user or by a fault
	StalledFor     time.Duration
	// It is finished once it has uploaded Ratio times its Size, unless Ratio is 0.
	Size, Uploaded int64
	Ratio          float64
}

// A Verdict is what is to become of a torrent.
type Verdict uint8

// The verdicts.
const (
	Wait Verdict = iota
	Run
	Hold
	Finish
)

// NeedsSlot reports whether the torrent is to stand in the Line. Seeds do not, nor do
// downloads that bring nothing.
func (t Torrent) NeedsSlot() bool { return !t.Held && !t.Complete && t.StalledFor < Patience }

// Quota returns how much the torrent is to upload in all, or 0 if there is no limit.
func (t Torrent) Quota() int64 {
	if t.Ratio <= 0 {
		return 0
	}
	const most = 1 << 62 // A larger product would not convert.
	return max(int64(min(math.Ceil(t.Ratio*float64(t.Size)), most)), 1)
}

// Judge returns the verdict on the torrent, given whether the Line has a slot for it.
func (t Torrent) Judge(hasSlot bool) Verdict {
	switch {
	case t.Held:
		return Hold
	case t.Complete && t.Quota() > 0 && t.Uploaded >= t.Quota():
		return Finish
	case t.NeedsSlot() && !hasSlot:
		return Wait
	}
	return Run
}
