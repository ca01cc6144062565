package engine

import (
	"slices"

	"hither/internal/base/bitset"
	"hither/internal/core/swarm"
	"hither/internal/wire/metainfo"
)

// open checks what is on disk, off the loop, and then tells the swarm.
func (t *Torrent) open() {
	info := t.info
	t.helpers.Go(func() {
		storage, err := t.spec.Open(t.ctx, info)
		if err != nil {
			t.cancel(err)
		} else if !t.post(func() { t.load(storage) }) {
			storage.Close()
		}
	})
}

func (t *Torrent) load(storage Storage) {
	t.storage = track(storage, t.wake)
	t.queue = t.node.disk.Open(t.info, t.storage, t.postChecked, t.cancel)
	t.step(swarm.Loaded{Layout: layoutOf(t.info), Have: setOf(storage.Have()), Skip: t.firstSkipped(), Private: t.info.Private})
	t.tellPreferences()
	t.serveCursors()
	t.publish()
	if t.ctx.Err() == nil {
		t.useWebSeeds()
	}
	if t.joined == nil && t.ctx.Err() == nil {
		t.seekPeers()
	}
	if t.ctx.Err() == nil {
		t.report()
	}
}

// postChecked hands a verdict of the disk to the loop, or keeps it for finishChecks.
func (t *Torrent) postChecked(e swarm.Checked) {
	if !t.post(func() { t.checked(e) }) {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.lateChecks = append(t.lateChecks, e)
	}
}

func (t *Torrent) checked(e swarm.Checked) {
	skipped := t.swarm.Skips(e.Piece)
	t.step(e)
	if skipped && t.swarm.Has(e.Piece) { // It may have made a seed of a partial seed.
		t.publish()
		t.advertise()
	}
	t.serveCursors()
}

// finishChecks waits for the disk at a stop, and counts the pieces that it stored meanwhile.
func (t *Torrent) finishChecks() {
	if t.queue == nil {
		return
	}
	t.queue.Close()
	for _, e := range t.lateChecks { // No worker adds to them once the queue is closed.
		t.checked(e)
	}
}

func setOf(pieces []bool) bitset.Set {
	set := bitset.New(len(pieces))
	for piece, in := range pieces {
		if in {
			set.Add(piece)
		}
	}
	return set
}

func layoutOf(info *metainfo.Info) swarm.Layout {
	l := swarm.Layout{PieceLength: int(info.PieceLength), Length: info.Length, Padding: map[int]int{}}
	// Backwards, so that a run of pads at the end of a piece adds up.
	for _, f := range slices.Backward(info.Files) {
		for end := f.Offset + f.Size; f.Pad && end > f.Offset; {
			piece := int((end - 1) / info.PieceLength)
			pieceStart := int64(piece) * info.PieceLength
			start := max(f.Offset, pieceStart)
			if int(end-pieceStart) == l.Size(piece)-l.Padding[piece] {
				l.Padding[piece] += int(end - start)
			}
			end = start
		}
	}
	return l
}
