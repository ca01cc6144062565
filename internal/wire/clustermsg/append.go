package clustermsg

import (
	"math"

	"hither/internal/core/cluster"
)

// keptForContacts is how many bytes the items of a reply leave for contacts, so that a search can go on
// past their holder.
const keptForContacts = 96

// Append appends a message. Of each list it takes as much as fits, from the start.
func Append(b []byte, m *cluster.Message) []byte {
	start := len(b)
	flags := bit(m.Reply, flagReply) | bit(m.From.Member, flagMember) | bit(m.Counted, flagCounted) |
		bit(m.RosterFull, flagRosterFull) | bit(m.Tree == cluster.Trends, flagTrends)
	b = append(append(b, magic...), byte(m.Method), flags, m.From.Mates)
	b = be.AppendUint64(be.AppendUint64(be.AppendUint64(b, m.Nonce), m.From.Rank), m.From.Founded)
	for _, path := range m.From.Paths {
		b = be.AppendUint32(b, uint32(path))
	}
	end := start + replySizes[m.Method]
	if m.Reply {
		return appendReply(b, m, end)
	}
	switch m.Method {
	case cluster.Find, cluster.Roster:
		b = be.AppendUint64(b, uint64(m.Element))
	case cluster.Enrol:
		b = be.AppendUint64(be.AppendUint64(b, uint64(m.Element)), m.Token)
	case cluster.Ask:
		b = appendList(be.AppendUint64(b, uint64(m.Element)), m.Words, maxWords, end, appendText)
	default:
	}
	return append(b, make([]byte, start+requestSize(m)-len(b))...)
}

func appendReply(b []byte, m *cluster.Message, end int) []byte {
	switch m.Method {
	case cluster.Table:
		return appendList(b, m.Contacts, cluster.MaxContacts, end, appendContact)
	case cluster.Find:
		return appendList(be.AppendUint64(b, m.Token), m.Contacts, cluster.MaxClosest, end, appendContact)
	case cluster.Roster:
		b = appendList(b, m.Contacts, cluster.MaxClosest, end, appendContact)
		return appendList(b, m.Members, cluster.MaxMembers, end, appendContact)
	case cluster.Ask:
		b = appendText(be.AppendUint16(append(b, byte(m.Rating)), m.Port), m.Site.String())
		b = appendList(b, m.Items, cluster.MaxItems, end-keptForContacts, appendItem)
		return appendList(b, m.Contacts, cluster.MaxContacts, end, appendContact)
	default:
		return b
	}
}

func bit(set bool, flag byte) byte {
	if set {
		return flag
	}
	return 0
}

// appendList appends a count, and as many entries as leave b no longer than end.
func appendList[T any](b []byte, list []T, limit, end int, appendEntry func([]byte, T) []byte) []byte {
	count := len(b)
	b = append(b, 0)
	for _, entry := range list[:min(len(list), limit)] {
		longer := appendEntry(b, entry)
		if len(longer) > end {
			break
		}
		b = longer
		b[count]++
	}
	return b
}

func appendText(b []byte, text string) []byte {
	text = text[:min(len(text), math.MaxUint8)]
	return append(append(b, byte(len(text))), text...)
}

func appendContact(b []byte, c cluster.Contact) []byte {
	ip := c.Addr.Addr().AsSlice()
	b = append(append(b, byte(len(ip))), ip...)
	return be.AppendUint32(be.AppendUint16(b, c.Addr.Port()), uint32(c.Path))
}

func appendItem(b []byte, item cluster.Item) []byte {
	b = be.AppendUint64(append(b, item.Hash[:]...), uint64(item.Size))
	b = appendText(appendText(b, item.Name), string(item.Kind))
	return appendList(b, item.Tags, cluster.MaxTags, math.MaxInt, appendText)
}
