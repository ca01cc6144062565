//go:build unix

package e2e

import (
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"hither/e2e/lab"
	"hither/internal/wire/announce"
)

// serveTracker starts hither tracker on the host. A --listen in flags overrides its address.
func (s scene) serveTracker(host lab.Host, flags ...string) peer {
	s.Helper()
	args := append([]string{"tracker", "--json", "--listen", host.Addr.String()}, flags...)
	process, err := host.Start(theLab.Command(s.TempDir(), args...))
	s.check(err)
	p := s.adopt(process, "")
	p.event("listening")
	return p
}

// A trackerClient sends a tracker announces that the test writes itself.
type trackerClient struct {
	scene
	from lab.Host
	url  *url.URL
	// It is nil for HTTP.
	conn net.Conn
	id   announce.ConnectionID
}

// sourceAddress returns a host on a loopback address, which has no port and can only dial.
func sourceAddress(ip string) lab.Host {
	return lab.Host{Addr: netip.AddrPortFrom(netip.MustParseAddr(ip), 0)}
}

func (s scene) trackerClient(from, tracker lab.Host, scheme string) *trackerClient {
	s.Helper()
	a := &trackerClient{scene: s, from: from, url: &url.URL{Scheme: scheme, Host: tracker.Addr.String(), Path: "/announce"}}
	if scheme == "udp" {
		var err error
		a.conn, err = from.Dial(s.ctx, scheme, a.url.Host)
		s.check(err)
		s.Cleanup(func() { a.conn.Close() })
		deadline, _ := s.ctx.Deadline()
		s.check(a.conn.SetDeadline(deadline))
		a.id, err = announce.ParseConnect(a.exchange(announce.AppendConnect(nil, 1)), 1)
		s.check(err)
	}
	return a
}

func (a *trackerClient) exchange(packet []byte) []byte {
	a.Helper()
	_, err := a.conn.Write(packet)
	a.check(err)
	reply := make([]byte, 2*kib)
	n, err := a.conn.Read(reply)
	a.check(err)
	return reply[:n]
}

func (a *trackerClient) tryAnnounce(req announce.Request) (announce.Response, error) {
	a.Helper()
	if a.conn == nil {
		return announce.ParseHTTP([]byte(a.fetch(a.from, req.URL(a.url))))
	}
	return announce.ParseUDP(a.exchange(req.AppendUDP(nil, a.url, a.id, 2)), 2, a.from.Addr.Addr().Is6())
}

func (a *trackerClient) announce(req announce.Request) announce.Response {
	a.Helper()
	response, err := a.tryAnnounce(req)
	a.check(err)
	return response
}

// firstAnnounce returns the first announce of a Hither leecher. It is always for the same
// torrent.
func firstAnnounce(port int) announce.Request {
	return announce.Request{
		InfoHash: [20]byte{0xab, 0xcd}, PeerID: [20]byte{'-', 'H', 'I'}, Port: uint16(port), Event: announce.Started, Left: 1, NumWant: 50,
	}
}

// populate announces n leechers at one address.
func (s scene) populate(tracker lab.Host, ip string, n int) {
	s.Helper()
	a := s.trackerClient(sourceAddress(ip), tracker, "udp")
	for port := range n {
		a.announce(firstAnnounce(1 + port))
	}
}

// fetch returns the body at a URL, whatever its status.
func (s scene) fetch(from lab.Host, url string) string {
	s.Helper()
	request, err := http.NewRequestWithContext(s.ctx, http.MethodGet, url, nil)
	s.check(err)
	response, err := (&http.Transport{DialContext: from.Dial, DisableKeepAlives: true}).RoundTrip(request)
	s.check(err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	s.check(err)
	return string(body)
}

// awaitText asks a server for a path, from its own host, until the answer contains want.
func (s scene) awaitText(server lab.Host, path, want string) {
	s.Helper()
	var got string
	err := lab.Poll(s.ctx, func() bool {
		got = s.fetch(server, "http://"+server.Addr.String()+path)
		return strings.Contains(got, want)
	})
	if err != nil {
		s.Fatalf("%s never had %q:\n%s", path, want, got)
	}
}
