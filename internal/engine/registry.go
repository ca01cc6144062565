package engine

import (
	"errors"
	"fmt"
	"sync"

	"hither/internal/transport/mse"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

// A registry finds a node's torrents by their info-hashes. The zero value is empty, and it is
// safe for concurrent use.
type registry struct {
	mu     sync.Mutex
	byHash map[metainfo.Hash]*Torrent
	tags   map[mse.Tag]metainfo.Hash
}

// register makes t answer to these info-hashes, in place of those that it had.
func (r *registry) register(t *Torrent, hashes *infoHashes) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, h := range hashes.all {
		if other := r.byHash[h]; other != nil && other != t {
			return fmt.Errorf("torrent %s is running already", h)
		}
	}
	if r.byHash == nil {
		r.byHash, r.tags = map[metainfo.Hash]*Torrent{}, map[mse.Tag]metainfo.Hash{}
	}
	if old := t.identity.hashes.Swap(hashes); old != nil {
		for _, h := range old.all {
			delete(r.byHash, h)
			delete(r.tags, mse.TagOf(h))
		}
	}
	for _, h := range hashes.all {
		r.byHash[h] = t
		if t.identity.audience == anyPeer {
			r.tags[mse.TagOf(h)] = h
		}
	}
	return nil
}

func (r *registry) remove(t *Torrent) {
	_ = r.register(t, &infoHashes{}) // With no hashes, none can be taken.
}

// find returns nil if no torrent has that info-hash.
func (r *registry) find(h metainfo.Hash) *Torrent {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.byHash[h]
}

// findPublic is find for a caller who is no member, and who must not learn what else we have.
func (r *registry) findPublic(h metainfo.Hash) *Torrent {
	if t := r.find(h); t != nil && t.identity.audience == anyPeer {
		return t
	}
	return nil
}

// Tagged implements handshake.Torrents.
func (r *registry) Tagged(tag mse.Tag) (mse.Key, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	h, ok := r.tags[tag]
	return h, ok
}

// Reply implements handshake.Torrents. If both sides can, it answers with the v2 hash, which
// moves the connection to v2.
func (r *registry) Reply(theirs peer.Handshake, key metainfo.Hash) (peer.Handshake, error) {
	t := r.findPublic(theirs.InfoHash)
	switch {
	case t != r.findPublic(key):
		return peer.Handshake{}, errors.New("it encrypts for one torrent and asks for another")
	case t == nil:
		return peer.Handshake{}, mse.ErrUnknown
	}
	if v2 := t.identity.hashes.Load().v2; theirs.V2 && !v2.IsZero() {
		return t.identity.handshake(v2), nil
	}
	return t.identity.handshake(theirs.InfoHash), nil
}
