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

// exchangeWithAll sends the peer exchange messages that are due.
func (h *Host) exchangeWithAll() {
	if h.w.cfg.NoExchange {
		return
	}
	for _, e := range h.ends {
		if e != nil && e.exchange.Due(h.w.now) {
			h.exchangeWith(e)
		}
	}
}

// exchangeWith tells the peer at the other end of e how the host's neighbours have changed.
func (h *Host) exchangeWith(e *end) {
	w := h.w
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
func (h *Host) receiveExchange(e *end, added []int) {
	w := h.w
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
