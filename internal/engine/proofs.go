package engine

import (
	"time"

	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

// This file answers requests for hashes (BEP 52). Those of pieces come from memory. Those
// of blocks, with which a peer finds who spoiled a piece, are made from the content.
const (
	// maxProofs is how many of a peer's requests may wait for the disk or for a refusal.
	maxProofs = 32
	// A peer may have hashCopies times as many hashes as the torrent has blocks, and
	// spareHashes more, since a short request can make us read a whole piece.
	hashCopies  = 4
	spareHashes = 1 << 16
	// libtorrent repeats a refused request at once, so after promptRefusals each
	// waits for refusalDelay.
	promptRefusals = layerWindow
	refusalDelay   = time.Second
)

type proofPeer struct {
	waiting, refused int
	served           int64 // hashes, sent or made
}

func (t *Torrent) serveHashes(c *conn, r metainfo.HashRange) {
	proof, ok := t.prove(c, r)
	switch {
	case !ok:
		t.refuseHashes(c, r)
	case proof.First == proof.End:
		answer, _ := proof.Answer(nil) // it reads nothing
		t.sendWire(c, peer.HashMessage(peer.Hashes, r, answer))
	default:
		c.proofs.waiting++
		storage := t.storage
		t.helpers.Go(func() {
			t.proving.Lock()
			defer t.proving.Unlock()
			answer, err := proof.Answer(func(p []byte, off int64) error {
				if err := t.ctx.Err(); err != nil {
					return err
				}
				return storage.ReadAt(p, off)
			})
			if err != nil {
				t.cancel(err)
			}
			t.sendLate(c, peer.HashMessage(peer.Hashes, r, answer))
		})
	}
}

// prove returns the means to answer r, if we have them and c has not had its share.
func (t *Torrent) prove(c *conn, r metainfo.HashRange) (proof metainfo.Proof, ok bool) {
	if t.info == nil {
		return proof, false
	}
	if proof, ok = t.info.Prove(r); !ok {
		return proof, false
	}
	for piece := proof.First; piece < proof.End; piece++ {
		if t.storage == nil || !t.swarm.Has(piece) || c.proofs.waiting == maxProofs {
			return proof, false
		}
	}
	c.proofs.served += max(int64(r.Count), int64(proof.End-proof.First)*t.info.PieceLength/metainfo.BlockSize)
	return proof, c.proofs.served <= hashCopies*t.info.Length/metainfo.BlockSize+spareHashes
}

func (t *Torrent) refuseHashes(c *conn, r metainfo.HashRange) {
	refusal := peer.HashMessage(peer.HashReject, r, nil)
	if c.proofs.refused++; c.proofs.refused <= promptRefusals || c.proofs.waiting == maxProofs {
		t.sendWire(c, refusal)
		return
	}
	c.proofs.waiting++
	time.AfterFunc(refusalDelay, func() { t.sendLate(c, refusal) })
}

// sendLate answers, from any goroutine, a request that has been waiting.
func (t *Torrent) sendLate(c *conn, m peer.Message) {
	t.post(func() {
		if c.proofs.waiting--; !c.closed {
			t.sendWire(c, m)
		}
	})
}
