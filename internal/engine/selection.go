package engine

import (
	"slices"

	"hither/internal/base/bitset"
	"hither/internal/core/swarm"
)

// This file follows which pieces the user wants, and whether we have them all.

// Select changes the selection while the torrent runs. It takes the pieces that have become
// wanted and those that have become skipped, and returns once Glance and Complete show the
// change. A piece in both lists is wanted.
//
// Call it only after Spec.Open has returned. If the loop has yet to load that storage, the
// first status that is Loaded shows the change.
func (t *Torrent) Select(want, skip []int) {
	t.await(func() {
		if t.storage == nil {
			t.earlySelections = append(t.earlySelections, swarm.Selected{Want: slices.Clone(want), Skip: slices.Clone(skip)})
			return
		}
		t.step(swarm.Selected{Want: want, Skip: skip})
		t.storage.markUsed() // The store may have opened files to follow the change.
		t.serveCursors()
		if len(want) > 0 {
			t.useWebSeeds()
		}
		t.publish()
	})
}

// firstSkipped returns the pieces that the storage skips, as Select has changed them since.
func (t *Torrent) firstSkipped() bitset.Set {
	set := setOf(t.storage.Skip())
	for _, change := range t.earlySelections {
		for _, piece := range change.Skip {
			if piece >= 0 && piece < t.info.Pieces() {
				set.Add(piece)
			}
		}
		for _, piece := range change.Want {
			if set.Has(piece) {
				set.Remove(piece)
			}
		}
	}
	t.earlySelections = nil
	return set
}

// Complete returns a channel that is closed once every wanted piece is stored. It is for the
// present selection: when Select makes the torrent incomplete again, there is a fresh one.
func (t *Torrent) Complete() <-chan struct{} {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.complete
}

// completed carries out a Complete action.
func (t *Torrent) completed() {
	t.publish()
	t.advertise()
	if !t.spec.Seed {
		t.cancel(nil)
	}
}

// resumed carries out an Incomplete action.
func (t *Torrent) resumed() {
	t.publish()
	t.advertise()
	t.report()
}

// advertise tells peers, trackers and the DHT that we have become a seed or a partial seed
// (BEP 21), or are no longer a partial seed. It does so once for each change.
func (t *Torrent) advertise() {
	progress := t.progress()
	if progress.Partial != t.uploadOnly {
		t.uploadOnly = progress.Partial
		for _, c := range t.conns {
			t.sendHello(c)
		}
	}
	whole := progress.Left == 0
	if whole && t.seeding {
		return
	}
	t.seeding = whole
	// Trackers count downloads, and content that was found on the disk is not one.
	fetched := t.Glance().ByTier != swarm.Totals{}.ByTier
	for _, an := range t.announcing {
		if whole && fetched {
			an.Completed()
		} else {
			an.Refresh()
		}
	}
	if whole && t.spec.Seed && t.providing != nil && t.ctx.Err() == nil {
		t.provide()
	}
}
