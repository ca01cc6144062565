// Package divert hands a server's traffic to sockets on the gateway that bear the
// server's own address, and lets the gateway speak to the server in a client's name.
//
// It marks packets for local delivery, and translates no address. Connection tracking
// would pin each flow to the choice made at its first packet: a busy UDP flow could
// neither be taken over nor given back. Here the choice is made for every packet, and
// needs both a live socket and a lease that has not run out.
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
	// Draining leaves new TCP connections to the server, and keeps those that we have.
	Draining bool
}
