package shield

import (
	"fmt"
	"log/slog"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"hither/internal/core/overload"
	"hither/internal/locate"
	"hither/internal/server/shield/capture"
	"hither/internal/wire/announce"
	"hither/internal/wire/napster"
)

var (
	epoch    = time.Unix(1_700_000_000, 0)
	aClient  = netip.MustParseAddrPort("10.0.0.2:5000")
	aServer  = netip.MustParseAddrPort("192.0.2.1:80")
	aRequest = announce.Request{InfoHash: [20]byte{1}, Port: 1, Left: 1, NumWant: 50}
	aReply   = announce.Reply{Peers: []byte("\xc0\x00\x02\x07\x00\x01\xc0\x00\x02\x08\x00\x01")}
	aGet     = "GET " + aRequest.URL(&url.URL{Path: "/announce"}) + " HTTP/1.1\r\nHost: tracker\r\n\r\n"
)

// A fixture is a shield to which a test feeds packets by hand.
type fixture struct {
	*Shield
	decisions []Decision
}

func newFixture() *fixture {
	b, log := &fixture{}, slog.New(slog.DiscardHandler)
	locator, _ := locate.New(locate.Config{Log: log}) // It has no source that could fail.
	b.Shield = New(Config{
		Policy:    overload.Policy{HighRate: 10, LowRate: 5, HighWait: time.Second, LowWait: time.Second / 2, Window: 5 * time.Second, Hold: time.Second},
		CacheTime: time.Minute, Locator: locator, Log: log, Decided: func(d Decision) { b.decisions = append(b.decisions, d) },
	})
	b.monitor.servers.mayStepIn = true
	return b
}

func (b *fixture) feed(packets ...capture.Packet) {
	for i := range packets {
		b.monitor.addPacket(&packets[i])
	}
}

func packetOf(from side, after time.Duration, seq int, payload string) capture.Packet {
	p := capture.Packet{At: epoch.Add(after), Way: capture.Arrived, From: aClient, To: aServer, Seq: uint32(seq), Payload: []byte(payload)}
	if from == serverSide {
		p.Way, p.From, p.To, p.ACK = capture.Left, aServer, aClient, true
	}
	return p
}

func synOf(from side, after time.Duration) capture.Packet {
	p := packetOf(from, after, 0, "")
	p.SYN = true
	return p
}

// sampleTexts returns a query and an answer with two results, in each form.
func sampleTexts() [][2]string {
	body := string(aReply.HTTP(false))
	nap := func(kind napster.Type, text string) string {
		return string(napster.Message{Type: kind, Text: text}.Append(nil))
	}
	return [][2]string{
		{aGet, fmt.Sprintf("HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s", len(body), body)},
		{aGet, fmt.Sprintf("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n", len(body), body)},
		{aGet, "HTTP/1.0 200 OK\r\n\r\n" + body},
		{
			nap(napster.TypeSearch, `FILENAME CONTAINS "a" MAX_RESULTS 9`),
			nap(214, "1 2 3") + nap(napster.TypeResult, `"a b" 0 1 2 3 4 n 5 6`) + nap(napster.TypeResult, `"a c" 0 1 2 3 4 n 5 6`) + nap(napster.TypeSearchEnd, ""),
		},
	}
}

func (b *fixture) cached() int {
	_, swarms := b.trackers.swarms.Size()
	_, searches := b.searches.memory.Size()
	return swarms + searches
}

func TestAConversationIsReadHoweverItIsCutAndOrdered(t *testing.T) {
	const wait = 30 * time.Millisecond
	rapid.Check(t, func(t *rapid.T) {
		b := newFixture()
		b.feed(synOf(clientSide, 0), synOf(serverSide, 0))
		for from, text := range rapid.SampledFrom(sampleTexts()).Draw(t, "conversation") {
			var segments []capture.Packet
			for at, end := 0, 0; at < len(text); at = end {
				end = min(at+rapid.IntRange(5, 80).Draw(t, "size"), len(text))
				segments = append(segments, packetOf(side(from), time.Duration(from)*wait, 1+at, text[at:end]))
			}
			b.feed(rapid.Permutation(append(segments, segments[0])).Draw(t, "order")...)
		}
		want := overload.Tally{Queries: 1, Timed: 1, Waited: wait, Answers: 1, Results: 2}
		if got := b.Servers(); len(got) != 1 || got[0].Total != want || b.cached() != 1 {
			t.Fatalf("got %+v, with %d answers cached", got, b.cached())
		}
	})
}

func TestAClientCannotForgeAnAnswer(t *testing.T) {
	b, texts := newFixture(), sampleTexts()[0]
	forged := packetOf(serverSide, 0, 1, texts[serverSide])
	forged.Way = capture.Arrived
	b.feed(packetOf(clientSide, 0, 1, texts[clientSide]), forged)
	if b.cached() != 0 {
		t.Error("it was cached")
	}
}

