package lsd

import (
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"hither/internal/wire/metainfo"
)

const hexHash = "ab00000000000000000000000000000000000000"

var hashes = []metainfo.Hash{{0xab}}

func TestAppend(t *testing.T) {
	got := Message{Port: 6881, Hashes: hashes, Cookie: "c"}.Append(nil, Group6)
	const want = "BT-SEARCH * HTTP/1.1\r\nHost: [ff15::efc0:988f]:6771\r\nPort: 6881\r\nInfohash: " + hexHash + "\r\ncookie: c\r\n\r\n\r\n"
	if string(got) != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestParse(t *testing.T) {
	const start = "BT-SEARCH * HTTP/1.1\n"
	loose := start + "X-New: 1\nINFOHASH:" + strings.ToUpper(hexHash) + "\nInfohash: bad\nport:  7 \n\nPort: 8"
	if got, err := Parse([]byte(loose)); err != nil || !reflect.DeepEqual(got, Message{Port: 7, Hashes: hashes}) {
		t.Errorf("got %+v, %v", got, err)
	}
	for in, want := range map[string]string{
		"M-SEARCH * HTTP/1.1\n":                     "does not start with",
		start + "Port: 7":                           "no info-hash",
		start + "Port: 65536\nInfohash: " + hexHash: "no port",
		loose + strings.Repeat(" ", MaxSize):        "longer than",
	} {
		if _, err := Parse([]byte(in)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Parse(%.60q): %v; want %q", in, err, want)
		}
	}
}

func TestRoundTrip(t *testing.T) {
	hash := rapid.Map(rapid.SliceOfN(rapid.Byte(), 20, 20), func(b []byte) metainfo.Hash { return metainfo.Hash(b) })
	rapid.Check(t, func(t *rapid.T) {
		want := Message{
			Port:   rapid.Uint16Min(1).Draw(t, "port"),
			Hashes: rapid.SliceOfN(hash, 1, 20).Draw(t, "hashes"),
			Cookie: rapid.StringMatching(`[!-~]{0,16}`).Draw(t, "cookie"),
		}
		if got, err := Parse(want.Append(nil, Group4)); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add(Message{Port: 1, Hashes: hashes, Cookie: "c"}.Append(nil, Group4))
	f.Fuzz(func(t *testing.T, packet []byte) {
		if m, err := Parse(packet); err == nil && (m.Port == 0 || len(m.Hashes) == 0) {
			t.Fatalf("accepted %+v", m)
		}
	})
}
