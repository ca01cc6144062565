package shield

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"sync"
	"time"

	"hither/internal/core/overload"
	"hither/internal/wire/announce"
)

const (
	// idWindow is the least time for which one of our connection IDs holds, as BEP 15
	// asks, and half the most.
	idWindow = 2 * time.Minute
	// maxSeenIDs bounds the trackers' own IDs that are remembered.
	maxSeenIDs = 1 << 16
)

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
	secret string

	mu   sync.Mutex
	seen *overload.Table[seenID, struct{}]
}

func newConnectionIDs() *connectionIDs {
	return &connectionIDs{secret: rand.Text(), seen: overload.NewTable[seenID, struct{}](maxSeenIDs, 2*idWindow)}
}

func (c *connectionIDs) issue(now time.Time, to netip.Addr) announce.ConnectionID {
	mac := hmac.New(sha256.New, []byte(c.secret))
	mac.Write(binary.BigEndian.AppendUint64(to.AsSlice(), uint64(now.Truncate(idWindow).Unix())))
	return announce.ConnectionID(binary.BigEndian.Uint64(mac.Sum(nil)))
}

func (c *connectionIDs) ours(now time.Time, id announce.ConnectionID, from netip.Addr) bool {
	return id == c.issue(now, from) || id == c.issue(now.Add(-idWindow), from)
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
