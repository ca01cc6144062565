package tracker

import (
	"bytes"
	"context"
	"encoding/binary"
	"net"
	"net/netip"
	"net/url"
	"runtime"
	"slices"
	"testing"
	"time"

	"hither/internal/base/serve/udp"
	"hither/internal/wire/announce"
)

func header(id announce.ConnectionID, action byte) []byte {
	return append(binary.BigEndian.AppendUint64(nil, uint64(id)), 0, 0, 0, action, 0, 0, 0, 1)
}

func scrapePacket(id announce.ConnectionID, hashes []byte) []byte {
	return append(header(id, 2), hashes...)
}

func TestBadPackets(t *testing.T) {
	r, req := newFixture(t, nil), leecher(stock, 1)
	id := r.connect("10.1.0.1")
	good := req.AppendUDP(nil, &url.URL{}, id, 1)
	req.Event = 5
	for name, c := range map[string]struct {
		packet []byte
		reason string // empty for silence
	}{
		"empty":               {nil, ""},
		"a short connect":     {announce.AppendConnect(nil, 1)[:15], ""},
		"a false connect":     {header(id, 0), ""},
		"a stranger's action": {header(id+1, 3), ""},
		"a stranger's scrape": {scrapePacket(id+1, torrent[:]), badID},
		"a stranger's header": {header(id+1, 1), badID[:8]},
		"a short announce":    {good[:97], badAnnounce.Reason},
		"a new event":         {req.AppendUDP(nil, &url.URL{}, id, 1), badAnnounce.Reason},
		"a long announce":     {slices.Concat(good, make([]byte, udp.MaxPacket)), tooLarge.Reason},
		"a full scrape":       {scrapePacket(id, nil), badScrape.Reason},
		"half a hash":         {scrapePacket(id, make([]byte, 30)), badScrape.Reason},
		"a new action":        {header(id, 9), badAction.Reason},
	} {
		var want []byte
		if c.reason != "" {
			want = append([]byte{0, 0, 0, 3, 0, 0, 0, 1}, c.reason...)
		}
		if got := r.exchange("10.1.0.1", c.packet); !bytes.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
	if peers := r.cfg.Store.Status().Peers; peers != 0 {
		t.Errorf("they listed %d peers", peers)
	}
}

func TestUDPScrape(t *testing.T) {
	c := client{newFixture(t, nil), "udp"}
	c.fill("10.1.0.1", 3)
	reply := c.exchange("10.1.0.1", scrapePacket(c.connect("10.1.0.1"), slices.Concat(make([]byte, 20), bytes.Repeat(torrent[:], 80))))
	want := slices.Concat([]byte{0, 0, 0, 2, 0, 0, 0, 1}, make([]byte, 12), bytes.Repeat(append(make([]byte, 11), 3), announce.MaxScrape-1))
	if !bytes.Equal(reply, want) {
		t.Errorf("got %x", reply)
	}
}

func FuzzRepliesDoNotAmplify(f *testing.F) {
	req := leecher(hither, 1)
	req.NumWant, req.Hints = 999, announce.Hints{Site: "as1/a/b", Allies: []string{"as2"}}
	f.Add(req.AppendUDP(nil, &url.URL{Path: "/announce"}, 0, 1))
	f.Add(announce.AppendConnect(nil, 1))
	f.Add(header(0, 2))
	c := client{newFixture(f, nil), "udp"}
	hosts := []string{"10.1.0.1", "2001:db8::1"}
	for _, from := range hosts {
		c.fill(from, 300)
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		for _, from := range hosts {
			if reply := c.exchange(from, packet); len(reply) > len(packet) {
				t.Errorf("%d bytes from a stranger got %d", len(packet), len(reply))
			}
			proven := binary.BigEndian.AppendUint64(nil, uint64(c.udp.ids.Issue(netip.MustParseAddr(from))))
			if reply := c.exchange(from, append(proven, packet[min(len(packet), 8):]...)); len(reply) > announce.MaxReply {
				t.Errorf("a reply has %d bytes", len(reply))
			}
		}
	})
}

