package peer

import (
	"bytes"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestWireForms(t *testing.T) {
	for want, m := range map[string]Message{
		"\x00\x00\x00\x00":                     {Type: KeepAlive},
		"\x00\x00\x00\x01\x0e":                 {Type: HaveAll},
		"\x00\x00\x00\x05\x04\x00\x00\x01\x02": {Type: Have, Index: 258},
		"\x00\x00\x00\x03\x05\x80\x40":         {Type: Bitfield, Payload: PackBitfield([]uint64{1 | 1<<9}, 10)},

		"\x00\x00\x00\x0d\x06\x00\x00\x00\x01\x00\x00\x40\x00\x00\x00\x40\x00": {Type: Request, Index: 1, Begin: 16384, Length: 16384},
		"\x00\x00\x00\x0b\x07\x00\x00\x00\x01\x00\x00\x00\x02hi":               {Type: Piece, Index: 1, Begin: 2, Payload: []byte("hi")},
		"\x00\x00\x00\x07\x14\x03\x01\x00\x00\x00\x09":                         Extend(3, Note{Type: Claim, Piece: 9}.Encode()),
		"\x00\x00\x00\x0a\x14\x03\x00\x01berlin":                               Extend(3, Note{Type: Greeting, On: true, Place: "berlin"}.Encode()),
	} {
		if got := m.Append(nil); string(got) != want {
			t.Errorf("%+v is %q, want %q", m, got, want)
		}
	}
}

func TestMalformedMessages(t *testing.T) {
	for _, b := range []string{"\x00\x10\x00\x01", "\x00\x00\x00\x02\x00x", "\x00\x00\x00\x04\x04abc", "\x00\x00\x00\x05\x07abcd"} {
		if m, _, err := Parse([]byte(b)); err == nil {
			t.Errorf("%q parsed as %+v", b, m)
		}
	}
}

func TestMessagesSurviveAnyCut(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := Message{Type: Type(rapid.IntRange(0, 30).Draw(t, "type"))}
		fields, payload := m.Type.shape()
		for _, field := range []*uint32{&m.Index, &m.Begin, &m.Length}[:fields] {
			*field = rapid.Uint32().Draw(t, "field")
		}
		if payload {
			m.Payload = rapid.SliceOfN(rapid.Byte(), 1, 40).Draw(t, "payload")
		}
		wire := m.Append(nil)
		for cut := range wire {
			if _, size, err := Parse(wire[:cut]); err != nil || size <= cut {
				t.Fatalf("%d of %d bytes gave size %d, %v", cut, len(wire), size, err)
			}
		}
		if got, size, err := Parse(append(wire, 1, 2, 3)); err != nil || size != len(wire) || !reflect.DeepEqual(got, m) {
			t.Fatalf("got %+v, %d, %v", got, size, err)
		}
	})
}

func TestParsingDoesNotAllocate(t *testing.T) {
	wire := Message{Type: Piece, Payload: make([]byte, 16384)}.Append(nil)
	if n := testing.AllocsPerRun(10, func() { _, _, _ = Parse(wire) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestBitfieldsRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b := rapid.SliceOf(rapid.Byte()).Draw(t, "bitfield")
		if got := PackBitfield(UnpackBitfield(b), 8*len(b)); !bytes.Equal(got, b) {
			t.Fatalf("got %x", got)
		}
	})
}

func TestHandshakesRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		h := rapid.Make[Handshake]().Draw(t, "handshake")
		r := bytes.NewReader(h.Append(nil))
		got, err := ReadHandshake(r)
		if err := errors.Join(err, got.ReadPeerID(r)); err != nil || got != h || r.Size() != 68 {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
	if _, err := ReadHandshake(strings.NewReader("GET / HTTP/1.1\r\nHost: x\r\n")); !errors.Is(err, ErrNotBitTorrent) {
		t.Errorf("HTTP gave %v", err)
	}
}

func TestALaterHelloChangesOnlyWhatItNames(t *testing.T) {
	var h Hello
	for _, body := range []string{
		"d1:md11:ut_metadatai2e6:ut_pexi1ee1:pi6881e4:reqqi500e1:v2:lte",
		"d1:md6:ut_pexi0ee13:metadata_sizei99e1:pi70000e4:reqq1:x11:upload_onlyi1ee",
	} {
		if err := h.Update([]byte(body)); err != nil {
			t.Fatal(err)
		}
	}
	if want := (Hello{Metadata: 2, MetadataSize: 99, Port: 6881, Queue: 500, Client: "lt", UploadOnly: true}); h != want {
		t.Errorf("got %+v", h)
	}
}

func TestExtensionsRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		same := func(got, want any, err error) {
			if err != nil || !reflect.DeepEqual(got, want) {
				t.Fatalf("got %+v, %v, want %+v", got, err, want)
			}
		}
		small := rapid.IntRange(0, 1<<16)
		address := func(v6 bool) netip.AddrPort {
			ip := netip.AddrFrom4([4]byte{10, 0, 0, rapid.Byte().Draw(t, "host")})
			if v6 {
				ip = netip.AddrFrom16([16]byte{0x20, 1, 15: rapid.Byte().Draw(t, "host")})
			}
			return netip.AddrPortFrom(ip, rapid.Uint16Min(1).Draw(t, "port"))
		}

		var again Hello
		hello := Hello{
			Hither: Extension(rapid.Byte().Draw(t, "id")), MetadataSize: small.Draw(t, "size"), UploadOnly: rapid.Bool().Draw(t, "upload only"),
			Client: rapid.String().Draw(t, "client"), YourAddr: address(rapid.Bool().Draw(t, "v6")).Addr(),
		}
		err := again.Update(hello.Encode())
		same(again, hello, err)

		metadata := Metadata{MetadataData, small.Draw(t, "chunk"), small.Draw(t, "total"), rapid.SliceOfN(rapid.Byte(), 1, 20).Draw(t, "data")}
		gotMetadata, err := ParseMetadata(metadata.Encode())
		same(gotMetadata, metadata, err)

		exchange := Exchange{[]Contact{{address(false), FlagSeed}, {address(true), FlagReachable}}, []netip.AddrPort{address(false), address(true)}}
		gotExchange, err := ParseExchange(exchange.Encode())
		same(gotExchange, exchange, err)

		for _, note := range []Note{
			{Type: Greeting, On: rapid.Bool().Draw(t, "imports"), Place: rapid.String().Draw(t, "place")},
			{Type: Defers, On: true, Piece: rapid.Uint32().Draw(t, "first"), Bitfield: rapid.SliceOfN(rapid.Byte(), 1, MaxSpan/8).Draw(t, "span")},
			{Type: Skips},
			{Type: OfferSpare, On: rapid.Bool().Draw(t, "on")},
			{Type: Roster, Hosts: []Host{{Score: rapid.Uint64().Draw(t, "score")}, {address(false), 2}, {address(true), 1}}},
			{Type: Release, Piece: rapid.Uint32().Draw(t, "piece")},
		} {
			got, err := ParseNote(note.Encode())
			same(got, note, err)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add(Message{Type: Piece, Payload: []byte("x")}.Append(nil))
	f.Add(bytes.Repeat([]byte("0123456789"), 8))
	f.Add(Handshake{Fast: true}.Append(nil))
	f.Fuzz(func(t *testing.T, b []byte) {
		if m, size, err := Parse(b); err == nil && size <= len(b) && !bytes.Equal(m.Append(nil), b[:size]) {
			t.Fatalf("%q parsed to %+v", b, m)
		}
		if r, answer, err := (Message{Type: Hashes, Payload: b}).Hashes(); err == nil && !bytes.Equal(HashMessage(Hashes, r, answer).Payload, b) {
			t.Fatalf("%q parsed to %+v", b, r)
		}
		if h, err := ReadHandshake(bytes.NewReader(b)); err == nil && !bytes.Equal(h.InfoHash[:], b[28:48]) {
			t.Fatalf("%q parsed to %+v", b, h)
		}
	})
}

// FuzzExtensions checks that every message that parses keeps its meaning when we encode it
// again.
func FuzzExtensions(f *testing.F) {
	f.Add(Hello{Hither: 3, Port: 1, Client: "x"}.Encode())
	f.Add(Metadata{Type: MetadataData, Total: 1, Data: []byte("x")}.Encode())
	f.Add([]byte("d5:added6:\x0a\x00\x00\x01\x1a\xe17:added.f1:\x02e"))
	f.Add(Note{Type: Claim}.Encode())
	f.Add(Note{Type: Skips, Piece: MaxSpan, Bitfield: []byte{0x80}}.Encode())
	f.Add(Note{Type: Roster, Hosts: []Host{{netip.MustParseAddrPort("10.0.0.1:1"), 7}}}.Encode())
	f.Fuzz(func(t *testing.T, b []byte) {
		var hello, again Hello
		if hello.Update(b) == nil && (again.Update(hello.Encode()) != nil || again != hello) {
			t.Fatalf("%+v became %+v", hello, again)
		}
		if m, err := ParseMetadata(b); err == nil {
			if again, err := ParseMetadata(m.Encode()); err != nil || !reflect.DeepEqual(again, m) {
				t.Fatalf("%+v became %+v", m, again)
			}
		}
		if x, err := ParseExchange(b); err == nil {
			again, err := ParseExchange(x.Encode())
			if err != nil || slices.ContainsFunc(x.Added, func(c Contact) bool { return !slices.Contains(again.Added, c) }) {
				t.Fatalf("%+v became %+v", x, again)
			}
		}
		if n, err := ParseNote(b); err == nil {
			if again, err := ParseNote(n.Encode()); err != nil || !reflect.DeepEqual(again, n) {
				t.Fatalf("%+v became %+v", n, again)
			}
		}
	})
}
