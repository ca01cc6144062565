package announce

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"hither/internal/wire/metainfo"
)

const (
	someHash = "info_hash=aaaaaaaaaaaaaaaaaaaa"
	theRest  = "&peer_id=-XX0001-bbbbbbbbbbbb&port=1"
)

func TestEverySpellingOfAnInfoHash(t *testing.T) {
	const tail = "aaaaaaaaaaaaaaaaa"
	for spelled, want := range map[string]string{
		"%ff%FF%fF":    "\xff\xff\xff",
		"\xff\x80\xe9": "\xff\x80\xe9",
		";=?":          ";=?",
		"%00%26%25":    "\x00&%",
		"+%2B~":        " +~", // An HTML form encodes like this.
		"+%01z":        " \x01z",
		"+%20z":        "+ z", // An HTML form never writes %20.
		"+;z":          "+;z",
		"\xff+z":       "\xff+z",
	} {
		q, err := ParseQuery("info_hash=" + spelled + tail + theRest)
		if err != nil || string(q.InfoHash[:]) != want+tail {
			t.Errorf("%q: got %q, %v; want %q", spelled, q.InfoHash[:3], err, want)
		}
	}
}

func TestOddQueriesThatAreGood(t *testing.T) {
	for query, check := range map[string]func(Query) bool{
		someHash + theRest: func(q Query) bool { return q.Left < 0 && q.NumWant < 0 && !q.Verbose },
		someHash + theRest + "&left=-1&event=&numwant=&&x":      func(q Query) bool { return q.Left < 0 && q.Event == None },
		someHash + theRest + "&left=18446744073709551615":       func(q Query) bool { return q.Left < 0 },
		someHash + theRest + "&numwant=99999999999&event=empty": func(q Query) bool { return q.NumWant == math.MaxInt32 },
		someHash + theRest + "&event=paused&compact=0":          func(q Query) bool { return q.Event == Paused && q.Verbose },
		someHash + theRest + "&" + someHash + "&ip=%zz":         func(q Query) bool { return q.Port == 1 },
		"passkey=k?" + someHash + theRest:                       func(q Query) bool { return q.InfoHash[0] == 'a' },
	} {
		if q, err := ParseQuery(query); err != nil || !check(q) {
			t.Errorf("%s: got %+v, %v", query, q, err)
		}
	}
}

func TestBadQueriesNameTheirFault(t *testing.T) {
	for query, want := range map[string]string{
		"":                                       "info_hash is missing",
		someHash + "&port=1":                     "peer_id is missing",
		someHash + theRest[:29]:                  "port is missing",
		someHash + "a" + theRest:                 "info_hash is not 20 bytes",
		someHash[:29] + theRest:                  "info_hash is not 20 bytes",
		someHash[:29] + "%4" + theRest:           "info_hash has a %",
		someHash[:29] + "%zz" + theRest:          "info_hash has a %",
		someHash + theRest + "&peer_id=":         "peer_id is not 20 bytes",
		someHash + theRest + "00000":             "port is not a number",
		someHash + theRest + "&left=-2":          "left is not a number",
		someHash + theRest + "&uploaded=1e3":     "uploaded is not a number",
		someHash + theRest + "&numwant=all":      "numwant is not a number",
		someHash + theRest + "&event=<b>":        "event is not started",
		someHash + "&" + someHash[:29] + "b&x=1": "info_hash names two torrents",
	} {
		if _, err := ParseQuery(query); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", query, err, want)
		}
	}
}

func TestScrapeQueries(t *testing.T) {
	if hashes, err := ParseScrape(strings.Repeat(someHash+"&", MaxScrape)); err != nil || len(hashes) != MaxScrape {
		t.Errorf("the longest scrape gave %d hashes and %v", len(hashes), err)
	}
	for _, query := range []string{"", "passkey=k", someHash + "&info_hash=a", strings.Repeat(someHash+"&", MaxScrape+1)} {
		if hashes, err := ParseScrape(query); err == nil {
			t.Errorf("%.80s gave %d hashes and no error", query, len(hashes))
		}
	}
	got := ScrapeReply(map[metainfo.Hash]Counts{metainfo.Hash([]byte(someHash[10:])): {1, 2, 3}})
	if want := "d5:filesd20:aaaaaaaaaaaaaaaaaaaad8:completei1e10:downloadedi3e10:incompletei2eeee"; string(got) != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func drawID(t *rapid.T) [20]byte {
	tricky := rapid.OneOf(rapid.Byte(), rapid.SampledFrom([]byte(" +%&=;?20")))
	return [20]byte(rapid.SliceOfN(tricky, 20, 20).Draw(t, "id"))
}

func TestATrackerReadsWhatAClientWrites(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.Int64Min(0)
		want := Request{
			InfoHash: drawID(t), PeerID: drawID(t), Port: rapid.Uint16().Draw(t, "port"), Event: Event(rapid.IntRange(0, 4).Draw(t, "event")),
			Uploaded: size.Draw(t, "up"), Downloaded: size.Draw(t, "down"), Left: size.Draw(t, "left"), NumWant: int(rapid.Int32().Draw(t, "want")),
		}
		tracker := &url.URL{Scheme: "http", Host: "t", Path: rapid.StringMatching(`/[a-z]{0,600}`).Draw(t, "path")}
		_, query, _ := strings.Cut(want.URL(tracker), "?")
		if q, err := ParseQuery(query); err != nil || !reflect.DeepEqual(q.Request, want) {
			t.Errorf("over HTTP: got %+v, %v", q, err)
		}
		if form, err := ParseScrape(url.Values{"info_hash": {string(want.InfoHash[:])}}.Encode()); err != nil || form[0] != want.InfoHash {
			t.Errorf("as a form: got %v, %v", form, err)
		}
		var got Request
		p := Packet(want.AppendUDP(nil, tracker, 7, 9))
		if path, ok := p.Request(&got, nil); !ok || p.Kind() != Announce || p.ConnectionID() != 7 || string(path) != tracker.Path || !reflect.DeepEqual(got, want) {
			t.Errorf("over UDP: got %+v at %q", got, path)
		}
	})
}

