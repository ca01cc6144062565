package swarms

import (
	"encoding/binary"
	"errors"
	"math"
	"net/netip"

	"hither/internal/core/index"
)

// formatVersion is the version of encoded entries, in a snapshot and in Redis alike. Version 2 added the last two
// flags, so every entry of version 1 is also valid in version 2.
const formatVersion = 2

// blockSize is about how many bytes of entries go into one frame of a snapshot, or one message in Redis.
const blockSize = 16 << 10

// An encoded entry begins with a byte of these flags.
const (
	flagSeed = 1 << iota
	flagGone
	flagIPv6
	flagLink
	flagLinkIPv6
	flagLinkSeed
	flagClient // The entry ends with its client's ID and its completion.
	flagCompletes
)

var (
	be = binary.BigEndian

	errBadEntry = errors.New("an entry is malformed")
)

func flag(bit byte, set bool) byte {
	if set {
		return bit
	}
	return 0
}

// texts returns an entry's strings in the order in which they are encoded.
func texts(e *index.Entry) [6]*string {
	return [...]*string{&e.Site.Network, &e.Site.Area, &e.Site.PoP, &e.Geo.Continent, &e.Geo.Country, &e.Geo.Region}
}

func appendEntry(b []byte, e *index.Entry) []byte {
	linked := e.Link.To.IsValid()
	hasClient := e.Client != index.ClientID{} || e.Completion != index.Uncounted
	b = append(b, flag(flagSeed, e.Seed)|flag(flagGone, e.Gone)|flag(flagIPv6, !e.Addr.Addr().Is4())|
		flag(flagClient, hasClient)|flag(flagCompletes, e.Completes)|
		flag(flagLink, linked)|flag(flagLinkIPv6, e.Link.To.Addr().Is6())|flag(flagLinkSeed, e.Link.Seed))
	b = appendAddr(append(b, e.Hash[:]...), e.Addr)
	b = be.AppendUint32(be.AppendUint16(be.AppendUint32(b, uint32(e.Seen)), e.Progress), e.Completed)
	for _, text := range texts(e) {
		n := min(len(*text), math.MaxUint8)
		b = append(append(b, byte(n)), (*text)[:n]...)
	}
	if linked {
		b = be.AppendUint32(appendAddr(b, e.Link.To), uint32(e.Link.Since))
	}
	if hasClient {
		b = append(append(b, e.Client[:]...), byte(e.Completion))
	}
	return b
}

func appendAddr(b []byte, a netip.AddrPort) []byte {
	ip, from := a.Addr().As16(), 0
	if a.Addr().Is4() {
		from = 12
	}
	return be.AppendUint16(append(b, ip[from:]...), a.Port())
}

// decodeEntries appends the entries of a block, whose strings share the block's memory. If any
// entry is malformed, it appends none.
func decodeEntries(entries []index.Entry, block string) ([]index.Entry, error) {
	before := len(entries)
	for d := (decoder{rest: block}); d.rest != ""; {
		entries = append(entries, d.entry())
		if d.bad {
			return entries[:before], errBadEntry
		}
	}
	return entries, nil
}

// A decoder reads entries from a block. A read that fails sets bad, so that one check can follow many reads.
type decoder struct {
	rest string
	bad  bool
}

func (d *decoder) entry() (e index.Entry) {
	flags := d.number(1)
	e.Seed, e.Gone, e.Completes = flags&flagSeed != 0, flags&flagGone != 0, flags&flagCompletes != 0
	copy(e.Hash[:], d.take(len(e.Hash)))
	e.Addr = d.addr(flags&flagIPv6 != 0)
	d.bad = d.bad || !e.Addr.IsValid() && !e.Gone
	e.Seen, e.Progress, e.Completed = index.Time(d.number(4)), uint16(d.number(2)), d.number(4)
	for _, text := range texts(&e) {
		*text = d.take(int(d.number(1)))
	}
	if flags&flagLink != 0 {
		e.Link = index.Link{To: d.addr(flags&flagLinkIPv6 != 0), Since: index.Time(d.number(4)), Seed: flags&flagLinkSeed != 0}
		d.bad = d.bad || !e.Link.To.IsValid()
	}
	if flags&flagClient != 0 {
		copy(e.Client[:], d.take(len(e.Client)))
		e.Completion = index.Completion(d.number(1))
		d.bad = d.bad || e.Completion > index.Counted
	}
	return e
}

func (d *decoder) take(n int) (s string) {
	if n > len(d.rest) {
		d.bad = true
		return ""
	}
	s, d.rest = d.rest[:n], d.rest[n:]
	return s
}

func (d *decoder) number(size int) (n uint32) {
	for _, b := range []byte(d.take(size)) {
		n = n<<8 | uint32(b)
	}
	return n
}

// addr reads an address and its port. It returns the zero value if the port is 0.
func (d *decoder) addr(ipv6 bool) netip.AddrPort {
	size := 4
	if ipv6 {
		size = 16
	}
	ip, _ := netip.AddrFromSlice([]byte(d.take(size)))
	a := netip.AddrPortFrom(ip, uint16(d.number(2)))
	d.bad = d.bad || ip.Is4In6()
	if a.Port() == 0 {
		return netip.AddrPort{}
	}
	return a
}
