package engine

import (
	"cmp"
	"container/list"
	"errors"
	"maps"
	"slices"
	"time"

	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

// This file fetches the piece layers of a v2 torrent, which do not come with its
// metadata (BEP 52). Each answer is proved on its own, so any peer may give any.
const (
	// layerWindow is how many requests may wait at one peer.
	layerWindow = 64
	// A request goes to a further peer after each layerHedge. A peer that refuses one is
	// left alone for layerPause.
	layerHedge = time.Second
	layerPause = 2 * time.Second
	// layerTimeout is how long a peer may owe us answers and send none. It is then asked
	// again, since it may have ignored us for want of the metadata.
	layerTimeout = 5 * time.Second
	// layerPatience is how long a hybrid waits for the next answer, before it makes do
	// with its v1 hashes.
	layerPatience = 3 * time.Second
)

type layerFetch struct {
	queue   list.List // of *layerRequest, the first due in front
	missing map[metainfo.HashRange]*list.Element
	layers  map[metainfo.HashV2]metainfo.Hashes
	heardAt time.Duration
}

type layerRequest struct {
	metainfo.HashRange
	due time.Duration
}

type layerPeer struct {
	asked    map[metainfo.HashRange]bool
	heardAt  time.Duration // when it last answered, or began to owe an answer
	restsTil time.Duration
}

// seekLayers opens the torrent once it has the piece layers that it lacks.
func (t *Torrent) seekLayers() {
	f := &layerFetch{missing: map[metainfo.HashRange]*list.Element{}, layers: map[metainfo.HashV2]metainfo.Hashes{}, heardAt: t.now}
	for _, r := range t.info.MissingHashes() {
		f.missing[r] = f.queue.PushBack(&layerRequest{HashRange: r})
	}
	t.layers = f
	t.fetchLayers()
}

// fetchLayers asks the cheapest peers for what is due, or ends the fetch.
func (t *Torrent) fetchLayers() {
	f := t.layers
	if f == nil {
		return
	}
	// libtorrent hangs up on a request for hashes, unless the handshake named v2.
	v2 := t.info.HashV2.Short()
	sources := slices.DeleteFunc(slices.Collect(maps.Values(t.conns)), func(c *conn) bool { return c.infoHash != v2 || t.now < c.layers.restsTil })
	if len(f.missing) == 0 || t.info.V1() && (len(sources) == 0 || t.now-f.heardAt >= layerPatience) {
		t.gotLayers()
		return
	}
	slices.SortFunc(sources, func(a, b *conn) int { return cmp.Compare(a.at.Cost, b.at.Cost) })
	for _, c := range sources {
		t.askLayers(c)
	}
}

func (t *Torrent) askLayers(c *conn) {
	p := &c.layers
	if len(p.asked) == 0 || t.now-p.heardAt >= layerTimeout {
		p.asked, p.heardAt = map[metainfo.HashRange]bool{}, t.now
	}
	queue := &t.layers.queue
	for e := queue.Front(); e != nil && len(p.asked) < layerWindow; {
		r, next := e.Value.(*layerRequest), e.Next()
		if r.due > t.now {
			return
		}
		if !p.asked[r.HashRange] {
			p.asked[r.HashRange], r.due = true, t.now+layerHedge
			queue.MoveToBack(e)
			t.sendWire(c, peer.HashMessage(peer.HashRequest, r.HashRange, nil))
		}
		e = next
	}
}

// receiveHashes handles the three messages about hashes. An error ends the connection.
func (t *Torrent) receiveHashes(c *conn, m peer.Message) error {
	r, answer, err := m.Hashes()
	if err != nil {
		return err
	}
	if m.Type == peer.HashRequest {
		t.serveHashes(c, r)
		return nil
	}
	f := t.layers
	// Hashes prove themselves, so they are welcome even after we have given up waiting for them.
	if f == nil || !c.layers.asked[r] && (m.Type == peer.HashReject || f.missing[r] == nil) {
		return nil
	}
	delete(c.layers.asked, r)
	c.layers.heardAt = t.now
	switch e := f.missing[r]; {
	case e == nil: // another peer was quicker
	case m.Type == peer.HashReject:
		c.layers.restsTil, e.Value.(*layerRequest).due = t.now+layerPause, 0
		f.queue.MoveToFront(e)
	case t.info.Accept(r, answer, f.layers):
		f.queue.Remove(e)
		delete(f.missing, r)
		f.heardAt = t.now
	default:
		return errors.New("it sent hashes that do not match the torrent")
	}
	t.fetchLayers()
	return nil
}

func (t *Torrent) gotLayers() {
	f := t.layers
	t.layers = nil
	for r := range f.missing {
		delete(f.layers, r.Root)
	}
	if len(f.layers) > 0 {
		info, err := t.info.WithLayers(f.layers)
		if err != nil {
			t.cancel(err)
			return
		}
		t.info = info
	}
	t.open()
}
