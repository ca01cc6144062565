package clustermsg

import (
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"hither/internal/core/ally"
	"hither/internal/core/cluster"
	"hither/internal/core/keyword"
	"hither/internal/core/place"
)

func some[T any](t *rapid.T, of *rapid.Generator[T], limit int) []T {
	if list := rapid.SliceOfN(of, 0, limit).Draw(t, "list"); len(list) > 0 {
		return list
	}
	return nil
}

var (
	contacts = rapid.Custom(func(t *rapid.T) cluster.Contact {
		size := rapid.SampledFrom([]int{4, 16}).Draw(t, "size")
		ip, _ := netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "ip"))
		return cluster.Contact{Addr: netip.AddrPortFrom(ip, rapid.Uint16().Draw(t, "port")), Path: rapid.Make[cluster.Path]().Draw(t, "path")}
	})
	items = rapid.Custom(func(t *rapid.T) cluster.Item {
		return cluster.Item{
			Hash: rapid.Make[[20]byte]().Draw(t, "hash"), Size: rapid.Int64().Draw(t, "size"), Kind: ally.Other,
			Name: rapid.StringN(0, -1, keyword.MaxName).Draw(t, "name"), Tags: some(t, rapid.StringN(1, -1, cluster.MaxTag), cluster.MaxTags),
		}
	})
)

// draw returns a message with the fields that its method has.
func draw(t *rapid.T) cluster.Message {
	number := func() uint64 { return rapid.Uint64().Draw(t, "number") }
	flag := func() bool { return rapid.Bool().Draw(t, "flag") }
	m := cluster.Message{
		Method: cluster.Method(number() % uint64(cluster.Methods)), Reply: flag(), Nonce: number(), Tree: cluster.Tree(number() % 2),
		From: rapid.Make[cluster.Sender]().Draw(t, "sender"), Counted: flag(), RosterFull: flag(),
	}
	switch method := m.Method; {
	case method == cluster.Ping, method == cluster.Table && !m.Reply, method == cluster.Enrol && m.Reply:
	case method == cluster.Enrol:
		m.Element, m.Token = cluster.Element(number()), number()
	case method == cluster.Ask && !m.Reply:
		m.Element, m.Words = cluster.Element(number()), some(t, rapid.StringN(1, -1, 255), maxWords)
	case !m.Reply:
		m.Element = cluster.Element(number())
	case method == cluster.Find:
		m.Token, m.Contacts = number(), some(t, contacts, cluster.MaxClosest)
	case method == cluster.Roster:
		m.Contacts, m.Members = some(t, contacts, cluster.MaxClosest), some(t, contacts, cluster.MaxMembers)
	case method == cluster.Ask:
		m.Rating, m.Port, m.Site = cluster.Popularity(number()), uint16(number()), place.Place{Network: "aws", Area: "eu"}
		m.Items = some(t, items, cluster.MaxItems)
		fallthrough
	default:
		m.Contacts = some(t, contacts, cluster.MaxContacts)
	}
	return m
}

func TestRoundTripKeepsTheStartOfEachList(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := draw(t)
		packet := Append([]byte("before"), &want)[len("before"):]
		var got cluster.Message
		if err := Parse(packet, &got); err != nil || len(want.Items) > 0 && len(got.Items) == 0 {
			t.Fatalf("got %+v, %v", got, err)
		}
		if len(packet) > replySizes[want.Method]/2 { // A shorter packet must hold every entry.
			want.Contacts, want.Members = want.Contacts[:len(got.Contacts)], want.Members[:len(got.Members)]
			want.Items, want.Words = want.Items[:len(got.Items)], want.Words[:len(got.Words)]
		}
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v", got)
		}
	})
}

func TestARequestPaysForAllThatItCauses(t *testing.T) {
	ping := len(Append(nil, &cluster.Message{}))
	rapid.Check(t, func(t *rapid.T) {
		reply := draw(t)
		reply.Reply = true
		request := cluster.Message{Method: reply.Method, From: reply.From}
		packet, caused := Append(nil, &request), len(Append(nil, &reply))
		if request.From.Member {
			caused += ping + 48
		}
		if caused > len(packet) || Parse(packet[:len(packet)-1], &request) == nil {
			t.Fatalf("%d bytes, or fewer, cause %d", len(packet), caused)
		}
	})
}

func TestTheLargestItemFitsBesideTheLongestSite(t *testing.T) {
	name := strings.Repeat("n", place.MaxName)
	item := cluster.Item{Name: strings.Repeat("a", keyword.MaxName), Kind: "document", Tags: slices.Repeat([]string{name[:cluster.MaxTag]}, cluster.MaxTags)}
	m := cluster.Message{
		Method: cluster.Ask, Reply: true, Site: place.Place{Network: name, Area: name, PoP: name}, Items: []cluster.Item{item, item},
		Contacts: slices.Repeat([]cluster.Contact{{Addr: netip.MustParseAddrPort("[2001:db8::1]:1")}}, cluster.MaxContacts),
	}
	if err := Parse(Append(nil, &m), &m); err != nil || len(m.Items) != 1 || len(m.Contacts) < 4 {
		t.Errorf("%d items, %d contacts, %v", len(m.Items), len(m.Contacts), err)
	}
}

func TestWhatIsRefused(t *testing.T) {
	for name, packet := range map[string][]byte{
		"KRPC":            []byte("d1:ad2:id20:abcdefghij0123456789e1:q4:ping1:t2:aa1:y1:qe"),
		"another version": append([]byte("Hc\x02"), make([]byte, 100)...),
		"another method":  append([]byte(magic+"\x09"), make([]byte, 100)...),
		"an empty word":   Append(nil, &cluster.Message{Method: cluster.Ask, Words: keyword.Words{""}}),
		"a list cut off":  append(Append(nil, &cluster.Message{Method: cluster.Table, Reply: true})[:header], 1, 4),
	} {
		if err := Parse(packet, new(cluster.Message)); !errors.Is(err, errMalformed) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for method := range cluster.Methods {
		for _, reply := range []bool{false, true} {
			f.Add(Append(nil, &cluster.Message{
				Method: method, Reply: reply, Words: keyword.Words{"a"}, Items: []cluster.Item{{Name: "a", Tags: []string{"b"}}},
				Contacts: []cluster.Contact{{Addr: netip.MustParseAddrPort("192.0.2.1:1")}},
			}))
		}
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		var m, again cluster.Message
		if Parse(packet, &m) != nil {
			return
		}
		if err := Parse(Append(nil, &m), &again); err != nil || again.From != m.From || slices.Contains(m.Words, "") {
			t.Fatalf("%+v came back as %+v, %v", m, again, err)
		}
	})
}
