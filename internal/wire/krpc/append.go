package krpc

import (
	"net/netip"
	"strconv"

	"hither/internal/core/dht"
	"hither/internal/wire/announce"
)

var faultTexts = map[dht.Fault]string{dht.Refused: "refused", dht.BadArgument: "bad token or argument", dht.UnknownMethod: "method unknown"}

// A writer appends bencode. Its callers give the keys in order, already encoded.
type writer []byte

func (w writer) raw(s string) writer { return append(w, s...) }

func (w writer) length(key string, n int) writer {
	return append(strconv.AppendInt(w.raw(key), int64(n), 10), ':')
}

func (w writer) bytes(key string, b []byte) writer { return append(w.length(key, len(b)), b...) }
func (w writer) text(key, s string) writer         { return w.length(key, len(s)).raw(s) }

func (w writer) number(key string, n int64) writer {
	return append(strconv.AppendInt(append(w.raw(key), 'i'), n, 10), 'e')
}

func (w writer) addr(key string, a netip.AddrPort) writer {
	return announce.AppendCompact(w.length(key, sizeOf(a)), a)
}

func (w writer) realm(key string, r dht.Realm) writer {
	if r == dht.Mainline {
		return w
	}
	return be.AppendUint64(w.length(key, realmSize), uint64(r))
}

// Append appends the wire form of m. It allocates nothing.
func Append(dst []byte, m *dht.Message) []byte {
	w := writer(dst).raw("d")
	switch m.Kind {
	case dht.Query:
		w = w.raw("1:ad").arguments(m).raw("e")
	case dht.Failure:
		w = w.number("1:el", int64(m.Fault)).text("", faultTexts[m.Fault]).raw("e")
	case dht.Reply:
	}
	if m.Hither {
		w = w.raw("2:hid").extension(m).raw("e")
	}
	if m.SeenAs.IsValid() {
		w = w.addr("2:ip", m.SeenAs)
	}
	switch m.Kind {
	case dht.Query:
		w = w.text("1:q", methodNames[m.Method])
		if m.ReadOnly {
			w = w.raw("2:roi1e")
		}
	case dht.Reply:
		w = w.raw("1:rd").results(m).raw("e")
	case dht.Failure:
	}
	return w.bytes("1:t", m.Transaction.Bytes()).text("1:v", version).text("1:y", "qre"[m.Kind:m.Kind+1]).raw("e")
}

func (w writer) arguments(m *dht.Message) writer {
	w = w.bytes("2:id", m.Sender[:])
	switch m.Method {
	case dht.FindNode:
		w = w.bytes("6:target", m.Target[:])
	case dht.GetPeers:
		w = w.bytes("9:info_hash", m.Target[:])
		if m.Seed {
			w = w.raw("6:noseedi1e")
		}
	case dht.AnnouncePeer:
		if m.Port == 0 {
			w = w.raw("12:implied_porti1e")
		}
		// Some nodes refuse port 0 before they look at implied_port.
		w = w.bytes("9:info_hash", m.Target[:]).number("4:port", int64(max(m.Port, 1)))
		if m.Seed {
			w = w.raw("4:seedi1e")
		}
	case dht.GetNames:
		w = w.number("4:skip", int64(m.Skip)).bytes("6:target", m.Target[:])
	case dht.PutName:
		w = w.items(m.Items).bytes("6:target", m.Target[:])
	case dht.Notify:
		w = w.text("6:letter", m.Body)
	case dht.Ping, dht.Unknown:
	}
	if token := m.Token.Bytes(); len(token) > 0 {
		w = w.bytes("5:token", token)
	}
	if m.Want[0] || m.Want[1] {
		w = w.raw("4:wantl")
		for i, name := range [...]string{"2:n4", "2:n6"} {
			if m.Want[i] {
				w = w.raw(name)
			}
		}
		w = w.raw("e")
	}
	if m.Words != "" {
		w = w.text("5:words", m.Words)
	}
	return w
}

func (w writer) results(m *dht.Message) writer {
	w = w.bytes("2:id", m.Sender[:]).items(m.Items).nodes("5:nodes", size4, m.Want[0], m).nodes("6:nodes6", size6, m.Want[1], m)
	if token := m.Token.Bytes(); len(token) > 0 {
		w = w.bytes("5:token", token)
	}
	if m.Total > 0 {
		w = w.number("5:total", int64(m.Total))
	}
	if len(m.Providers) > 0 {
		w = w.raw("6:valuesl")
		for _, p := range m.Providers {
			w = w.addr("", p.Addr)
		}
		w = w.raw("e")
	}
	return w
}

func sizeOf(a netip.AddrPort) int { return a.Addr().BitLen()/8 + 2 }

// nodes appends the nodes of one IP version. If they were asked for, it writes the key even when there
// are none, since some clients treat a reply without it as broken.
func (w writer) nodes(key string, size int, wanted bool, m *dht.Message) writer {
	count := 0
	for i := range m.Nodes {
		if sizeOf(m.Nodes[i].Addr) == size {
			count++
		}
	}
	if count == 0 && !wanted {
		return w
	}
	w = w.length(key, count*(idSize+size))
	for i := range m.Nodes {
		if c := &m.Nodes[i]; sizeOf(c.Addr) == size {
			w = announce.AppendCompact(append(w, c.ID[:]...), c.Addr)
		}
	}
	return w
}

func (w writer) items(items []dht.Item) writer {
	if len(items) == 0 {
		return w
	}
	w = w.raw("5:namesl")
	for i := range items {
		item := &items[i]
		w = w.bytes("l", item.Hash[:]).text("", item.Name).number("", item.Size).number("", int64(item.Publishers)).raw("e")
	}
	return w.raw("e")
}

// extension appends Hither's own fields. Their keys have two letters, because some nodes search a whole
// packet for "1:t".
func (w writer) extension(m *dht.Message) writer {
	if m.Coord.Known() {
		w = appendCoord(w.length("2:co", coordSize), &m.Coord)
	}
	w = w.realm("2:ho", m.Home)
	if m.Coord.Known() && len(m.Nodes) > 0 {
		w = w.length("2:nc", len(m.Nodes)*coordSize)
		for _, size := range [...]int{size4, size6} {
			for i := range m.Nodes {
				if sizeOf(m.Nodes[i].Addr) == size {
					w = appendCoord(w, &m.Nodes[i].Coord)
				}
			}
		}
	}
	if m.Realm != dht.Mainline && len(m.Providers) > 0 {
		w = w.length("2:pt", len(m.Providers))
		for _, p := range m.Providers {
			w = append(w, byte(p.Tier))
		}
	}
	w = w.realm("2:re", m.Realm)
	if m.Seeds > 0 {
		w = w.number("2:se", int64(m.Seeds))
	}
	if m.Site.Known() {
		w = w.text("2:si", m.Site.String())
	}
	return w
}
