package announce

import (
	"encoding/hex"
	"errors"
	"net/netip"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"hither/internal/wire/bencode"
	"hither/internal/wire/metainfo"
)

var request = Request{
	InfoHash: metainfo.Hash([]byte("\x00 +&\xffaaaaaaaaaaaaaaa")),
	PeerID:   [20]byte([]byte("-HI0001-bbbbbbbbbbbb")),
	Port:     6881, Event: Started, Uploaded: 1, Downloaded: 2, Left: 3, NumWant: 200, Key: 0xabc, TrackerID: "t 1",
}

func mustURL(t *testing.T, s string) *url.URL {
	t.Helper()
	u, err := url.Parse(s)
	if err != nil {
		t.Fatal(err)
	}
	return u
}

func peers(addrs ...string) (list []netip.AddrPort) {
	for _, a := range addrs {
		list = append(list, netip.MustParseAddrPort(a))
	}
	return list
}

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func TestURL(t *testing.T) {
	const query = "info_hash=%00%20%2B%26%FFaaaaaaaaaaaaaaa&peer_id=-HI0001-bbbbbbbbbbbb&port=6881&uploaded=1&downloaded=2&left=3" +
		"&compact=1&no_peer_id=1&numwant=200&key=00000ABC&event=started&trackerid=t%201"
	for in, want := range map[string]string{
		"http://t/announce":         "http://t/announce?",
		"http://t/announce?":        "http://t/announce?",
		"http://t/a%2Fb?k=%7e+;z&":  "http://t/a%2Fb?k=%7e+;z&",
		"https://t/a b?k=c d#where": "https://t/a%20b?k=c%20d&",
	} {
		if got := request.URL(mustURL(t, in)); got != want+query {
			t.Errorf("URL(%s) = %s", in, got)
		}
	}
}

func TestParseHTTP(t *testing.T) {
	const loopback6 = "\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01"
	for in, want := range map[string]Response{
		"d8:intervali60e12:min intervali30e8:completei1e10:incompletei2e10:tracker id1:x15:warning message1:w11:external ip4:\x01\x02\x03\x04e": {
			Interval: time.Minute, MinInterval: 30 * time.Second, Seeders: 1, Leechers: 2,
			TrackerID: "x", Warning: "w", ExternalIP: netip.MustParseAddr("1.2.3.4"),
		},
		"d5:peers8:\x0a\x00\x00\x01\x1a\xe1xx6:peers618:" + loopback6 + "\x00\x50e": {Peers: peers("10.0.0.1:6881", "[::1]:80")},
		"d5:peersld2:ip15:::ffff:10.0.0.14:porti1eed2:ip5:[::1]4:porti2eed2:ip4:host4:porti3eed2:ip3:::14:porti65536eei7eee": {
			Peers: peers("10.0.0.1:1", "[::1]:2"), NamedPeers: []NamedPeer{{"host", 3}},
		},
		"\r\nd8:intervali-1e8:complete1:x5:peersdee\n": {},
	} {
		if got, err := ParseHTTP([]byte(in)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("ParseHTTP(%q) = %+v, %v", in, got, err)
		}
	}
}

func TestParseHTTPErrors(t *testing.T) {
	for in, want := range map[string]string{
		"":                              "is empty",
		"<html>":                        "web page",
		"d5:peers6:ab":                  "not bencode",
		"le":                            "not a dictionary",
		"d14:failure reason4:no\n\x1be": `refused: "no\n\x1b"`,
	} {
		if _, err := ParseHTTP([]byte(in)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParseHTTP(%q): %v; want %q", in, err, want)
		}
	}
	for retry, want := range map[string]Refusal{"i5e": {RetryIn: 5 * time.Minute}, "1:5": {RetryIn: 5 * time.Minute}, "5:never": {Never: true}, "4:soon": {}} {
		for _, body := range [][]byte{[]byte("d14:failure reason0:8:retry in" + retry + "e"), want.HTTP()} {
			_, err := ParseHTTP(body)
			if refusal, ok := errors.AsType[*Refusal](err); !ok || *refusal != want {
				t.Errorf("%s: got %#v", body, err)
			}
		}
	}
}

func TestUDPRequests(t *testing.T) {
	if got, want := AppendConnect(nil, 7), unhex("0000041727101980 00000000 00000007"); !slices.Equal(got, want) {
		t.Errorf("connect is %x", got)
	}
	fixed := slices.Concat(unhex("0000000000000009 00000001 00000007"), request.InfoHash[:], request.PeerID[:],
		unhex("0000000000000002 0000000000000003 0000000000000001 00000002 00000000 00000abc 000000c8 1ae1"))
	long := "/" + strings.Repeat("p", 254)
	for tracker, options := range map[string]string{
		"udp://t:1":               "",
		"udp://t:1/dir?a=b":       "\x02\x08/dir?a=b",
		"udp://t:1" + long + "?k": "\x02\xff" + long + "\x02\x02?k",
	} {
		if got := request.AppendUDP(nil, mustURL(t, tracker), 9, 7); string(got) != string(fixed)+options {
			t.Errorf("announce to %s is %x", tracker, got)
		}
	}
}

