package engine

import (
	"sync/atomic"

	"hither/internal/content"
	"hither/internal/origin"
)

// A BlobSpec describes a blob to run. It runs until it is stopped, and only members take part.
type BlobSpec struct {
	content.Blob
	Storage BlobStorage
	// Skip says, for each piece, whether it is unwanted.
	Skip []bool
	// Origin is asked only while a wanted piece is missing. Name is what messages call it.
	Origin origin.Origin
	Name   string
	// OriginOnly keeps the transfer from all members.
	OriginOnly bool
	// Distrusts reports whether the vouches of a member count for nothing.
	Distrusts func(member [20]byte) bool
}

// BlobStorage holds the pieces of a blob, each with its vouch. The caller closes it once the transfer is done.
type BlobStorage interface {
	Have() []bool
	WriteAt(blocks [][]byte, off int64) error
	// ReadAt reads back what has been written, and ReadCommitted only pieces that still match their vouches.
	ReadAt(p []byte, off int64) error
	ReadCommitted(p []byte, off int64) error
	Commit(piece int, v content.Vouch) error
	Vouch(piece int) (content.Vouch, bool)
	CloseIdle() error
}

// AddBlob starts the transfer of a blob.
func (n *Node) AddBlob(blob BlobSpec) (*Torrent, error) {
	return n.add(Spec{Hash: [20]byte(blob.ID), MembersOnly: true, Seed: true, blob: &blob})
}

// loadBlob takes a blob through all the stages of a torrent at once, since it has no metadata to wait for.
func (l *loop) loadBlob(blob *BlobSpec) {
	c := &content.Content{ID: blob.ID, Layout: blob.Layout()}
	vouches := content.NewVouches(&c.Layout, l.torrent.identity.peerID)
	c.Verifier = vouches
	l.vouches = &vouchExchange{blob: blob, vouches: vouches, wants: l.driver.swarm.Lacks}
	l.cursors.ahead = blobPiecesAhead
	l.peers.backlog = backlogFor(c.Pieces(), 0)
	l.webSeeds.add(blob.Origin, blob.Name)
	l.load(c, newBlobStorage(blob, c.PieceLength, vouches))
}

// A blobStorage is a BlobStorage as the pipeline uses it.
type blobStorage struct {
	BlobStorage
	skip        []bool
	pieceLength int64
	vouches     *content.Vouches
	committed   []atomic.Bool
}

func newBlobStorage(blob *BlobSpec, pieceLength int64, vouches *content.Vouches) *blobStorage {
	have := blob.Storage.Have()
	s := &blobStorage{BlobStorage: blob.Storage, skip: blob.Skip, pieceLength: pieceLength, vouches: vouches, committed: make([]atomic.Bool, len(have))}
	for piece, held := range have {
		s.committed[piece].Store(held)
	}
	return s
}

func (s *blobStorage) Skip() []bool { return s.skip }

func (s *blobStorage) Have() []bool {
	have := make([]bool, len(s.committed))
	for piece := range have {
		have[piece] = s.committed[piece].Load()
	}
	return have
}

// ReadAt fails for a piece that the swarm counts as held and that the store has dropped since.
func (s *blobStorage) ReadAt(p []byte, off int64) error {
	if s.committed[off/s.pieceLength].Load() {
		return s.ReadCommitted(p, off)
	}
	return s.BlobStorage.ReadAt(p, off)
}

func (s *blobStorage) Commit(piece int) error {
	s.committed[piece].Store(true)
	return s.BlobStorage.Commit(piece, s.vouches.Take(piece))
}

func (s *blobStorage) Close() error { return nil }
