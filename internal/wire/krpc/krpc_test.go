package krpc

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"hither/internal/core/dht"
	"hither/internal/core/place"
	"hither/internal/core/vivaldi"
	"hither/internal/wire/bencode"
)

const id = "2:id20:abcdefghij0123456789"

func query(method, arguments string) string {
	return fmt.Sprintf("d1:ad%s%se1:q%d:%s1:t2:aa1:y1:qe", id, arguments, len(method), method)
}

func TestStockQueries(t *testing.T) {
	const hash = "9:info_hash20:mnopqrstuvwxyz123456"
	for packet, want := range map[string]string{
		query("ping", ""):                                                       "1 0 [false false]",
		query("get_peers", hash+"4:wantl2:n6e"):                                 "3 0 [false true]",
		query("announce_peer", hash+"4:porti6881e5:token2:xy"):                  "4 6881 [false false]",
		query("announce_peer", "12:implied_porti1e"+hash+"4:porti9e5:token1:x"): "4 0 [false false]",
		query("sample_infohashes", "6:target20:mnopqrstuvwxyz123456"):           "2 0 [false false]",
		query("vote", ""): "0 0 [false false]",
	} {
		var m dht.Message
		if err := Parse([]byte(packet), &m); err != nil || fmt.Sprint(m.Method, m.Port, m.Want) != want || m.Hither {
			t.Errorf("%s: %v, %+v", packet, err, m)
		}
	}
}

func TestMalformedPacketsAreRefused(t *testing.T) {
	ping := query("ping", "")
	for _, packet := range []string{
		"", "le", "i1e", ping[:len(ping)-1], strings.Repeat("l", 1000),
		strings.Replace(ping, "20:a", "19:", 1), strings.Replace(ping, "1:t2:aa", "", 1), strings.Replace(ping, "1:y1:q", "1:y1:x", 1),
		strings.Replace(ping, "2:aa", "48:"+strings.Repeat("t", 48), 1),
		query("ping", "1:x1500:"+strings.Repeat("x", 1500)),
		"d1:rde1:t2:aa1:y1:re",
	} {
		if Parse([]byte(packet), new(dht.Message)) == nil {
			t.Errorf("%.80q passed", packet)
		}
	}
}

func TestALoneNodeAnswersAsBEP5Says(t *testing.T) {
	const hash, target = "9:info_hash20:mnopqrstuvwxyz123456", "6:target20:mnopqrstuvwxyz123456"
	var out dht.Outbox
	n := dht.New(0, dht.Config{Policy: dht.Defaults(), Locator: nowhere{}, Speaks: [...]bool{true, false}, Out: &out}, rand.New(rand.NewPCG(1, 2)))
	answer := func(packet string) string {
		var m dht.Message
		if err := Parse([]byte(packet), &m); err != nil {
			t.Fatalf("%s: %v", packet, err)
		}
		out.Reset()
		n.Receive(0, netip.MustParseAddrPort("10.0.0.1:1"), &m)
		return string(Append(nil, &out.Packets[0].Message))
	}
	answer(query("get_peers", hash))
	token := "5:token8:" + string(out.Packets[0].Token.Bytes())
	for packet, want := range map[string]string{
		query("find_node", target):                         "5:nodes0:e",
		query("find_node", target+"4:wantl2:n42:n6e"):      "5:nodes0:6:nodes60:e",
		query("get_peers", hash):                           "5:nodes0:5:token",
		query("get_peers", "9:info_hash1:x"):               "1:eli203e",
		query("find_node", ""):                             "1:eli203e",
		query("announce_peer", hash+token):                 "1:eli203e",
		query("announce_peer", hash+"4:porti65536e"+token): "1:eli203e",
		query("announce_peer", hash+"4:porti-1e"+token):    "1:eli203e",
		query("announce_peer", hash+"4:porti1e5:token1:x"): "1:eli203e",
		query("vote", ""):                                  "1:eli204e",
	} {
		if got := answer(packet); !strings.Contains(got, want) || n.Status() != (dht.Status{}) {
			t.Errorf("%q gets %q, and leaves %+v", packet, got, n.Status())
		}
	}
}

func TestAReplyComesBackAsItWasSent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		addr := func(size int) netip.AddrPort {
			return addrOf(rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "address"))
		}
		coord := vivaldi.Coordinate{Point: [3]float32{-12.5, 0, 3000}, Height: 2, Error: 1}
		m := dht.Message{
			Kind: dht.Reply, Transaction: dht.OpaqueOf([]byte("t")), Sender: dht.ID{1}, SeenAs: addr(size4), Token: dht.OpaqueOf([]byte("token")),
			Hither: true, Realm: 7, Home: dht.Realm(rapid.Uint64().Draw(t, "home")), Coord: coord,
			Seeds: rapid.IntRange(0, 9).Draw(t, "seeds"), Total: rapid.IntRange(0, 9).Draw(t, "total"),
		}
		for _, size := range []int{size4, size6} {
			for i := range rapid.IntRange(0, 3).Draw(t, "count") {
				m.Nodes = append(m.Nodes, dht.Contact{ID: dht.ID{byte(i)}, Addr: addr(size), Coord: coord})
				m.Providers = append(m.Providers, dht.Provider{Addr: addr(size), Tier: place.Tier(i)})
				m.Items = append(m.Items, dht.Item{Hash: dht.ID{byte(i)}, Name: rapid.StringN(0, 9, 20).Draw(t, "name"), Size: 1 << 40, Publishers: i})
			}
		}
		var back dht.Message
		if err := Parse(Append(nil, &m), &back); err != nil || fmt.Sprint(back) != fmt.Sprint(m) {
			t.Fatalf("%v\n%v\n%v", err, m, back)
		}
	})
}

