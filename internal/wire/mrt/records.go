package mrt

import (
	"fmt"
	"math"
	"net/netip"

	"hither/internal/wire/bgp"
)

// The subtypes of TABLE_DUMP_V2 that we read. The others are not unicast.
const (
	peerIndex      = 1
	ribIPv4        = 2
	ribIPv6        = 4
	ribIPv4AddPath = 8
	ribIPv6AddPath = 10

	// The flags of a peer in the index.
	peerIsIPv6 = 1
	peerIsWide = 2
)

// The subtypes of BGP4MP that we read. The others are what the router itself sent.
const (
	stateChange        = 0
	message            = 1
	messageWide        = 4
	stateChangeWide    = 5
	messageAddPath     = 8
	messageWideAddPath = 9

	stateEstablished = 6
)

// table reads a TABLE_DUMP record, which is one path.
func (d *reader) table(family bgp.Family, c *bgp.Cursor) error {
	if family != bgp.IPv4 && family != bgp.IPv6 {
		return malformed{fmt.Errorf("TABLE_DUMP has no subtype %d", family)}
	}
	c.Uint16() // the view
	sequence := c.Uint16()
	prefix := netip.PrefixFrom(c.Addr(family), int(c.Uint8())).Masked()
	c.Bytes(1 + 4) // the status and the time
	from := c.Addr(family)
	c.AS(false)
	attrs := c.Block()
	if c.Bad || !prefix.IsValid() {
		return errBadFields
	}
	// In this format, only a sequence number of 0 shows that a new dump starts. The numbers also wrap around to 0,
	// which is no new dump.
	if sequence == 0 && d.sequence != 0 && d.sequence != math.MaxUint16 {
		d.dumped = 0
	}
	d.sequence = sequence
	return d.entry(d.peer(from), bgp.Destination{Prefix: prefix}, attrs, false)
}

func (d *reader) tableV2(subtype uint16, c *bgp.Cursor) error {
	switch subtype {
	case peerIndex:
		return d.peerIndex(c)
	case ribIPv4, ribIPv4AddPath:
		return d.rib(c, bgp.IPv4, subtype == ribIPv4AddPath)
	case ribIPv6, ribIPv6AddPath:
		return d.rib(c, bgp.IPv6, subtype == ribIPv6AddPath)
	}
	return nil
}

func (d *reader) peerIndex(c *bgp.Cursor) error {
	d.index, d.dumped = d.index[:0], 0
	c.Uint32() // the collector
	c.Block()  // the view
	for n := c.Uint16(); n > 0 && !c.Bad; n-- {
		flags, family := c.Uint8(), bgp.IPv4
		if flags&peerIsIPv6 != 0 {
			family = bgp.IPv6
		}
		c.Uint32() // its identifier
		d.index = append(d.index, d.peer(c.Addr(family)))
		c.AS(flags&peerIsWide != 0)
	}
	if c.Bad {
		return errBadFields
	}
	return nil
}

// rib reads the paths to one prefix. It skips a malformed path, and still reads the others.
func (d *reader) rib(c *bgp.Cursor, family bgp.Family, addPath bool) (lost error) {
	c.Uint32() // the sequence number
	to := bgp.Destination{Prefix: c.Prefix(family)}
	for range c.Uint16() {
		peer := int(c.Uint16())
		c.Uint32() // the time
		if addPath {
			to.PathID = c.Uint32()
		}
		attrs := c.Block()
		if c.Bad {
			break
		}
		if peer >= len(d.index) {
			lost = malformed{fmt.Errorf("peer %d is not in the index", peer)}
		} else if err := d.entry(d.index[peer], to, attrs, true); isMalformed(err) {
			lost = err
		} else if err != nil {
			return err
		}
	}
	if c.Bad {
		return errBadFields
	}
	return lost
}

func (d *reader) entry(from Peer, to bgp.Destination, attrs []byte, wide bool) error {
	if err := d.update.Attrs.Decode(attrs, wide); err != nil {
		return malformed{fmt.Errorf("%s: %w", to.Prefix, err)}
	}
	// A new dump replaces only the families that it has, because BIRD dumps each family by itself.
	if family := bgp.FamilyOf(to.Prefix); d.dumped&family == 0 {
		d.dumped |= family
		d.Table(family)
	}
	return d.Entry(from, to, &d.update.Attrs)
}

// stream reads a BGP4MP record.
func (d *reader) stream(subtype uint16, c *bgp.Cursor) error {
	var dialect bgp.Dialect
	switch subtype {
	case stateChange, message:
	case stateChangeWide, messageWide:
		dialect = bgp.Dialect{WideAS: true}
	case messageAddPath, messageWideAddPath:
		dialect = bgp.Dialect{WideAS: subtype == messageWideAddPath, AddPath: bgp.IPv4 | bgp.IPv6}
	default:
		return nil
	}
	c.AS(dialect.WideAS) // the peer's AS
	c.AS(dialect.WideAS) // our own AS
	c.Uint16()           // the interface
	family := bgp.Family(c.Uint16())
	from, _ := c.Addr(family), c.Addr(family)
	if subtype == stateChange || subtype == stateChangeWide {
		// Quagga leaves out the addresses of a peer that never connected.
		if old, next := c.Uint16(), c.Uint16(); !c.Bad && old == stateEstablished && next != old {
			d.Down(d.peer(from))
		}
		return nil
	}
	header := c.Bytes(bgp.HeaderSize)
	if c.Bad || family != bgp.IPv4 && family != bgp.IPv6 {
		return errBadFields
	}
	if bgp.Type(header[bgp.HeaderSize-1]) != bgp.TypeUpdate {
		return nil
	}
	if err := d.update.Decode(c.Rest, dialect); err != nil {
		return malformed{err}
	}
	if err := d.Update(d.peer(from), &d.update); err != nil || d.update.Malformed == nil {
		return err
	}
	return malformed{d.update.Malformed}
}
