package engine

import (
	"context"
	"fmt"
	"net/netip"

	"hither/internal/content"
	"hither/internal/core/swarm"
	webseed "hither/internal/origin/http"
)

// This file takes a torrent through its stages, in this order. One that starts from its file
// skips the first, and most skip the second. A blob begins at the last.
//
//  1. Peers are found, and give the metadata.
//  2. They give the piece layers of a v2 torrent.
//  3. The storage is opened, which checks what is on disk.
//  4. The swarm is loaded, and fetches the wanted pieces.

func (l *loop) start() {
	if l.spec.blob != nil {
		l.loadBlob(l.spec.blob)
		return
	}
	info := l.metadata.info
	if info != nil {
		l.greeter.describe(info)
		l.peers.backlog = backlogFor(info.Pieces(), len(info.Raw))
	}
	switch {
	case info == nil:
	case info.Verifiable():
		l.openStorage() // The search for peers waits for this, so that trackers hear how much is left.
		return
	default:
		l.layers = newLayerFetch(l.driver.now, info)
		l.fetchLayers()
	}
	l.finder.start(l.driver.now, info)
}

// gotMetadata takes metadata that matches the link's info-hash.
func (l *loop) gotMetadata(raw []byte) {
	info, err := l.spec.parseInfo(raw)
	if err == nil {
		err = l.node.torrents.register(l.torrent, infoHashesOf(info.Hash, info.HashV2))
	}
	if err != nil {
		l.inbox.stop(fmt.Errorf("the torrent behind this link: %w", err))
		return
	}
	var connected []netip.AddrPort
	for c := range l.peers.all() {
		connected = append(connected, c.listens())
	}
	l.privacy.learn(info, connected)
	l.metadata.finish(info)
	l.greeter.describe(info)
	l.peers.backlog = backlogFor(info.Pieces(), len(info.Raw))
	l.placer.describe(info)
	l.relocate() // Which networks are our allies may depend on the content.
	if l.privacy.isPrivate() {
		l.finder.turnPrivate()
		l.driver.step(swarm.Forget{})
	}
	l.finder.join(l.driver.now, info)
	for c := range l.peers.all() {
		if l.torrent.identity.hashes.Load().mayInclude(c.theirs.InfoHash) {
			l.greeter.sendHello(c) // It now has the metadata's size, so that mates can get that from us.
		} else {
			l.peers.lose(c, errOtherTorrent)
		}
	}
	l.publish()
	l.layers = newLayerFetch(l.driver.now, info)
	l.fetchLayers()
}

// fetchLayers sends the requests for piece layers that are due, and opens the storage once no more are needed.
func (l *loop) fetchLayers() {
	if l.layers == nil || !l.layers.askIfDue(l.driver.now, l.peers.all()) {
		return
	}
	info, err := l.layers.result()
	l.layers = nil
	if err != nil {
		l.inbox.stop(err)
		return
	}
	l.metadata.finish(info)
	l.publish()
	l.openStorage()
}

func (l *loop) openStorage() {
	info := l.metadata.info
	l.pipeline.open(func(ctx context.Context) (Storage, error) { return l.spec.Open(ctx, info) })
}

func (l *loop) load(c *content.Content, storage Storage) {
	loaded := l.pipeline.load(c, storage)
	loaded.Private, l.hashes.content = l.privacy.isPrivate(), l.pipeline.storage
	l.driver.step(loaded)
	l.sendPreferences()
	l.serveCursors()
	l.publish()
	if l.inbox.stopping() {
		return
	}
	if l.spec.blob == nil { // A blob's search begins when a piece is missing, since the fleet lists its holders anyway.
		l.finder.start(l.driver.now, l.metadata.info)
	}
	l.requestWebSeeds()
	l.reportDemand()
}

func (l *loop) reportDemand() {
	if l.finder.isPublic() {
		reportDemand(l.node.cfg.DHT, &l.spec, &l.torrent.status, l.inbox)
	}
}

func (l *loop) checked(verdict swarm.Checked) {
	wasSkipped := l.driver.swarm.Skips(verdict.Piece)
	l.driver.step(verdict)
	if verdict.Good {
		l.vouches.stored(verdict.Piece, &l.peers)
	}
	if wasSkipped && l.driver.swarm.Has(verdict.Piece) { // The piece may have made a seed of a partial seed.
		l.announceProgress()
	}
	l.serveCursors()
}

func (l *loop) reselect(change swarm.Selected) {
	if !l.pipeline.loaded() {
		l.pipeline.earlySelections = append(l.pipeline.earlySelections, change)
		return
	}
	l.driver.step(change)
	l.pipeline.storage.markUsed() // The store may have opened files to follow the change.
	l.serveCursors()
	if len(change.Want) > 0 {
		l.requestWebSeeds()
	}
	l.publish()
}

// announceProgress tells peers, trackers and the DHT whether we are a seed, a partial seed or neither.
func (l *loop) announceProgress() {
	status := l.publish()
	if partial := status.progress().Partial; partial != l.greeter.uploadOnly {
		l.greeter.uploadOnly = partial
		for c := range l.peers.all() {
			l.greeter.sendHello(c)
		}
	}
	l.finder.announceProgress(status)
}

// requestWebSeeds turns to the web seeds if a wanted piece is missing.
func (l *loop) requestWebSeeds() {
	hasOrigins := len(l.spec.WebSeeds) > 0 || l.spec.blob != nil
	if !hasOrigins || !l.pipeline.loaded() || l.driver.swarm.Status(l.driver.now).Complete {
		return
	}
	l.finder.start(l.driver.now, l.metadata.info)
	l.webSeeds.wantMore(l.spec.WebSeeds, &l.pipeline.content.Layout, webseed.Config{Dialer: l.node.cfg.Dialer, UserAgent: ClientName})
	l.startWebSeeds()
}

func (l *loop) startWebSeeds() {
	if !l.inbox.stopping() && !l.driver.swarm.Status(l.driver.now).Complete {
		l.webSeeds.startIfDue(l.finder.searchState())
	}
}

func (l *loop) serveCursors() {
	if l.pipeline.loaded() && l.cursors.serve(l.driver.swarm, l.pipeline.storage, l.pipeline.content.PieceLength) {
		l.sendPreferences()
	}
}

func (l *loop) sendPreferences() {
	if l.pipeline.loaded() {
		l.driver.step(l.cursors.preferences())
	}
}
