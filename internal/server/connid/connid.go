// Package connid issues and checks the connection IDs of a UDP tracker (BEP 15). An ID proves
// that a client receives packets at the address that it sends from.
package connid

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

// Window is the least time for which an ID is valid, as BEP 15 asks. It is valid for at most twice as long.
const Window = 2 * time.Minute

// An Issuer makes and checks IDs without remembering them, and without allocating. An ID is the
// CBC-MAC of two blocks: the number of the time window, and the client's address. The key never
// leaves the process. An Issuer is not safe for concurrent use.
type Issuer struct {
	cipher cipher.Block
	epoch  time.Time
	window time.Duration // the number of the current window
	// first holds the encrypted first block, for the current window and for the one before.
	first [2][aes.BlockSize]byte
	block [aes.BlockSize]byte
}

// NewIssuer returns an issuer that has a new random key.
func NewIssuer(now time.Time) *Issuer {
	var key [16]byte
	rand.Read(key[:])
	c := &Issuer{epoch: now, window: -1}
	c.cipher, _ = aes.NewCipher(key[:]) // It fails only for a key of the wrong length.
	c.Advance(now)
	return c
}

// Advance sets the time by which Issue and Valid go.
func (c *Issuer) Advance(now time.Time) {
	n := now.Sub(c.epoch) / Window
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

// Issue returns the ID for a client's address.
func (c *Issuer) Issue(to netip.Addr) announce.ConnectionID { return c.mac(to, 0) }

// Valid reports whether id was issued to that address, in this window or the one before.
func (c *Issuer) Valid(id announce.ConnectionID, from netip.Addr) bool {
	return id == c.mac(from, 0) || id == c.mac(from, 1)
}

func (c *Issuer) mac(addr netip.Addr, age int) announce.ConnectionID {
	c.block = addr.As16()
	subtle.XORBytes(c.block[:], c.block[:], c.first[age][:])
	c.cipher.Encrypt(c.block[:], c.block[:])
	return announce.ConnectionID(binary.BigEndian.Uint64(c.block[:]))
}