type nowhere struct{}

func (nowhere) Locate(netip.Addr, place.Place) dht.Position {
	return dht.Position{Tier: place.World, Unplaced: true}
}

// The node estimates the size of its replies on the wire, and this test checks the estimate.
func TestTheFullestRepliesFitInAPacket(t *testing.T) {
	var out dht.Outbox
	rng, site := rand.New(rand.NewPCG(1, 2)), place.Place{Network: "a"}
	home := dht.RealmOf("a")
	n := dht.New(0, dht.Config{Policy: dht.Defaults(), Home: dht.Home{Site: site}, Locator: nowhere{}, Speaks: [...]bool{true, true}, Out: &out}, rng)
	ask := func(from netip.AddrPort, m dht.Message) (reply dht.Message) {
		out.Reset()
		m.Hither, m.Home, m.Realm, m.Coord, m.Want = true, home, home, vivaldi.Origin(), [...]bool{true, true}
		m.Transaction = dht.OpaqueOf(make([]byte, dht.MaxOpaque))
		n.Receive(0, from, &m)
		if size := len(Append(nil, &out.Packets[0].Message)); size > dht.MaxPacket {
			t.Fatalf("a reply of %d bytes: %+v", size, out.Packets[0].Message)
		}
		for _, ping := range out.Packets[1:] {
			m.Kind, m.Transaction, m.Realm = dht.Reply, ping.Transaction, ping.Realm
			n.Receive(0, from, &m)
		}
		return out.Packets[0].Message
	}
	var peers, names dht.Message
	for i := range 400 {
		from := netip.MustParseAddrPort(fmt.Sprintf([]string{"10.0.%d.1:1", "[fd00:%d::1]:1"}[i%2], i/2))
		sender := dht.ID{byte(rng.Uint32()), byte(i), byte(i >> 8)}
		peers = ask(from, dht.Message{Method: dht.GetPeers, Sender: sender})
		ask(from, dht.Message{Method: dht.AnnouncePeer, Sender: sender, Token: peers.Token, Seed: true})
		item := dht.Item{Hash: sender, Name: "word " + strings.Repeat("x", rng.IntN(250)), Size: 1 << 62}
		ask(from, dht.Message{Method: dht.PutName, Sender: sender, Token: peers.Token, Target: dht.KeyOf("word"), Items: []dht.Item{item}})
		names = ask(from, dht.Message{Method: dht.GetNames, Sender: sender, Target: dht.KeyOf("word"), Words: "word"})
	}
	if len(peers.Nodes) != 16 || len(peers.Providers) == 0 || names.Total < 400 {
		t.Errorf("the replies were not full: %d nodes, %d providers, %d names", len(peers.Nodes), len(peers.Providers), names.Total)
	}
}

func TestAStockQueryCostsNoAllocation(t *testing.T) {
	packet, buffer := []byte(query("get_peers", "9:info_hash20:mnopqrstuvwxyz123456")), make([]byte, 0, MaxPacket)
	var m dht.Message
	if n := testing.AllocsPerRun(10, func() { _ = Parse(packet, &m); Append(buffer, &m) }); n > 0 {
		t.Errorf("%v allocations", n)
	}
}

// Whatever is read can be written as bencode, and then stays the same.
func FuzzParse(f *testing.F) {
	f.Add([]byte(query("get_names", "4:skipi3e6:target20:mnopqrstuvwxyz1234565:words1:a")))
	f.Add([]byte("d2:hid2:co9:1234567892:si3:a/be1:rd" + id + "5:nodes26:abcdefghij0123456789abcdef6:valuesl6:axje.uee1:t2:aa1:y1:re"))
	f.Add([]byte("d1:eli201e1:xe1:t2:aa1:y1:ee"))
	f.Add([]byte("d1:rd" + id + "5:namesll20:mnopqrstuvwxyz1234561:ai5ei2eeee1:t2:aa1:y1:re"))
	f.Fuzz(func(t *testing.T, packet []byte) {
		var m dht.Message
		if Parse(packet, &m) != nil {
			return
		}
		written := Append(nil, &m)
		if _, _, err := bencode.Parse(written); err != nil {
			t.Fatalf("%q: %v", written, err)
		}
		if transaction := m.Transaction; len(written) <= MaxPacket && (Parse(written, &m) != nil || m.Transaction != transaction) {
			t.Fatalf("%q is not read back", written)
		}
	})
}