// dial opens a socket on loopback, and a client's socket to it.
func dial(t *testing.T, open func(*net.UDPConn, int) (udp.Socket, error), ip string) (udp.Socket, *net.UDPConn) {
	t.Helper()
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(ip), 0)))
	if err != nil {
		t.Skipf("needs the loopback address %s: %v", ip, err)
	}
	to := conn.LocalAddr().(*net.UDPAddr)
	sock, err := open(conn, socketBuffer) // This makes the socket name the source of each reply.
	check(t, err)
	t.Cleanup(sock.Close)
	client, err := net.DialUDP("udp", nil, to)
	check(t, err)
	t.Cleanup(func() { client.Close() })
	check(t, client.SetDeadline(time.Now().Add(time.Minute)))
	return sock, client
}

func TestSockets(t *testing.T) {
	for name, open := range map[string]func(*net.UDPConn, int) (udp.Socket, error){"own": udp.Open, "plain": udp.OpenPortable} {
		for _, ip := range []string{"127.0.0.1", "::1"} {
			t.Run(name+" "+ip, func(t *testing.T) { testSocket(t, open, ip) })
		}
	}
}

func testSocket(t *testing.T, open func(*net.UDPConn, int) (udp.Socket, error), ip string) {
	sock, conn := dial(t, open, ip)
	send := func(packet []byte) {
		_, err := conn.Write(packet)
		check(t, err)
	}
	receive := func() []byte {
		reply := make([]byte, udp.MaxPacket)
		n, err := conn.Read(reply)
		check(t, err)
		return reply[:n]
	}
	send(make([]byte, 2*udp.MaxPacket))
	batch, err := sock.Receive()
	if err != nil || len(batch) != 1 || len(batch[0].Packet) != udp.MaxPacket+1 || batch[0].From.String() != conn.LocalAddr().String() {
		t.Fatalf("a long packet came as %d datagrams and %v", len(batch), err)
	}
	later := sock.Replier(0)

	const connects = 50 // With the noise between them, they fill more than one batch.
	for tx := range announce.Transaction(connects) {
		send(nil)
		send(announce.AppendConnect(nil, tx))
	}
	ctx, cancel := context.WithCancel(t.Context())
	ended, handler := make(chan error), newFixture(t, nil).udp
	go func() { ended <- handler.serve(ctx, sock) }()
	defer func() { cancel(); check(t, <-ended) }()
	for tx := range announce.Transaction(connects) {
		_, err := announce.ParseConnect(receive(), tx)
		check(t, err)
	}
	later([]byte("late"))
	if string(receive()) != "late" {
		t.Error("the late reply went astray")
	}
	sock.SendTo([]byte("unasked"), netip.MustParseAddrPort(conn.LocalAddr().String()))
	if string(receive()) != "unasked" {
		t.Error("a packet that is no reply went astray")
	}
}

func TestAnnouncesDoNotAllocate(t *testing.T) {
	c := client{newFixture(t, withPasskey(t)), "udp"}
	sock, conn := dial(t, udp.Open, "127.0.0.1")
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has a socket that does not allocate")
	}
	var packets [][]byte
	for port := range 20 {
		req := leecher([][20]byte{hither, stock}[port%2], 1+port)
		req.Hints = announce.Hints{Site: "lab/" + string(rune('a'+port%3)), Allies: []string{"as2"}}
		packets = append(packets, req.AppendUDP(nil, &url.URL{Path: "/" + passkey + "/announce"}, c.connect("127.0.0.1"), 1))
	}
	reply, ctx, size := make([]byte, udp.MaxPacket), t.Context(), 0
	allocations := testing.AllocsPerRun(20, func() {
		for _, packet := range packets {
			_, err := conn.Write(packet)
			check(t, err)
			check(t, c.udp.serveBatch(ctx, sock))
			size, err = conn.Read(reply)
			check(t, err)
		}
	})
	if want := 20 + 6*(len(packets)-1); allocations != 0 || size != want {
		t.Errorf("%d announces allocate %v times, and the last reply has %d bytes; want 0 and %d", len(packets), allocations, size, want)
	}
}
