package engine

import (
	"slices"

	"hither/internal/core/cache"
	"hither/internal/discovery/courier"
)

// Courier returns the node's part in its network's proactive cache, for which it joins
// the DHT, or nil if it has none.
func (n *Node) Courier() *courier.Courier {
	n.DHT()
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.courier
}

// report has the indexes told how far a public download is.
func (t *Torrent) report() {
	if t.private() || t.ctx.Err() != nil || t.Glance().Complete || t.node.Courier() == nil {
		return
	}
	complete := t.Complete()
	level := func() cache.Level { return t.level(complete) }
	d := courier.Download{Hash: cache.Hash(t.info.ID()), Automatic: t.spec.Automatic, Level: level}
	for _, tiers := range slices.Concat(t.trackerLists(), t.defaultLists()) {
		d.Trackers = append(d.Trackers, slices.Concat(tiers...)...)
	}
	t.helpers.Go(func() { t.node.Courier().Follow(t.ctx, d) })
}

// level returns how far a download is. It ends when complete is closed, and a selection that
// grows after that is a new download.
func (t *Torrent) level(complete <-chan struct{}) cache.Level {
	s := t.Glance()
	select {
	case <-complete:
		return cache.Whole
	default:
		return cache.LevelOf(s.Verified, s.Size)
	}
}
