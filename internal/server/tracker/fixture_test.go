package tracker

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"time"

	"hither/internal/core/ally"
	"hither/internal/core/index"
	"hither/internal/core/place"
	"hither/internal/locate"
	"hither/internal/server/tracker/swarms"
	"hither/internal/wire/announce"
	"hither/internal/wire/metainfo"
)

const (
	sitesFile = `10.1.0.0/16,as1
10.2.0.0/16,as2/north
10.3.0.0/16,as3
10.4.0.0/16,as4
10.5.0.0/16,<script>x
2001:db8::/32,as1
`
	passkey = "0123456789abcdefXYZ"
)

var (
	torrent = metainfo.Hash([]byte("\xab\xcd\xef\x01 +&%;aaaaaaaaaaa"))
	hither  = [20]byte([]byte("-HI0100-aaaaaaaaaaaa"))
	stock   = [20]byte([]byte("-LT2000-aaaaaaaaaaaa"))
)

// A fixture is a server that tests call directly, without sockets.
type fixture struct {
	testing.TB
	*Server
	http http.Handler
	udp  *udpHandler
}

// newFixture returns a server whose defaults change may alter. By default, as4 is an ally of as1.
func newFixture(t testing.TB, change func(*Config, *swarms.Config)) fixture {
	t.Helper()
	sites, err := locate.ParseSites("sites", []byte(sitesFile))
	check(t, err)
	cfg := Config{Interval: 10 * time.Minute, Log: slog.New(slog.DiscardHandler)}
	cfg.Locator, err = locate.New(locate.Config{
		Sites: sites, From: netip.MustParseAddr("10.1.0.1"), Allies: ally.Rules{{Network: "as4", For: "as1", Priority: 1}},
	})
	check(t, err)
	store := swarms.Config{Index: index.Config{PerHost: 1000, FarLinks: 2, Border: place.Network}, Lifetime: time.Hour, MaxSwarms: 100, MaxPeers: 10_000}
	if change != nil {
		change(&cfg, &store)
	}
	cfg.Store, err = swarms.Open(t.Context(), store)
	check(t, err)
	s := New(cfg)
	return fixture{t, s, newHTTPHandler(s, newMonitor(s, everyone)), newUDPHandler(s)}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func writeFile(t testing.TB, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "list")
	check(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func withPasskey(t testing.TB) func(*Config, *swarms.Config) {
	keys, err := LoadPasskeys(writeFile(t, passkey))
	check(t, err)
	return func(cfg *Config, _ *swarms.Config) { cfg.Passkeys = keys }
}

func get(handler http.Handler, from, target string, header ...string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest(http.MethodGet, target, nil), httptest.NewRecorder()
	r.RemoteAddr = netip.AddrPortFrom(netip.MustParseAddr(from), 999).String()
	if header != nil {
		r.Header.Set(header[0], header[1])
	}
	handler.ServeHTTP(w, r)
	return w
}

func (r fixture) exchange(from string, packet []byte) []byte {
	d := datagram{packet: packet, from: netip.MustParseAddr(from)}
	r.udp.handle(&d)
	return d.reply
}

func (r fixture) connect(from string) announce.ConnectionID {
	r.Helper()
	id, err := announce.ParseConnect(r.exchange(from, announce.AppendConnect(nil, 1)), 1)
	check(r, err)
	return id
}

func leecher(id [20]byte, port int) announce.Request {
	return announce.Request{InfoHash: torrent, PeerID: id, Port: uint16(port), Left: 1, NumWant: -1, Event: announce.Started}
}

// A client announces to a fixture by one protocol.
type client struct {
	fixture
	scheme string
}

func eachProtocol(t *testing.T, change func(*Config, *swarms.Config), test func(client)) {
	for _, scheme := range protocolNames {
		t.Run(scheme, func(t *testing.T) { test(client{newFixture(t, change), scheme}) })
	}
}

func (c client) try(from, target string, req announce.Request) (announce.Response, error) {
	c.Helper()
	u, err := url.Parse(target)
	check(c, err)
	if c.scheme == "udp" {
		return announce.ParseUDP(c.exchange(from, req.AppendUDP(nil, u, c.connect(from), 2)), 2, netip.MustParseAddr(from).Is6())
	}
	return announce.ParseHTTP(get(c.http, from, req.URL(u)).Body.Bytes())
}

func (c client) ask(from string, req announce.Request) announce.Response {
	c.Helper()
	response, err := c.try(from, "/announce", req)
	check(c, err)
	return response
}

// fill adds n Hither leechers at one address.
func (c client) fill(from string, n int) {
	c.Helper()
	for port := range n {
		c.ask(from, leecher(hither, 1000+port))
	}
}
