package engine

import (
	"sync"
	"time"

	"hither/internal/core/piecelayers"
	"hither/internal/engine/session"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

const (
	// maxWaitingHashes is how many of a peer's requests may wait for the disk or for a refusal.
	maxWaitingHashes = 32
	// We serve one peer at most hashCopies hashes for each block of the torrent, and spareHashes
	// more. A request counts as all the blocks that it makes us read, however short it is.
	hashCopies  = 4
	spareHashes = 1 << 16
	// libtorrent repeats a refused request at once. So after promptRefusals, each refusal
	// waits for refusalDelay.
	promptRefusals = piecelayers.Window
	refusalDelay   = time.Second
)

// A hashServer answers requests for hashes (BEP 52). Those of pieces come from memory. Those
// of blocks, with which a peer finds out who spoiled a piece, are made from the content.
type hashServer struct {
	inbox *inbox
	// has reports whether a piece is stored. It is false for all until content is set.
	has     func(piece int) bool
	content session.Content
	reading sync.Mutex // It lets one request at a time read the content.
}

// A hashClient is what one peer has asked of the hashServer.
type hashClient struct {
	waiting, refused int
	served           int64 // It counts the hashes that were sent or made.
}

// serve answers a request, now or with a later hashReplyDue. The info may be nil.
func (s *hashServer) serve(c *connection, info *metainfo.Info, r metainfo.HashRange) {
	proof, ok := s.prove(&c.hashes, info, r)
	switch {
	case !ok:
		s.refuse(c, r)
	case proof.First == proof.End:
		answer, _ := proof.Answer(nil) // It reads nothing, so it cannot fail.
		c.send(peer.HashMessage(peer.Hashes, r, answer))
	default:
		c.hashes.waiting++
		content := s.content
		s.inbox.spawn(func() {
			s.reading.Lock()
			defer s.reading.Unlock()
			answer, err := proof.Answer(func(p []byte, off int64) error {
				if s.inbox.stopping() {
					return s.inbox.ctx.Err()
				}
				return content.ReadAt(p, off)
			})
			if err != nil {
				s.inbox.stop(err)
			}
			s.inbox.send(hashReplyDue{c, peer.HashMessage(peer.Hashes, r, answer)})
		})
	}
}

// prove returns the proof from which the answer to r is made, and counts it against the client's
// limit. It fails if we lack the data, or if the client is over a limit.
func (s *hashServer) prove(client *hashClient, info *metainfo.Info, r metainfo.HashRange) (proof metainfo.Proof, ok bool) {
	if info == nil {
		return proof, false
	}
	proof, ok = info.Trees.Prove(r)
	if !ok {
		return proof, false
	}
	for piece := proof.First; piece < proof.End; piece++ {
		if s.content == nil || !s.has(piece) || client.waiting == maxWaitingHashes {
			return proof, false
		}
	}
	client.served += max(int64(r.Count), int64(proof.End-proof.First)*info.PieceLength/metainfo.BlockSize)
	return proof, client.served <= hashCopies*info.Length/metainfo.BlockSize+spareHashes
}

func (s *hashServer) refuse(c *connection, r metainfo.HashRange) {
	refusal := peer.HashMessage(peer.HashReject, r, nil)
	c.hashes.refused++
	if c.hashes.refused <= promptRefusals || c.hashes.waiting == maxWaitingHashes {
		c.send(refusal)
		return
	}
	c.hashes.waiting++
	time.AfterFunc(refusalDelay, func() { s.inbox.send(hashReplyDue{c, refusal}) })
}

func (s *hashServer) sendDue(due hashReplyDue) {
	due.conn.hashes.waiting--
	if !due.conn.closed {
		due.conn.send(due.reply)
	}
}
