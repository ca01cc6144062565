package bgp

import "net/netip"

const safiUnicast = 1

var (
	errUpdateLength  = Fault{Code: badAttributes, Cause: "the parts of an UPDATE are longer than the whole"}
	errBadPrefix     = Fault{Code: badPrefix, Cause: "an UPDATE has a malformed prefix"}
	errRepeated      = Fault{Code: badAttributes, Cause: "an UPDATE has a multiprotocol attribute twice"}
	errMultiprotocol = Fault{Code: badMultiprotocol, Cause: "an UPDATE has a malformed multiprotocol attribute"}
)

// A Dialect holds the negotiated capabilities that change the form of an UPDATE.
type Dialect struct {
	WideAS  bool   // AS numbers have four bytes (RFC 6793).
	AddPath Family // The prefixes of these families come with a path ID (RFC 7911).
}

// A Destination names one path of a peer.
type Destination struct {
	Prefix netip.Prefix
	PathID uint32
}

// An Update is what an UPDATE message says of IPv4 and IPv6 unicast. Withdrawals
// apply first. The slices are valid until the next Decode.
type Update struct {
	Withdrawn, Announced []Destination
	Attrs

	// EndOfRIB is the family whose whole table the peer has now sent (RFC 4724), if any.
	EndOfRIB Family
	// Malformed is a fault in the attributes, for which the message's
	// announcements have been turned into withdrawals (RFC 7606).
	Malformed error
}

// Decode reads the body of an UPDATE. It fails with a Fault if it cannot tell which
// prefixes are meant (RFC 7606).
func (u *Update) Decode(body []byte, d Dialect) error {
	u.Withdrawn, u.Announced, u.EndOfRIB = u.Withdrawn[:0], u.Announced[:0], 0
	c := Cursor{Rest: body}
	withdrawn, attrs := Cursor{Rest: c.Block()}, c.Block()
	if c.Bad {
		return errUpdateLength
	}
	u.Malformed = u.Attrs.Decode(attrs, d.WideAS)
	if u.Malformed == nil {
		u.Malformed = u.validate(c.More())
	}
	if len(attrs) == 0 && !withdrawn.More() && !c.More() {
		u.EndOfRIB = IPv4
	}
	u.Withdrawn = d.appendAll(u.Withdrawn, &withdrawn, IPv4)
	u.Announced = d.appendAll(u.Announced, &c, IPv4)
	if c.Bad || withdrawn.Bad {
		return errBadPrefix
	}
	if err := u.decodeMultiprotocol(d); err != nil || u.Malformed == nil {
		return err
	}
	if len(u.Announced) == 0 && !u.seen.has(attrReach) {
		// There is nothing to withdraw, but the malformed attribute may have hidden some prefixes.
		return Fault{Code: badAttributes, Cause: u.Malformed.Error()}
	}
	u.Withdrawn, u.Announced = append(u.Withdrawn, u.Announced...), u.Announced[:0]
	return nil
}

// decodeMultiprotocol adds the prefixes of MP_UNREACH_NLRI and MP_REACH_NLRI (RFC 4760).
func (u *Update) decodeMultiprotocol(d Dialect) error {
	const both attrSet = 1<<attrReach | 1<<attrUnreach
	if u.repeated&both != 0 {
		return errRepeated
	}
	unreach, reach := Cursor{Rest: u.unreach}, Cursor{Rest: u.reach}
	if u.seen.has(attrUnreach) {
		if family, ok := unicastFamily(&unreach); ok {
			if !unreach.More() && len(u.Withdrawn)+len(u.Announced) == 0 && !u.seen.has(attrReach) {
				u.EndOfRIB = family
			}
			u.Withdrawn = d.appendAll(u.Withdrawn, &unreach, family)
		}
	}
	if u.seen.has(attrReach) {
		family, ok := unicastFamily(&reach)
		nextHop, _ := reach.Bytes(int(reach.Uint8())), reach.Uint8() // A reserved byte follows the next hop.
		if ok {
			reach.Bad = reach.Bad || !family.fitsNextHop(len(nextHop))
			u.Announced = d.appendAll(u.Announced, &reach, family)
		}
	}
	if unreach.Bad || reach.Bad || u.invalid&both != 0 {
		return errMultiprotocol
	}
	return nil
}

// unicastFamily reads the head of a multiprotocol attribute.
func unicastFamily(c *Cursor) (Family, bool) {
	family, safi := Family(c.Uint16()), c.Uint8()
	return family, safi == safiUnicast && (family == IPv4 || family == IPv6)
}

func (d Dialect) appendAll(all []Destination, c *Cursor, f Family) []Destination {
	for c.More() {
		var id uint32
		if d.AddPath&f != 0 {
			id = c.Uint32()
		}
		all = append(all, Destination{c.Prefix(f), id})
	}
	return all
}

// EndOfRIB returns the messages which say that we have no more routes of f.
func EndOfRIB(f Family) (messages []byte) {
	if f&IPv4 != 0 {
		messages = Frame(TypeUpdate, []byte{0, 0, 0, 0})
	}
	if f&IPv6 != 0 {
		messages = append(messages, Frame(TypeUpdate, []byte{0, 0, 0, 6, flagOptional, attrUnreach, 3, 0, byte(IPv6), safiUnicast})...)
	}
	return messages
}
