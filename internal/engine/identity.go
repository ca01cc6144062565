package engine

import (
	"slices"
	"sync/atomic"

	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

// infoHashes are those of a torrent, as far as they are known. A hybrid has two, and one that
// starts from a link may learn the second only with its metadata.
type infoHashes struct {
	all []metainfo.Hash // The v1 hash is first.
	v2  metainfo.Hash   // It is zero if there is none.
	// mayLackV2 says that the link named no v2 hash, so the torrent may have one that we do not know.
	mayLackV2 bool
}

func infoHashesOf(v1 metainfo.Hash, v2 metainfo.HashV2) *infoHashes {
	return &infoHashes{all: metainfo.Magnet{Hash: v1, HashV2: v2}.IDs(), v2: v2.Short()}
}

// mayInclude reports whether a peer that we have dialled can mean this torrent by h. libtorrent
// answers with a hybrid's v2 hash once our host has used it, and we may not know that hash yet.
// The metadata will show whether the peer is right.
func (known *infoHashes) mayInclude(h metainfo.Hash) bool {
	return known.mayLackV2 || slices.Contains(known.all, h)
}

// An identity is what a torrent says of itself in handshakes. It is safe for concurrent use.
type identity struct {
	peerID   [20]byte
	audience audience
	isBlob   bool
	hashes   atomic.Pointer[infoHashes] // Only the registry sets it.
	inDHT    atomic.Bool
}

func (id *identity) handshake(h metainfo.Hash) peer.Handshake {
	return peer.Handshake{InfoHash: h, PeerID: id.peerID, Fast: true, Extensions: true, DHT: id.inDHT.Load(), V2: !id.hashes.Load().v2.IsZero()}
}
