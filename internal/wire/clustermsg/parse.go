package clustermsg

import (
	"errors"
	"net/netip"

	"hither/internal/core/ally"
	"hither/internal/core/cluster"
	"hither/internal/core/place"
)

var (
	errMalformed = errors.New("the packet is not a cluster message of this version")
	errUnpadded  = errors.New("the request is too short to pay for its reply")
)

// Parse reads a packet into m, which keeps no part of it. Bytes at the end are ignored.
func Parse(packet []byte, m *cluster.Message) error {
	if !Is(packet) || len(packet) < header || len(packet) > MaxPacket {
		return errMalformed
	}
	r := &reader{rest: packet[len(magic):]}
	method, flags := cluster.Method(r.byte()), r.byte()
	if method >= cluster.Methods {
		return errMalformed
	}
	*m = cluster.Message{Method: method, Reply: flags&flagReply != 0, Counted: flags&flagCounted != 0, RosterFull: flags&flagRosterFull != 0}
	if flags&flagTrends != 0 {
		m.Tree = cluster.Trends
	}
	m.From.Member, m.From.Mates = flags&flagMember != 0, r.byte()
	m.Nonce, m.From.Rank, m.From.Founded = r.uint64(), r.uint64(), r.uint64()
	for i := range m.From.Paths {
		m.From.Paths[i] = r.path()
	}
	switch {
	case m.Reply:
		r.reply(m)
	case len(packet) < requestSize(m):
		return errUnpadded
	default:
		r.request(m)
	}
	if r.failed {
		return errMalformed
	}
	return nil
}

// A reader gives zeros once it has failed.
type reader struct {
	rest   []byte
	failed bool
}

func (r *reader) request(m *cluster.Message) {
	switch m.Method {
	case cluster.Find, cluster.Roster:
		m.Element = cluster.Element(r.uint64())
	case cluster.Enrol:
		m.Element, m.Token = cluster.Element(r.uint64()), r.uint64()
	case cluster.Ask:
		m.Element, m.Words = cluster.Element(r.uint64()), list(r, maxWords, r.word)
	default:
	}
}

func (r *reader) reply(m *cluster.Message) {
	switch m.Method {
	case cluster.Table:
		m.Contacts = list(r, cluster.MaxContacts, r.contact)
	case cluster.Find:
		m.Token, m.Contacts = r.uint64(), list(r, cluster.MaxClosest, r.contact)
	case cluster.Roster:
		m.Contacts, m.Members = list(r, cluster.MaxClosest, r.contact), list(r, cluster.MaxMembers, r.contact)
	case cluster.Ask:
		m.Rating, m.Port = cluster.Popularity(r.byte()), be.Uint16(r.take(2))
		if site := r.text(); site != "" {
			m.Site, _ = place.Parse(site) // A claim that cannot be read counts as no claim.
		}
		m.Items, m.Contacts = list(r, cluster.MaxItems, r.item), list(r, cluster.MaxContacts, r.contact)
	default:
	}
}

func (r *reader) take(n int) (b []byte) {
	r.failed = r.failed || n > len(r.rest)
	if r.failed {
		return make([]byte, n)
	}
	b, r.rest = r.rest[:n], r.rest[n:]
	return b
}

func (r *reader) byte() byte { return r.take(1)[0] }

func (r *reader) uint64() uint64 { return be.Uint64(r.take(8)) }

func (r *reader) path() cluster.Path { return cluster.Path(be.Uint32(r.take(4))) }

func (r *reader) text() string { return string(r.take(int(r.byte()))) }

func (r *reader) word() string {
	word := r.text()
	r.failed = r.failed || word == ""
	return word
}

func (r *reader) contact() cluster.Contact {
	ip, ok := netip.AddrFromSlice(r.take(int(r.byte())))
	r.failed = r.failed || !ok
	return cluster.Contact{Addr: netip.AddrPortFrom(ip, be.Uint16(r.take(2))), Path: r.path()}
}

func (r *reader) item() (item cluster.Item) {
	copy(item.Hash[:], r.take(len(item.Hash)))
	item.Size, item.Name, item.Kind = int64(r.uint64()), r.text(), ally.Kind(r.text())
	item.Tags = list(r, cluster.MaxTags, r.word)
	return item
}

func list[T any](r *reader, limit int, entry func() T) (entries []T) {
	n := int(r.byte())
	r.failed = r.failed || n > limit
	for len(entries) < n && !r.failed {
		entries = append(entries, entry())
	}
	return entries
}