func TestUDPReplies(t *testing.T) {
	if id, err := ParseConnect(unhex("00000000 00000007 0000000000000009 ff"), 7); id != 9 || err != nil {
		t.Errorf("connect gave %d, %v", id, err)
	}
	got, err := ParseUDP(unhex("00000001 00000007 0000003c 00000002 00000001 0a000001 1ae1"), 7, false)
	want := Response{Interval: time.Minute, Leechers: 2, Seeders: 1, Peers: peers("10.0.0.1:6881")}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("announce gave %+v, %v", got, err)
	}
	for in, want := range map[string]string{
		"0000":                     ErrStray.Error(),
		"00000003 00000008":        ErrStray.Error(),
		"00000003 00000007 6e6f00": `refused: "no"`,
		"00000002 00000007":        "action 2",
		"00000001 00000007":        "may not allow this torrent",
		"00000001 00000007 00":     "cut off",
	} {
		if _, err := ParseUDP(unhex(in), 7, false); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParseUDP(%s): %v; want %q", in, err, want)
		}
	}
}

func TestCompact(t *testing.T) {
	var b []byte
	for _, a := range peers("0.0.0.0:1", "10.0.0.1:0", "224.0.0.1:1", "255.255.255.255:1", "[::ffff:10.0.0.2]:2") {
		b = AppendCompact(b, a)
	}
	if got := ParseCompact(b, false); !slices.Equal(got, peers("10.0.0.2:2")) {
		t.Errorf("got %v", got)
	}
}

func TestPeersSurviveEveryForm(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		v6 := rapid.Bool().Draw(t, "v6")
		key, size := "peers", 4
		if v6 {
			key, size = "peers6", 16
		}
		var (
			want    []netip.AddrPort
			compact []byte
			dicts   []bencode.Value
		)
		for range rapid.IntRange(0, 20).Draw(t, "peers") {
			addr, _ := netip.AddrFromSlice(rapid.SliceOfN(rapid.ByteRange(1, 223), size, size).Draw(t, "address"))
			peer := netip.AddrPortFrom(addr, rapid.Uint16Min(1).Draw(t, "port"))
			want, compact = append(want, peer), AppendCompact(compact, peer)
			dicts = append(dicts, bencode.Dict{"ip": bencode.String(addr.String()), "port": bencode.Int(int64(peer.Port()))}.Encode())
		}
		check := func(got Response, err error) {
			if err != nil || !slices.Equal(got.Peers, want) {
				t.Fatalf("got %v, %v; want %v", got.Peers, err, want)
			}
		}
		check(ParseHTTP(bencode.Dict{key: bencode.String(compact)}.Encode()))
		check(ParseHTTP(bencode.Dict{"peers": bencode.List(dicts...)}.Encode()))
		check(ParseUDP(append(unhex("00000001 00000007 0000003c 00000000 00000000"), compact...), 7, v6))
	})
}

func checkResponse(t *testing.T, r Response) {
	undialable := func(p netip.AddrPort) bool { return !p.IsValid() || p.Port() == 0 || p.Addr().Is4In6() }
	if r.Interval < 0 || r.MinInterval < 0 || len(r.Peers) > MaxPeers || slices.ContainsFunc(r.Peers, undialable) {
		t.Fatalf("accepted %+v", r)
	}
}

func FuzzParseHTTP(f *testing.F) {
	f.Add([]byte("d8:intervali60e5:peers6:abcdef6:peers618:abcdefghijklmnopqre"))
	f.Add([]byte("d5:peersld2:ip3:::14:porti1eeee"))
	f.Add([]byte("d14:failure reason4:busy8:retry ini5ee"))
	f.Fuzz(func(t *testing.T, body []byte) {
		r, _ := ParseHTTP(body)
		checkResponse(t, r)
	})
}

func FuzzParseUDP(f *testing.F) {
	f.Add(unhex("00000001 00000007 0000003c 00000002 00000001 0a000001 1ae1"), false)
	f.Fuzz(func(t *testing.T, packet []byte, v6 bool) {
		_, _ = ParseConnect(packet, 7)
		r, _ := ParseUDP(packet, 7, v6)
		checkResponse(t, r)
	})
}
