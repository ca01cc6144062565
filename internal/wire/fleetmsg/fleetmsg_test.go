package fleetmsg

import (
	"bytes"
	"errors"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"hither/internal/core/meeting"
	"hither/internal/core/place"
)

var longName = strings.Repeat("n", place.MaxName)

var members = rapid.Custom(func(t *rapid.T) meeting.Member {
	ip := rapid.SampledFrom([]string{"10.0.0.1", "2001:db8::1"}).Draw(t, "ip")
	places := []place.Place{{}, {Network: "aws"}, {Network: "aws", Area: "eu", PoP: "a"}, {Network: longName, Area: longName, PoP: longName}}
	return meeting.Member{
		ID: keys.Draw(t, "id"), Addr: netip.AddrPortFrom(netip.MustParseAddr(ip), rapid.Uint16().Draw(t, "port")), Place: rapid.SampledFrom(places).Draw(t, "place"),
	}
})

var keys = rapid.Make[meeting.Key]()

// some draws from 1 to n values, or nil. It favours long lists, which rapid does not.
func some[T any](t *rapid.T, g *rapid.Generator[T], n int) (list []T) {
	for range n - rapid.IntRange(0, n).Draw(t, "fewer") {
		list = append(list, g.Draw(t, "item"))
	}
	return list
}

func TestMessagesFitDatagramsAndSurviveThem(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := meeting.Message{Kind: meeting.Kind(rapid.IntRange(1, 4).Draw(t, "kind")), Seq: rapid.Uint64().Draw(t, "seq")}
		switch want.Kind {
		case meeting.Ask:
			want.From, want.Key, want.Levels, want.Holder = members.Draw(t, "from"), keys.Draw(t, "key"), meeting.FleetLevel, rapid.Bool().Draw(t, "holder")
		case meeting.Answer:
			want.Key, want.Members, want.Proceed = keys.Draw(t, "key"), some(t, members, 160), rapid.Bool().Draw(t, "proceed")
		case meeting.Update:
			want.From, want.Held, want.Gone = members.Draw(t, "from"), some(t, keys, meeting.MaxUpdate/2), some(t, keys, meeting.MaxUpdate/2)
		}
		var got meeting.Message
		datagrams := Datagrams(want)
		for i, datagram := range datagrams {
			part, err := ParseMeeting(datagram)
			if err != nil || len(datagram) > MaxDatagram || int(part.Part) != i || int(part.LastPart) != len(datagrams)-1 {
				t.Fatalf("part %d of %d has %d bytes and says %d of %d: %v", i, len(datagrams), len(datagram), part.Part, part.LastPart, err)
			}
			part.Members, part.Part, part.LastPart = append(got.Members, part.Members...), 0, 0
			got = part
		}
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	})
}

func TestAHelloSurvivesItsFrame(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := Hello{From: members.Draw(t, "from"), Proofs: some(t, rapid.Make[Proof](), 8), Members: 10_000, Others: some(t, members, 20)}
		var stream bytes.Buffer
		_ = WriteFrame(&stream, want.Append(nil), []byte("a later version's field"))
		frame, readErr := ReadFrame(&stream, MaxHello)
		got, err := ParseHello(frame)
		if errors.Join(readErr, err) != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v: %v, %v", got, readErr, err)
		}
	})
}

func TestALongFrameIsRefusedUnread(t *testing.T) {
	if _, err := ReadFrame(strings.NewReader("\xff\xff\xff\xff"), MaxHello); !errors.Is(err, ErrMalformed) {
		t.Errorf("got %v", err)
	}
}

func FuzzParse(f *testing.F) {
	member := meeting.Member{Addr: netip.MustParseAddrPort("10.0.0.1:6881"), Place: place.Place{Network: "aws"}}
	for kind := meeting.Ask; kind <= meeting.Ack; kind++ {
		f.Add(Datagrams(meeting.Message{Kind: kind, From: member, Members: []meeting.Member{member, member}, Held: []meeting.Key{{1}}})[0])
	}
	f.Add(Hello{From: member, Proofs: []Proof{{1}}}.Append(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = ParseHello(data)
		_, _ = ParseQuestion(data)
		m, err := ParseMeeting(data)
		if err != nil {
			return
		}
		if _, err := ParseMeeting(Datagrams(m)[0]); err != nil {
			t.Errorf("cannot read %+v again: %v", m, err)
		}
	})
}
