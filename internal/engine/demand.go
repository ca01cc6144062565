package engine

import (
	"slices"

	"hither/internal/core/cache"
	"hither/internal/discovery/courier"
)

// reportDemand has the network's proactive cache told how far a public download is, until the
// present selection is complete. A selection that grows after that is a new download.
func reportDemand(dht DHT, spec *Spec, board *statusBoard, in *inbox) {
	status := board.latest()
	if dht == nil || status.Complete || in.stopping() {
		return
	}
	reporter := dht.Courier()
	if reporter == nil {
		return
	}
	complete := board.completion()
	download := courier.Download{Hash: cache.Hash(status.Info.ID()), Automatic: spec.Automatic, Level: func() cache.Level {
		latest := board.latest()
		select {
		case <-complete:
			return cache.Whole
		default:
			return cache.LevelOf(latest.Verified, latest.Size)
		}
	}}
	for _, tiers := range slices.Concat(spec.ownTrackers(false), spec.defaultTrackers()) {
		download.Trackers = append(download.Trackers, slices.Concat(tiers...)...)
	}
	in.spawn(func() { reporter.Follow(in.ctx, download) })
}
