package rating

import (
	"encoding/binary"

	"hither/internal/core/place"
)

// A Route is what a rating needs to know of one BGP path. A full table may hold a
// million, so its fields are packed.
type Route struct {
	Pref          uint32
	HasPref       bool
	OrdinaryBytes uint16 // This many bytes at the start of Communities hold ordinary communities.
	Hops          uint32 // It is the length of the AS path. An AS_SET counts as one, and a confederation segment as none.
	MED           uint32 // It is 0 where there is none, as in RFC 4271.

	// Neighbour and Origin are the first and last AS of the path. They are zero if it is empty.
	Neighbour, Origin place.ASN

	// Communities holds two attributes as BGP sends them: 4 bytes for each ordinary community, and
	// then 12 for each large one.
	Communities string
}

// A Community is a tag on routes, in the form in which BGP sends it.
type Community string

const (
	communitySize      = 4
	largeCommunitySize = 12
)

// NewCommunity returns a community of RFC 1997.
func NewCommunity(as, value uint16) Community {
	return Community(binary.BigEndian.AppendUint32(nil, uint32(as)<<16|uint32(value)))
}

// NewLargeCommunity returns a community of RFC 8092.
func NewLargeCommunity(as, first, second uint32) Community {
	return Community(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(nil, as), uint64(first)<<32|uint64(second)))
}

func (r *Route) carries(c Community) bool {
	list, size := r.Communities[:r.OrdinaryBytes], communitySize
	if len(c) == largeCommunitySize {
		list, size = r.Communities[r.OrdinaryBytes:], largeCommunitySize
	}
	for ; len(list) >= size; list = list[size:] {
		if list[:size] == string(c) {
			return true
		}
	}
	return false
}
