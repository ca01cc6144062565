// Package divert sends a server's traffic to sockets on the gateway that are bound to the server's own address. It
// also lets the gateway connect to the server from a client's address.
//
// It marks packets for local delivery, and translates no address. Connection tracking would pin each flow to the
// choice made at its first packet, so that a busy UDP flow could neither be taken over nor given back. Here the
// choice is made for every packet. A packet is diverted only if a socket is open for it and its lease has not run
// out, so traffic returns to the server if the shield dies or hangs.
package divert

import (
	"net/netip"
	"time"
)

// Lease is how long a diversion outlasts its last renewal.
const Lease = 6 * time.Second

// A Target is a server whose traffic is diverted.
type Target struct {
	Addr netip.AddrPort
	UDP  bool
	// Draining leaves new TCP connections to the server, and diverts only those that we have already accepted.
	Draining bool
}
