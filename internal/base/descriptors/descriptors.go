// Package descriptors shares out the process's limit on open files, so that peers
// cannot take the descriptors that the disk needs, nor the other way round.
package descriptors

import (
	"fmt"
	"math"
	"sort"
)

const (
	// None is the limit of a system that has no limit.
	None = math.MaxInt32
	// reserved covers the standard streams, the runtime, listeners and the state folder.
	reserved = 24
	// minSockets allows a handshake beside a few peers, however low the limit.
	minSockets = 4
	// maxHandshakes bounds the sockets held by incoming connections that have not yet named
	// a torrent. More wait in the kernel's backlog.
	maxHandshakes = 256
	// minHTTP has room for the six connections of a browser, and for a command beside it.
	minHTTP = 8
)

// A Limit is the most files and sockets that a process may have open.
type Limit int

// For returns the least limit that has room for so many peers and running torrents.
func For(peers, torrents int) Limit {
	return Limit(sort.Search(None, func(l int) bool { return Limit(l).Peers() >= peers && Limit(l).Files() >= torrents }))
}

// Sockets returns how many descriptors may be connections to peers: half of what is not reserved.
func (l Limit) Sockets() int { return max(int(l-reserved)/2, minSockets) }

// Handshakes returns how many of the sockets are kept for incoming handshakes, so that a torrent
// that has all its peers can still hear from a new one, and make room for it.
func (l Limit) Handshakes() int { return min(l.Sockets()/4, maxHandshakes) }

// Peers returns the rest of the sockets.
func (l Limit) Peers() int { return l.Sockets() - l.Handshakes() }

// Files returns how many descriptors may keep content open: a quarter. The last quarter
// is for folders, locks, trackers and whatever else is open for a moment.
func (l Limit) Files() int { return max(int(l-reserved)/4, 1) }

// API returns how many descriptors may be connections to the daemon's API, to its mirror, or to a server's
// port for metrics: a sixteenth. A connection that streams a file holds a second descriptor.
func (l Limit) API() int { return max(int(l-reserved)/16, minHTTP) }

// Clients returns how many descriptors may be connections to a server that has no peers and no
// content, such as the tracker: three quarters.
func (l Limit) Clients() int { return max(int(l-reserved)/4*3, minHTTP) }

// DNSClients returns how many descriptors may be connections for DNS, beside a server's Clients: an eighth.
func (l Limit) DNSClients() int { return max(int(l-reserved)/8, minSockets) }

// ProxiedClients is Clients for a server that may call another on behalf of each client.
func (l Limit) ProxiedClients() int { return max(l.Clients()/2, minHTTP) }

// Advice tells the user how to raise the limit.
func (l Limit) Advice() string {
	return fmt.Sprintf("raise the limit of %d with ulimit -n, or with LimitNOFILE under systemd", l)
}
