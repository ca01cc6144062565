package engine

import (
	"hither/internal/base/bitset"
	"hither/internal/content"
	"hither/internal/core/swarm/protocol"
	"hither/internal/wire/peer"
)

// A vouchExchange sends the vouch of each piece of a blob ahead of the piece's first block, and
// gives the verifier those that members send. A torrent has a nil one, whose methods do nothing.
type vouchExchange struct {
	blob    *BlobSpec
	vouches *content.Vouches
	wants   func(piece int) bool
}

// vouchPeer is the exchange with one member.
type vouchPeer struct {
	sent     bitset.Set
	received map[int]content.Vouch // It has only pieces that we lack.
}

// send is called before each block is sent.
func (x *vouchExchange) send(c *connection, piece int) {
	if x == nil || c.vouches.sent.Has(piece) {
		return
	}
	c.vouches.sent.Add(piece)
	vouch, _ := x.blob.Storage.Vouch(piece) // If the piece has been dropped, the block cannot be read either.
	c.sendExtended(c.hello.Hither, peer.Note{Type: peer.Vouch, Piece: uint32(piece), Sum: vouch.Sum, By: vouch.By}.Encode())
}

func (x *vouchExchange) receive(c *connection, note peer.Note) {
	if x == nil || !x.wants(int(note.Piece)) || x.blob.Distrusts(note.By) {
		return
	}
	if c.vouches.received == nil {
		c.vouches.received = map[int]content.Vouch{}
	}
	c.vouches.received[int(note.Piece)] = content.Vouch{Sum: note.Sum, By: note.By}
}

// perform follows a Keep or a Discard action. The sender is nil for a block from the origin. A
// member's block that came without a vouch gets the zero one, which no bytes match.
func (x *vouchExchange) perform(a *protocol.Action, sender *connection) {
	switch piece := a.Message.Piece; {
	case x == nil:
	case a.Op == protocol.Discard:
		x.vouches.Forget(piece)
	case a.Op == protocol.Keep && sender != nil:
		x.vouches.Expect(piece, sender.vouches.received[piece])
	}
}

// stored frees what members have said of a piece that we now hold.
func (x *vouchExchange) stored(piece int, peers *peerSet) {
	if x != nil {
		for c := range peers.all() {
			delete(c.vouches.received, piece)
		}
	}
}