func TestQueriesAloneOpenNoWayPastTheFirewall(t *testing.T) {
	b := newFixture()
	for n := range 100 {
		p := packetOf(clientSide, 0, 1, aGet)
		p.From = netip.AddrPortFrom(aClient.Addr(), uint16(1+n))
		b.feed(p)
	}
	b.evaluate(epoch.Add(time.Second))
	if len(b.decisions) != 0 || b.Servers()[0].Recent.Rate != 20 {
		t.Errorf("got %+v for %+v", b.decisions, b.Servers())
	}
}

func TestOurOwnAnswersCountOnlyAsDemand(t *testing.T) {
	b, texts := newFixture(), sampleTexts()[0]
	b.feed(packetOf(clientSide, 0, 1, texts[clientSide]))
	b.monitor.setDiverted(Server{nameHTTP, aServer}, true, false)
	b.feed(synOf(clientSide, 0), synOf(serverSide, 0), packetOf(clientSide, 0, 1, texts[clientSide]), packetOf(serverSide, 0, 1, texts[serverSide]))
	if got := b.Servers()[0].Total; got.Queries != 2 || got.Timed != 0 || b.cached() != 0 {
		t.Errorf("got %+v, with %d answers cached", got, b.cached())
	}
}

func TestSilenceIsAnOverload(t *testing.T) {
	b := newFixture()
	b.feed(packetOf(clientSide, 0, 1, aGet), packetOf(serverSide, 0, 1, sampleTexts()[0][serverSide]))
	for port := range uint16(3) {
		p := synOf(clientSide, 2*time.Second)
		p.From = netip.AddrPortFrom(aClient.Addr(), 1+port)
		b.feed(p)
	}
	for second := range 9 {
		b.evaluate(epoch.Add(time.Duration(second) * time.Second))
	}
	if len(b.decisions) != 1 || b.decisions[0].Reason != "a response time of 5s is above 1s" {
		t.Errorf("got %+v", b.decisions)
	}
}

func TestFloodsStopAtTheLimits(t *testing.T) {
	b, junk := newFixture(), strings.Repeat("x", 60_000)
	for n := range maxConversations + 100 {
		p := synOf(clientSide, 0)
		p.To = netip.AddrPortFrom(aServer.Addr(), uint16(1+n))
		b.feed(p)
		p.SYN, p.Seq = false, 1
		if n < 2*maxServers {
			p.Payload = []byte(aGet)
			b.feed(p)
		}
	}
	if b.monitor.conversations.Len() != maxConversations || len(b.monitor.servers.byID) != maxServers {
		t.Errorf("it holds %d conversations and %d servers", b.monitor.conversations.Len(), len(b.monitor.servers.byID))
	}
	for n := range 1000 {
		p := packetOf(clientSide, 0, 1000, junk) // This segment comes after a gap.
		p.To = netip.AddrPortFrom(aServer.Addr(), uint16(maxConversations-n))
		b.feed(p)
	}
	if held := b.monitor.buffered; held > maxBuffered || held < maxBuffered/2 {
		t.Errorf("it holds %d bytes", held)
	}
}

func TestOnlyPlainAnnouncesAreOurs(t *testing.T) {
	for target, want := range map[string]bool{
		"/announce": true, "/announce.php?hither_site=a": true,
		"/key/announce": false, "/announce/key": false, "/announce?passkey=k": false, "/announce?x": false, "/announce?key=k?info_hash=": false,
	} {
		u, _ := url.Parse(target)
		if _, plain, _ := readAnnounce(aRequest.AppendUDP(nil, u, 1, 1)); plain != want || (plainVerb(target) != "") != want {
			t.Errorf("%s: plain over UDP is %v, and the verb is %q", target, plain, plainVerb(target))
		}
	}
	if _, plain, _ := readAnnounce(append(aRequest.AppendUDP(nil, &url.URL{}, 1, 1), "\x01\x00\x03ann12345678"...)); plain {
		t.Error("an announce with a user's name after it is plain")
	}
}

func FuzzMonitor(f *testing.F) {
	for _, texts := range sampleTexts() {
		f.Add(false, texts[clientSide], texts[serverSide], uint8(9))
	}
	packet := announce.Packet(aRequest.AppendUDP(nil, &url.URL{}, 1, 1))
	f.Add(true, string(packet), string(packet.AppendReply(nil, &aReply)), uint8(0))
	f.Fuzz(func(t *testing.T, udp bool, query, answer string, cut uint8) {
		b, at := newFixture(), min(int(cut), len(answer))
		for _, p := range []capture.Packet{
			packetOf(clientSide, 0, 1, query), packetOf(serverSide, 1, 1, answer[:at]), packetOf(serverSide, 2, 1+at, answer[at:]),
		} {
			p.UDP = udp
			b.feed(p)
		}
		if slices.ContainsFunc(b.Servers(), func(r Report) bool { return r.Total.Answers > r.Total.Queries }) {
			t.Errorf("more answers than queries: %+v", b.Servers())
		}
		b.evaluate(epoch.Add(2 * conversationLife))
		if b.monitor.conversations.Len() != 0 || b.monitor.buffered != 0 {
			t.Errorf("%d bytes are left", b.monitor.buffered)
		}
		if _, read := readHead(strings.NewReader(query)); !strings.HasPrefix(query, string(read)) {
			t.Errorf("%q would be passed on as %q", query, read)
		}
	})
}
