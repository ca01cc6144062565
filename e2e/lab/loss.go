package lab

import (
	"fmt"
	"net/netip"
)

// A Loss is a fault at the edge of a prefix, where the router silently drops packets.
type Loss struct{ counters Border }

// AddLoss drops a percentage of the packets that enter or leave inside, at random. At 100 it
// is a partition.
func (n *Network) AddLoss(inside netip.Prefix, percent int) (Loss, error) {
	b, err := n.addBorder("loss", inside, fmt.Sprintf("numgen random mod 100 <= %d", percent-1), "drop")
	return Loss{b}, err
}

// Dropped returns the bytes that were lost in each direction.
func (l Loss) Dropped() (Traffic, error) { return l.counters.Traffic() }

// End stops the dropping of packets.
func (l Loss) End() error {
	return l.counters.router.configure("nft flush chain " + l.counters.table + " crossing")
}