func TestOptions(t *testing.T) {
	for options, want := range map[string]string{
		"00 00":                      "",
		"01 01 02 02 2f61 02 01 62":  "/ab",
		"02 01 2f 00 02 01 62":       "/",
		"07 02 0201 02 00 02 01 2f":  "/",
		"02 01 2f 02 09 6262":        "/",
		"02 01 2f 02":                "/",
		strings.Repeat("ff", 0x0101): "",
	} {
		p := Packet(append(request.AppendUDP(nil, &url.URL{}, 1, 1), unhex(options)...))
		if got, ok := p.Request(new(Request), nil); !ok || string(got) != want {
			t.Errorf("%.40s: got %q, %t; want %q", options, got, ok, want)
		}
	}
}

func TestAClientReadsWhatATrackerWrites(t *testing.T) {
	want := Response{
		Interval: time.Minute, Seeders: 1, Leechers: 2, Peers: peers("10.0.0.1:1", "[2001:db8::1]:2"),
		Warning: "w", ExternalIP: netip.MustParseAddr("2001:db8::9"),
	}
	r := Reply{Counts{1, 2, 3}, time.Minute, AppendCompact(nil, want.Peers[0]), AppendCompact(nil, want.Peers[1]), "w", want.ExternalIP}
	for _, verbose := range []bool{false, true} {
		body := r.HTTP(verbose)
		if got, err := ParseHTTP(body); err != nil || !reflect.DeepEqual(got, want) || bytes.Contains(body, []byte("2:ip8:10.0.0.1")) != verbose {
			t.Errorf("%q: got %+v, %v", body, got, err)
		}
	}
	_, err := ParseHTTP((&Refusal{Reason: "no", RetryIn: 61 * time.Second}).HTTP())
	if got, ok := errors.AsType[*Refusal](err); !ok || *got != (Refusal{Reason: "no", RetryIn: 2 * time.Minute}) {
		t.Errorf("a refusal became %+v", err)
	}

	r.Peers6 = nil
	p := Packet(AppendConnect(nil, 0x0a0b0c0d))
	for _, c := range []struct {
		got  []byte
		want string
	}{
		{p.AppendConnected(nil, 5), "00000000 0a0b0c0d 0000000000000005"},
		{p.AppendReply(nil, &r), "00000001 0a0b0c0d 0000003c 00000002 00000001 0a000001 0001"},
		{p.AppendScraped(nil, []Counts{r.Counts}), "00000002 0a0b0c0d 00000001 00000003 00000002"},
		{p.AppendRefusal(nil, "no"), "00000003 0a0b0c0d 6e6f"},
	} {
		if !bytes.Equal(c.got, unhex(c.want)) {
			t.Errorf("got %x, want %s", c.got, c.want)
		}
	}
}

func FuzzParseQuery(f *testing.F) {
	f.Add(someHash + theRest + "&left=0&event=completed")
	f.Add("a=?info_hash=+%2b%20;aaaaaaaaaaaaaaaa" + theRest)
	f.Fuzz(func(t *testing.T, raw string) {
		q, err := ParseQuery(raw)
		if err != nil {
			if len(err.Error()) > 80 {
				t.Errorf("the error repeats the input: %v", err)
			}
			return
		}
		again, err := ParseQuery(fmt.Sprintf("info_hash=%s&peer_id=%s&port=%d", escape(string(q.InfoHash[:])), escape(string(q.PeerID[:])), q.Port))
		if err != nil || again.InfoHash != q.InfoHash || again.PeerID != q.PeerID {
			t.Errorf("%+v became %+v, %v", q, again, err)
		}
		if hashes, err := ParseScrape(raw); err == nil && !slices.Contains(hashes, q.InfoHash) {
			t.Errorf("a scrape reads %v where an announce reads %v", hashes, q.InfoHash)
		}
	})
}

func FuzzPacket(f *testing.F) {
	f.Add(AppendConnect(nil, 1))
	f.Add(request.AppendUDP(nil, &url.URL{Path: "/announce"}, 1, 1))
	f.Fuzz(func(t *testing.T, data []byte) {
		p := Packet(data)
		if p.Kind() == Invalid {
			return
		}
		var r Request
		if path, ok := p.Request(&r, nil); ok && (len(path) > len(p)-announceSize || !bytes.Equal(r.AppendUDP(nil, &url.URL{}, 0, 0)[16:84], p[16:84])) {
			t.Errorf("read %+v at %q", r, path)
		}
		if hashes := p.Hashes(nil); len(hashes) > MaxScrape || len(hashes) > 0 && !bytes.HasPrefix(p[16:], hashes[0][:]) {
			t.Errorf("read the hashes %v", hashes)
		}
	})
}
