//go:build unix

package e2e

import (
	"bufio"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"hither/e2e/lab"
	"hither/internal/wire/announce"
)

// shortHold makes a shield step in after a few queries, and step out soon after they stop.
var shortHold = []string{"--high-rate", "2", "--window", "2s", "--hold", "2s"}

// longHold makes it step in as quickly, and stay in for as long as any test lasts.
var longHold = []string{"--high-rate", "2", "--window", "2s", "--hold", "10m"}

func (s scene) shield(site *lab.Site, flags ...string) peer {
	s.Helper()
	process, err := theLab.StartShield(s.ctx, site, s.TempDir(), flags...)
	s.check(err)
	return s.adopt(process, "")
}

func (s scene) output(host lab.Host, line string) string {
	s.Helper()
	out, err := host.Output(line)
	s.check(err)
	return out
}

// farPeer is the only peer that a recordingTracker lists. The key is true for IPv4.
var farPeer = map[bool]netip.AddrPort{true: netip.MustParseAddrPort("10.9.9.9:9"), false: netip.MustParseAddrPort("[fd09::9]:9")}

// A recordedAnnounce is an announce as the tracker received it.
type recordedAnnounce struct {
	from netip.Addr
	raw  string
}

func (s recordedAnnounce) String() string { return s.from.String() + " " + s.raw }

// A recordingTracker is a tracker that records every announce, and keeps its connections
// alive.
type recordingTracker struct {
	close func()

	mu   sync.Mutex
	seen []recordedAnnounce
}

// trackerInterval is longer than any interval that a shield gives, so a reply shows who sent
// it.
const trackerInterval = 30 * time.Minute

func (s scene) startRecordingTracker(host lab.Host) *recordingTracker {
	s.Helper()
	listener, err := host.Listen()
	s.check(err)
	socket, err := host.ListenUDP()
	s.check(err)
	w := &recordingTracker{close: func() { listener.Close(); socket.Close() }}
	s.Cleanup(w.close)
	go w.serveUDP(socket)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go w.serveHTTP(conn)
		}
	}()
	return w
}

func (w *recordingTracker) answer(from netip.Addr, raw string) *announce.Reply {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.seen = append(w.seen, recordedAnnounce{from, raw})
	reply := &announce.Reply{Interval: trackerInterval}
	if peers := announce.AppendCompact(nil, farPeer[from.Is4()]); from.Is4() {
		reply.Peers = peers
	} else {
		reply.Peers6 = peers
	}
	return reply
}

func (w *recordingTracker) announces() []recordedAnnounce {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.seen)
}

func (w *recordingTracker) serveHTTP(conn net.Conn) {
	defer conn.Close()
	for r, head := bufio.NewReader(conn), ""; ; {
		line, err := r.ReadString('\n')
		if err != nil {
			return
		}
		head += line
		if line == "\r\n" {
			body := w.answer(conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap(), head).HTTP(false)
			fmt.Fprintf(conn, "HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
			if strings.Contains(head, "Connection: close") {
				return
			}
			head = ""
		}
	}
}

// serveUDP records each announce without its connection ID, which must be the one that was
// given to its address.
func (w *recordingTracker) serveUDP(socket *net.UDPConn) {
	for buffer := make([]byte, 2*kib); ; {
		n, from, err := socket.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		addr := from.Addr().As16()
		p, id := announce.Packet(buffer[:n]), announce.ConnectionID(addr[14])<<8|announce.ConnectionID(addr[15])
		var reply []byte
		switch {
		case p.Kind() == announce.Invalid:
			continue
		case p.Kind() == announce.Connect:
			reply = p.AppendConnected(nil, id)
		case p.ConnectionID() != id:
			reply = p.AppendRefusal(nil, "wrong connection ID")
		default:
			reply = p.AppendReply(nil, w.answer(from.Addr().Unmap(), string(p[8:])))
		}
		// If this fails, the client times out.
		_, _ = socket.WriteToUDPAddrPort(reply, from)
	}
}

// announceUntilShielded announces until the shield answers in place of the tracker.
func (a *trackerClient) announceUntilShielded() {
	a.Helper()
	a.waitUntil("the shield answers over "+a.url.Scheme, func() bool { return a.announce(firstAnnounce(1)).Interval != trackerInterval })
}
