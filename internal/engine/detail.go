package engine

import (
	"net/netip"

	"hither/internal/core/swarm"
)

// Detail is a torrent's pieces and peers.
type Detail struct {
	Pieces []swarm.PieceState
	Peers  []Peer
}

// A Peer is one connection. Its Client is unchecked text.
type Peer struct {
	swarm.PeerStatus
	Addr               netip.AddrPort
	Client             string
	Encrypted, WebSeed bool
}

// Detail returns nothing once the torrent has stopped.
func (t *Torrent) Detail() (d Detail) {
	t.await(func() {
		d.Pieces = t.swarm.Pieces()
		for _, p := range t.swarm.Peers(t.now) {
			if c := t.conns[p.Conn]; c != nil {
				d.Peers = append(d.Peers, Peer{p, c.addr, c.hello.Client, c.encrypted, c.webSeed})
			}
		}
	})
	return d
}
