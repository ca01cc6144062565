package world

import (
	"fmt"
	"slices"

	"hither/internal/core/swarm/protocol"
)

// An audit checks what a host's swarm does against the truth, which only the simulator knows.
// Each check fails the run if its invariant does not hold.
type audit struct {
	host           *Host
	corruptSenders []*Host // These have sent the host a wrong block, so it may convict them.
}

func (a *audit) failf(format string, args ...any) {
	a.host.w.Fail(fmt.Errorf("host %d %s", a.host.Index, fmt.Sprintf(format, args...)))
}

// noteCorruptSender records that a wrong block has arrived from a peer.
func (a *audit) noteCorruptSender(peer *Host) {
	if !slices.Contains(a.corruptSenders, peer) {
		a.corruptSenders = append(a.corruptSenders, peer)
	}
}

// checkOffered checks that the host has a piece that it sends or advertises.
func (a *audit) checkOffered(piece int) {
	if !a.host.Has.Has(piece) {
		a.failf("offered piece %d, which it does not have", piece)
	}
}

// checkFetched checks that the host needs a piece whose blocks it has fetched.
func (a *audit) checkFetched(piece int) {
	if a.host.Has.Has(piece) || a.host.Skip.Has(piece) {
		a.failf("fetched piece %d, which it does not need", piece)
	}
}

// checkDropped checks that the reason for closing a connection does not wrong the peer.
func (a *audit) checkDropped(peer *Host, reason protocol.Reason) {
	if reason == protocol.BadMessage || reason == protocol.BadData && !slices.Contains(a.corruptSenders, peer) {
		a.failf("dropped host %d because %s, which is untrue", peer.Index, reason)
	}
}

// checkBans checks the number of convictions. A peer that is no longer connected is convicted
// without a protocol.Close, so checkDropped does not see it.
func (a *audit) checkBans() {
	if a.host.Banned > len(a.corruptSenders) {
		a.failf("convicted %d peers, though only %d had sent it bad data", a.host.Banned, len(a.corruptSenders))
	}
}

// checkConnections checks the number of open connections against the host's policy.
func (a *audit) checkConnections(open int) {
	if limit := a.host.Policy.MaxPeers; open > limit {
		a.failf("holds %d connections, over its limit of %d", open, limit)
	}
}
