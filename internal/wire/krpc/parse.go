package krpc

import (
	"bytes"
	"errors"
	"math"
	"net/netip"
	"slices"

	"hither/internal/core/dht"
	"hither/internal/core/place"
	"hither/internal/wire/bencode"
)

// These errors say why a packet is not a message. None gets a reply, which could amplify a forged
// packet.
var (
	errTooLarge    = errors.New("the packet is too large")
	errTransaction = errors.New("it has no usable transaction")
	errKind        = errors.New("it is neither a query, a reply nor an error")
	errSender      = errors.New("it has no node ID")
)

// IsQuery is a cheap test of whether a packet starts as Hither's queries do.
func IsQuery(packet []byte) bool { return bytes.HasPrefix(packet, []byte("d1:ad2:id20:")) }

// Parse reads a packet into m, which keeps no part of it. Malformed nodes and providers are left out,
// and a query with malformed arguments gets a Fault. Parse allocates only for text.
func Parse(packet []byte, m *dht.Message) error {
	m.Reset()
	if len(packet) > MaxPacket {
		return errTooLarge
	}
	top, _, err := bencode.Parse(packet)
	if err != nil {
		return err
	}
	var kind, method, transaction []byte
	var arguments, results, fault, extension bencode.Value
	for key, v := range top.Entries() {
		switch string(key) {
		case "a":
			arguments = v
		case "e":
			fault = v
		case "hi":
			extension = v
		case "ip":
			m.SeenAs = addrOf(bytesOf(v))
		case "q":
			method = bytesOf(v)
		case "r":
			results = v
		case "ro":
			m.ReadOnly = intOf(v) != 0
		case "t":
			transaction = bytesOf(v)
		case "y":
			kind = bytesOf(v)
		}
	}
	m.Transaction = dht.OpaqueOf(transaction)
	if len(m.Transaction.Bytes()) == 0 {
		return errTransaction
	}
	switch string(kind) {
	case "q":
		err = parseQuery(method, arguments, m)
	case "r":
		m.Kind, err = dht.Reply, parseReply(results, m)
	case "e":
		m.Kind = dht.Failure
		for code := range fault.Items() {
			m.Fault = dht.Fault(intOf(code))
			break
		}
	default:
		err = errKind
	}
	m.Hither = extension.IsDict()
	if m.Hither && err == nil {
		parseExtension(extension, m)
	}
	return err
}

func bytesOf(v bencode.Value) []byte { b, _ := v.Bytes(); return b }

// intOf returns 0 for anything but a count that fits any int.
func intOf(v bencode.Value) int {
	if n, _ := v.Int(); n > 0 && n <= math.MaxInt32 {
		return int(n)
	}
	return 0
}

func idOf(v bencode.Value, id *dht.ID) bool {
	b := bytesOf(v)
	return len(b) == idSize && copy(id[:], b) > 0
}

func addrOf(b []byte) netip.AddrPort {
	if len(b) != size4 && len(b) != size6 {
		return netip.AddrPort{}
	}
	ip, _ := netip.AddrFromSlice(b[:len(b)-2])
	return netip.AddrPortFrom(ip, be.Uint16(b[len(b)-2:]))
}

func parseQuery(method []byte, arguments bencode.Value, m *dht.Message) error {
	var hasSender, hasTarget, implied bool
	var port int
	for key, v := range arguments.Entries() {
		switch string(key) {
		case "id":
			hasSender = idOf(v, &m.Sender)
		case "target", "info_hash":
			hasTarget = idOf(v, &m.Target)
		case "token":
			m.Token = dht.OpaqueOf(bytesOf(v))
		case "port":
			port = intOf(v)
		case "implied_port":
			implied = intOf(v) != 0
		case "seed", "noseed":
			m.Seed = intOf(v) != 0
		case "want":
			for name := range v.Items() {
				m.Want[0], m.Want[1] = m.Want[0] || string(name) == "2:n4", m.Want[1] || string(name) == "2:n6"
			}
		case "words":
			m.Words, _ = v.Text()
		case "letter":
			m.Body, _ = v.Text()
		case "skip":
			m.Skip = intOf(v)
		case "names":
			parseItems(v, m)
		}
	}
	m.Method = dht.Method(max(slices.IndexFunc(methodNames[:], func(name string) bool { return name == string(method) }), 0))
	switch {
	case !hasSender:
		return errSender
	case m.Method == dht.Unknown && hasTarget: // This lets the lookups of later BEPs pass through us.
		m.Method = dht.FindNode
	case m.Method > dht.Ping && m.Method != dht.Notify && !hasTarget:
		m.Fault = dht.BadArgument
	case m.Method == dht.AnnouncePeer && !implied:
		m.Port = uint16(port)
		if port == 0 || port > math.MaxUint16 {
			m.Fault = dht.BadArgument
		}
	}
	return nil
}

func parseReply(results bencode.Value, m *dht.Message) error {
	var hasSender bool
	var nodes4, nodes6 []byte
	for key, v := range results.Entries() {
		switch string(key) {
		case "id":
			hasSender = idOf(v, &m.Sender)
		case "nodes":
			nodes4 = bytesOf(v)
		case "nodes6":
			nodes6 = bytesOf(v)
		case "token":
			m.Token = dht.OpaqueOf(bytesOf(v))
		case "values":
			for value := range v.Items() {
				if addr := addrOf(bytesOf(value)); addr.IsValid() {
					m.Providers = append(m.Providers, dht.Provider{Addr: addr, Tier: place.World})
				}
			}
		case "total":
			m.Total = intOf(v)
		case "names":
			parseItems(v, m)
		}
	}
	parseNodes(nodes4, idSize+size4, m)
	parseNodes(nodes6, idSize+size6, m)
	if !hasSender {
		return errSender
	}
	return nil
}

func parseNodes(b []byte, size int, m *dht.Message) {
	for ; len(b) >= size; b = b[size:] {
		m.Nodes = append(m.Nodes, dht.Contact{ID: dht.ID(b), Addr: addrOf(b[idSize:size])})
	}
}

func parseItems(list bencode.Value, m *dht.Message) {
	for v := range list.Items() {
		var fields [4]bencode.Value
		i := 0
		for field := range v.Items() {
			fields[i], i = field, i+1
			if i == len(fields) {
				break
			}
		}
		item := dht.Item{Publishers: intOf(fields[3])}
		item.Name, _ = fields[1].Text()
		var sized bool
		item.Size, sized = fields[2].Int()
		if sized && idOf(fields[0], &item.Hash) {
			m.Items = append(m.Items, item)
		}
	}
}

func parseExtension(extension bencode.Value, m *dht.Message) {
	for key, v := range extension.Entries() {
		switch b := bytesOf(v); string(key) {
		case "co":
			m.Coord = parseCoord(b)
		case "ho":
			m.Home = realmOf(b)
		case "re":
			m.Realm = realmOf(b)
		case "nc":
			for i := 0; i < len(m.Nodes) && len(b) == len(m.Nodes)*coordSize; i++ {
				m.Nodes[i].Coord = parseCoord(b[i*coordSize:])
			}
		case "pt":
			for i := 0; i < len(m.Providers) && len(b) == len(m.Providers); i++ {
				m.Providers[i].Tier = min(place.Tier(b[i]), place.World)
			}
		case "se":
			m.Seeds = intOf(v)
		case "si":
			m.Site, _ = place.Parse(string(b))
		}
	}
}

func realmOf(b []byte) dht.Realm {
	if len(b) != realmSize {
		return dht.Mainline
	}
	return dht.Realm(be.Uint64(b))
}
