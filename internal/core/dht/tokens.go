package dht

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/netip"
	"time"
)

const (
	// A token is valid in the tokenEpoch in which it was issued and in the next. That is up to
	// ten minutes, as BEP 5 describes.
	tokenEpoch = 5 * time.Minute
	tokenSize  = 8
)

// tokens issues and checks BEP 5's write tokens. A host must show one before it may store
// anything, which proves that it receives what is sent to its address.
type tokens struct{ secret ID }

func (t *tokens) issue(addr netip.Addr, now time.Duration) Opaque {
	var input [len(ID{}) + 16 + 8]byte
	ip := addr.As16()
	copy(input[copy(input[:], t.secret[:]):], ip[:])
	be.PutUint64(input[len(input)-8:], uint64(now/tokenEpoch))
	sum := sha256.Sum256(input[:])
	return OpaqueOf(sum[:tokenSize])
}

func (t *tokens) valid(token *Opaque, addr netip.Addr, now time.Duration) bool {
	current, previous := t.issue(addr, now), t.issue(addr, now-tokenEpoch)
	return subtle.ConstantTimeCompare(token.Bytes(), current.Bytes())+subtle.ConstantTimeCompare(token.Bytes(), previous.Bytes()) > 0
}
