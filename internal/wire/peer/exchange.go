package peer

import (
	"net/netip"

	"hither/internal/wire/announce"
	"hither/internal/wire/bencode"
)

// Flags say what is known of an exchanged peer.
type Flags uint8

// These are the flags of BEP 11 that Hither sets.
const (
	FlagSeed      Flags = 0x02
	FlagReachable Flags = 0x10
)

// A Contact is a peer that the sender is connected to.
type Contact struct {
	Addr  netip.AddrPort
	Flags Flags
}

// Exchange is a peer exchange message (BEP 11).
type Exchange struct {
	Added   []Contact
	Dropped []netip.AddrPort
}

// families lists the suffix that the keys for each address family have.
var families = []struct {
	suffix string
	v6     bool
}{{"", false}, {"6", true}}

// Encode returns the body of the message.
func (x Exchange) Encode() []byte {
	d := bencode.Dict{}
	for _, family := range families {
		var added, flags, dropped []byte
		for _, c := range x.Added {
			if c.Addr.Addr().Is6() == family.v6 {
				added, flags = announce.AppendCompact(added, c.Addr), append(flags, byte(c.Flags))
			}
		}
		for _, addr := range x.Dropped {
			if addr.Addr().Is6() == family.v6 {
				dropped = announce.AppendCompact(dropped, addr)
			}
		}
		if len(added)+len(dropped) > 0 {
			d["added"+family.suffix] = bencode.String(added)
			d["added"+family.suffix+".f"] = bencode.String(flags)
			d["dropped"+family.suffix] = bencode.String(dropped)
		}
	}
	return d.Encode()
}

// ParseExchange reads the body of a message.
func ParseExchange(body []byte) (Exchange, error) {
	d, _, err := parseDict("peer exchange", body)
	if err != nil {
		return Exchange{}, err
	}
	var x Exchange
	for _, family := range families {
		added, _ := d.Get("added" + family.suffix).Bytes()
		flags, _ := d.Get("added" + family.suffix + ".f").Bytes()
		dropped, _ := d.Get("dropped" + family.suffix).Bytes()
		addrs := announce.ParseCompact(added, family.v6)
		for i, addr := range addrs {
			c := Contact{Addr: addr}
			if len(flags) == len(addrs) {
				c.Flags = Flags(flags[i])
			}
			x.Added = append(x.Added, c)
		}
		x.Dropped = append(x.Dropped, announce.ParseCompact(dropped, family.v6)...)
	}
	return x, nil
}
