package engine

import (
	"fmt"
	"slices"

	"hither/internal/transport/mse"
	"hither/internal/wire/metainfo"
)

// This file finds torrents by their info-hashes. A hybrid has two, and one that starts
// from a link may learn the second only with its metadata.

// names are a torrent's info-hashes, as far as they are known.
type names struct {
	all []metainfo.Hash // that of v1 first
	v2  metainfo.Hash   // zero if it has none
	// unsure says that they are from a link, and that it has no v2 hash.
	unsure bool
}

func namesOf(v1 metainfo.Hash, v2 metainfo.HashV2) *names {
	return &names{all: metainfo.Magnet{Hash: v1, HashV2: v2}.IDs(), v2: v2.Short()}
}

func (s Spec) names() *names {
	if s.Info != nil {
		return namesOf(s.Info.Hash, s.Info.HashV2)
	}
	linked := namesOf(s.Hash, s.HashV2)
	linked.unsure = s.HashV2.IsZero()
	return linked
}

// mayBeNamed reports whether a peer that we have called can mean t by h. libtorrent answers
// with a hybrid's v2 hash once our host has used it, and we may not know that hash yet. The
// metadata will show whether the peer is right.
func (t *Torrent) mayBeNamed(h metainfo.Hash) bool {
	known := t.names.Load()
	return known.unsure || slices.Contains(known.all, h)
}

// enrol makes t answer to these names, in place of those that it had.
func (n *Node) enrol(t *Torrent, to *names) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, h := range to.all {
		if other := n.torrents[h]; other != nil && other != t {
			return fmt.Errorf("torrent %s is running already", h)
		}
	}
	if old := t.names.Swap(to); old != nil {
		for _, h := range old.all {
			delete(n.torrents, h)
			delete(n.tags, mse.TagOf(h))
		}
	}
	for _, h := range to.all {
		n.torrents[h], n.tags[mse.TagOf(h)] = t, h
	}
	return nil
}

func (n *Node) torrent(h metainfo.Hash) *Torrent {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.torrents[h]
}

// tagged returns the info-hash that an encrypted handshake means.
func (n *Node) tagged(tag mse.Tag) (mse.Key, bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	h, ok := n.tags[tag]
	return h, ok
}
