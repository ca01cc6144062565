package alto

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
)

// A Group holds the prefixes of one PID. They are kept as JSON, so that a server can send a million of them
// without encoding or copying them again.
type Group struct {
	PID        PID
	ipv4, ipv6 []byte // JSON strings, separated by commas
}

// Add appends a prefix to the group.
func (g *Group) Add(prefix netip.Prefix) {
	list := &g.ipv6
	if prefix.Addr().Is4() {
		list = &g.ipv4
	}
	if len(*list) > 0 {
		*list = append(*list, ',')
	}
	*list = append(prefix.AppendTo(append(*list, '"')), '"')
}

// TagOf returns the version tag of a network map, which depends only on the map's content.
func TagOf(resourceID string, groups []*Group) VTag {
	hash := sha256.New()
	for _, part := range NetworkMapParts(VTag{}, groups, nil) {
		hash.Write(part)
	}
	return VTag{resourceID, hex.EncodeToString(hash.Sum(nil)[:16])}
}

// NetworkMapParts returns the pieces that, written in order, make the JSON of a NetworkMap. They share memory with
// groups. The map is limited to addressTypes if that names a known type, and otherwise has both types.
func NetworkMapParts(tag VTag, groups []*Group, addressTypes []string) [][]byte {
	v4, v6 := slices.Contains(addressTypes, IPv4), slices.Contains(addressTypes, IPv6)
	var parts [][]byte
	between := appendHead(nil, Meta{VTag: tag}, "network-map")
	add := func(addressType string, wanted bool, list []byte) {
		if len(list) > 0 && (wanted || v4 == v6) {
			parts = append(parts, fmt.Appendf(between, "%q:[", addressType), list)
			between = []byte("],")
		}
	}
	for _, g := range groups {
		between = fmt.Appendf(between, "%q:{", g.PID)
		add(IPv4, v4, g.ipv4)
		add(IPv6, v6, g.ipv6)
		between = append(closeObject(between), ',')
	}
	return append(parts, append(closeObject(between), "}\n"...))
}
