package engine

import "errors"

var errBlocked = errors.New("its address is on the block list")

// dropBlocked ends the connections whose addresses have been listed since they were made.
func (t *Torrent) dropBlocked() {
	if t.node.cfg.Blocked == nil {
		return
	}
	for _, c := range t.conns {
		if !c.webSeed && t.node.blocked(c.addr.Addr()) { // a web seed checks each of its answers
			t.lost(c, errBlocked)
		}
	}
}
