package tracker

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/subtle"
	"encoding/binary"
	"net/netip"
	"time"

	"hither/internal/wire/announce"
)

// window is the least time for which an ID holds, as BEP 15 asks, and half the most.
const window = 2 * time.Minute

// connectionIDs makes and checks IDs without remembering them. An ID is the CBC-MAC,
// under a key that never leaves the process, of two blocks: the number of the window
// and the client's address. It is not safe for concurrent use.
type connectionIDs struct {
	cipher cipher.Block
	epoch  time.Time
	window time.Duration
	// first has the first block encrypted, for this window and for the last.
	first [2][aes.BlockSize]byte
	block [aes.BlockSize]byte
}

func newConnectionIDs(now time.Time) *connectionIDs {
	var key [16]byte
	rand.Read(key[:])
	c := &connectionIDs{epoch: now, window: -1}
	c.cipher, _ = aes.NewCipher(key[:]) // only a key's length can be wrong
	c.advance(now)
	return c
}

func (c *connectionIDs) advance(now time.Time) {
	n := now.Sub(c.epoch) / window
	if n == c.window {
		return
	}
	c.window = n
	for age := range c.first {
		clear(c.block[:])
		binary.BigEndian.PutUint64(c.block[:], uint64(int(n)-age))
		c.cipher.Encrypt(c.first[age][:], c.block[:])
	}
}

func (c *connectionIDs) issue(to netip.Addr) announce.ConnectionID { return c.mac(to, 0) }

func (c *connectionIDs) valid(id announce.ConnectionID, from netip.Addr) bool {
	return id == c.mac(from, 0) || id == c.mac(from, 1)
}

func (c *connectionIDs) mac(addr netip.Addr, age int) announce.ConnectionID {
	c.block = addr.As16()
	subtle.XORBytes(c.block[:], c.block[:], c.first[age][:])
	c.cipher.Encrypt(c.block[:], c.block[:])
	return announce.ConnectionID(binary.BigEndian.Uint64(c.block[:]))
}
