package index

import (
	"encoding/binary"
	"net/netip"

	"hither/internal/base/sorted"
)

var be = binary.BigEndian

// These are the sizes of an address with its port, as trackers and the DHT send it.
const (
	size4 = 4 + 2
	size6 = 16 + 2

	keySize = 8
)

var contactSize = [...]int{size4, size6} // The index is the family.

// A contact is an address and a port in compact form. An IPv4 contact leaves the last bytes zero.
type contact [size6]byte

func contactOf(a netip.AddrPort) (c contact) {
	size := size6
	if a.Addr().Is4() {
		size = size4
	}
	ip := a.Addr().As16()
	be.PutUint16(c[copy(c[:], ip[size6-size:]):], a.Port())
	return c
}

func addrOf(b []byte) netip.AddrPort {
	ip, _ := netip.AddrFromSlice(b[:len(b)-2])
	return netip.AddrPortFrom(ip, be.Uint16(b[len(b)-2:]))
}

// A family is a swarm's providers of one IP version. Each provider has a record in byAddr and in bySite, and
// with Config.Geography also in byGeo.
type family struct {
	size     int // It is the size of a contact.
	leechers int

	byAddr sorted.List // A record has the contact, and then the rest of a provider.
	bySite sorted.List // A record has the site's key, and then the contact.
	byGeo  sorted.List // It is like bySite with the geographic key, and is empty without Config.Geography.
	links  *links      // It is nil until the first link is made.
}

// A provider is a record of byAddr.
type provider struct {
	contact
	seen       Time
	progress   uint16
	client     ClientID
	completion Completion
	site, geo  key
}

const (
	// A record of byAddr has these fields after its contact, and then the geographic key if there is
	// one.
	seenAt       = 0
	progressAt   = seenAt + 4
	clientAt     = progressAt + 2
	completionAt = clientAt + len(ClientID{})
	siteAt       = completionAt + 1
	stateSize    = siteAt + keySize

	maxRecord = 2*size6 + 2*keySize + 8
)

// A buffer has room for a record of any list.
type buffer [maxRecord]byte

func newFamily(size int, geography bool) *family {
	record := size + stateSize
	if geography {
		record += keySize
	}
	placed := sorted.New(keySize+size, keySize+size)
	return &family{size: size, byAddr: sorted.New(record, size), bySite: placed, byGeo: placed}
}

func (f *family) encode(b []byte, p *provider) []byte {
	b = be.AppendUint16(be.AppendUint32(append(b, p.contact[:f.size]...), uint32(p.seen)), p.progress)
	b = append(append(b, p.client[:]...), byte(p.completion))
	return be.AppendUint64(be.AppendUint64(b, uint64(p.site)), uint64(p.geo))
}

func (f *family) decode(record []byte) (p provider) {
	state := record[copy(p.contact[:f.size], record):]
	p.seen, p.progress, p.site = Time(be.Uint32(state[seenAt:])), be.Uint16(state[progressAt:]), key(be.Uint64(state[siteAt:]))
	p.client, p.completion = ClientID(state[clientAt:]), Completion(state[completionAt])
	if len(state) > stateSize {
		p.geo = key(be.Uint64(state[stateSize:]))
	}
	return p
}

// placeRecord writes into b the record that a contact has in bySite or byGeo.
func (f *family) placeRecord(b *buffer, k key, c *contact) []byte {
	return append(be.AppendUint64(b[:0], uint64(k)), c[:f.size]...)
}

// addByPlace adds p to bySite and byGeo. The caller adds it to byAddr.
func (f *family) addByPlace(p *provider, geography bool) {
	var b buffer
	f.bySite.Insert(f.placeRecord(&b, p.site, &p.contact))
	if geography {
		f.byGeo.Insert(f.placeRecord(&b, p.geo, &p.contact))
	}
	if p.site&seedBit == 0 {
		f.leechers++
	}
}

// removeByPlace undoes addByPlace.
func (f *family) removeByPlace(p *provider, geography bool) {
	var b buffer
	f.bySite.Delete(f.placeRecord(&b, p.site, &p.contact))
	if geography {
		f.byGeo.Delete(f.placeRecord(&b, p.geo, &p.contact))
	}
	if p.site&seedBit == 0 {
		f.leechers--
	}
}

// atHost returns how many providers share c's IPv4 address or IPv6 /64.
func (f *family) atHost(c *contact) int {
	shift := 0
	if f.size == size4 {
		shift = 32
	}
	host := be.Uint64(c[:]) >> shift
	return f.byAddr.Rank((host+1)<<shift) - f.byAddr.Rank(host<<shift)
}
