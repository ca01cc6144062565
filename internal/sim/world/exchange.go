package world

import (
	"net/netip"

	"hither/internal/core/exchange"
)

// These are the sizes of a peer exchange message on the wire: its bencoded frame, each added
// IPv4 peer with its flags, and each dropped one.
const (
	exchangeFrameBytes   = 40
	exchangeAddedBytes   = 7
	exchangeDroppedBytes = 6
)

// sendExchange tells the peer how the host's neighbours have changed.
func (e *endpoint) sendExchange() {
	h, w := e.host, e.host.w
	if w.cfg.NoExchange || e.closed {
		return
	}
	to := exchange.Recipient{Conn: e.conn, Place: w.locate(h, e.other.host).Place, NearestFirst: h.Policy.BiasedNeighbours}
	update := e.exchange.Next(w.now, to, h.swarm.Neighbours())
	if update.Empty() || h.MuteExchange {
		return
	}
	added := make([]int, len(update.Added))
	for i, n := range update.Added {
		added[i] = w.hostAt(n.Addr).Index
	}
	e.countControl(int64(exchangeFrameBytes + exchangeAddedBytes*len(added) + exchangeDroppedBytes*len(update.Dropped)))
	e.transmit(packet{typ: exchangePacket, also: added})
}

// receiveExchange takes a peer exchange message that adds the hosts with these indexes.
func (e *endpoint) receiveExchange(added []int) {
	h, w := e.host, e.host.w
	if !e.exchange.Admit(w.now) {
		return
	}
	addrs := make([]netip.AddrPort, len(added))
	for i, index := range added {
		addrs[i] = w.Hosts[index].addr()
	}
	others := make([]*Host, 0, len(addrs))
	for _, addr := range exchange.Candidates(e.other.host.addr().Addr(), addrs) {
		if other := w.hostAt(addr); other != h {
			others = append(others, other)
		}
	}
	h.found(others)
}
