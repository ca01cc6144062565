package bgp

import (
	"encoding/binary"
	"net/netip"
)

// A Cursor reads the fields of BGP and MRT from a buffer. A read that fails gives
// zero and sets Bad, so that one check can follow many reads.
type Cursor struct {
	Rest []byte
	Bad  bool
}

// More reports whether there is more to read.
func (c *Cursor) More() bool { return len(c.Rest) > 0 }

func (c *Cursor) fail() { c.Rest, c.Bad = nil, true }

// Bytes returns the next n bytes, without copying them.
func (c *Cursor) Bytes(n int) []byte {
	if n > len(c.Rest) {
		c.fail()
		return nil
	}
	b := c.Rest[:n:n]
	c.Rest = c.Rest[n:]
	return b
}

// Uint8 reads one byte.
func (c *Cursor) Uint8() uint8 {
	if b := c.Bytes(1); b != nil {
		return b[0]
	}
	return 0
}

// Uint16 reads two bytes.
func (c *Cursor) Uint16() uint16 {
	if b := c.Bytes(2); b != nil {
		return binary.BigEndian.Uint16(b)
	}
	return 0
}

// Uint32 reads four bytes.
func (c *Cursor) Uint32() uint32 {
	if b := c.Bytes(4); b != nil {
		return binary.BigEndian.Uint32(b)
	}
	return 0
}

// AS reads an AS number of four bytes if it is wide, and else of two.
func (c *Cursor) AS(wide bool) uint32 {
	if wide {
		return c.Uint32()
	}
	return uint32(c.Uint16())
}

// Block reads a length of two bytes, and then that many bytes.
func (c *Cursor) Block() []byte { return c.Bytes(int(c.Uint16())) }

// Addr reads a whole address.
func (c *Cursor) Addr(f Family) netip.Addr {
	addr, _ := netip.AddrFromSlice(c.Bytes(f.size()))
	return addr
}

// Prefix reads a length in bits, and as much of an address as it needs.
func (c *Cursor) Prefix(f Family) netip.Prefix {
	var full [16]byte
	bits := int(c.Uint8())
	copy(full[:], c.Bytes((bits+7)/8))
	addr, _ := netip.AddrFromSlice(full[:f.size()])
	prefix := netip.PrefixFrom(addr, bits).Masked()
	if !prefix.IsValid() {
		c.fail()
	}
	return prefix
}

// A Family is a set of unicast address families. The value of a single family is also its AFI number.
type Family uint16

// These are the families.
const (
	IPv4 Family = 1
	IPv6 Family = 2
)

// FamilyOf returns the family of prefix.
func FamilyOf(prefix netip.Prefix) Family {
	if prefix.Addr().Is4() {
		return IPv4
	}
	return IPv6
}

func (f Family) size() int {
	if f == IPv4 {
		return 4
	}
	return 16
}
