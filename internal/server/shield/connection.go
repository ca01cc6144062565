package shield

import (
	"net/netip"
	"sync"
	"time"

	"hither/internal/core/overload"
	"hither/internal/server/connid"
	"hither/internal/wire/announce"
)

// maxSeenIDs bounds the real trackers' IDs that are remembered.
const maxSeenIDs = 1 << 16

// A seenID is a connection ID that a tracker gave to a client.
type seenID struct {
	tracker netip.AddrPort
	client  netip.Addr
	id      announce.ConnectionID
}

// connectionIDs checks the connection IDs of BEP 15, which prove that a UDP client is at the address that it sends
// from. It issues IDs of its own. It also remembers those that the real trackers were seen to give, so that a
// client which connected before we stepped in is answered at once. It is safe for concurrent use.
type connectionIDs struct {
	mu   sync.Mutex
	own  *connid.Issuer
	seen *overload.Table[seenID, struct{}]
}

func newConnectionIDs() *connectionIDs {
	return &connectionIDs{own: connid.NewIssuer(time.Now()), seen: overload.NewTable[seenID, struct{}](maxSeenIDs, 2*connid.Window)}
}

func (c *connectionIDs) issue(now time.Time, to netip.Addr) announce.ConnectionID {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.own.Advance(now)
	return c.own.Issue(to)
}

// ours reports whether we issued id to that address, and it is still valid.
func (c *connectionIDs) ours(now time.Time, id announce.ConnectionID, from netip.Addr) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.own.Advance(now)
	return c.own.Valid(id, from)
}

func (c *connectionIDs) addSeen(now time.Time, id seenID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.seen.Expire(now)
	c.seen.Put(now, id, struct{}{})
}

func (c *connectionIDs) wasSeen(now time.Time, id seenID) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, ok := c.seen.Get(now, id)
	return ok
}
