//go:build unix

package e2e

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"hither/e2e/lab"
	"hither/internal/wire/announce"
)

// A shieldNetwork has two clients behind a gateway, and a tracker beyond it.
type shieldNetwork struct {
	scene
	site     *lab.Site
	clients  [2]lab.Host
	tracker  lab.Host
	recorder *recordingTracker
	// seenAs is the address at which the tracker sees each client.
	seenAs [2]netip.Addr
}

// shieldNetwork builds the network. It has a NAT for IPv4, and none for IPv6.
func (s scene) shieldNetwork(v6 bool) *shieldNetwork {
	s.Helper()
	network := s.network()
	if v6 {
		// This skips the test if the kernel has no IPv6.
		s.localAt("::1")
		s.check(network.RouteIPv6())
	}
	inside, outside := s.site(network, "10.0.1.0/24"), s.site(network, "10.0.2.0/24")
	s.check(inside.AddNAT(outside.Gateway()))
	host := func(site *lab.Site) (h lab.Host) {
		h = s.host(site, 0)
		if v6 {
			var err error
			h, err = site.AddIPv6(h)
			s.check(err)
		}
		return h
	}
	c := &shieldNetwork{scene: s, site: inside, clients: [...]lab.Host{host(inside), host(inside)}, tracker: host(outside)}
	for i, client := range c.clients {
		c.seenAs[i] = outside.Gateway()
		if v6 {
			c.seenAs[i] = client.Addr.Addr()
		}
	}
	c.recorder = s.startRecordingTracker(c.tracker)
	return c
}

// settings returns all of the gateway's rules and routes.
func (c *shieldNetwork) settings() (all string) {
	for _, line := range []string{"nft list ruleset", "ip rule", "ip -6 rule", "ip -4 route show table all"} {
		all += c.output(c.site.Router(), line)
	}
	return all
}

// sendRaw sends bytes to the tracker, and checks that they arrive unchanged.
func (c *shieldNetwork) sendRaw(conn net.Conn, client int, request string) {
	c.Helper()
	_, err := io.WriteString(conn, request)
	c.check(err)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	c.check(err)
	defer response.Body.Close()
	c.wantAnnounce(recordedAnnounce{c.seenAs[client], request})
}

func (c *shieldNetwork) wantAnnounce(want recordedAnnounce) {
	c.Helper()
	if seen := c.recorder.announces(); !slices.Contains(seen, want) {
		c.Errorf("the tracker did not get %q from %s; its last was %q", want.raw, want.from, seen[len(seen)-1])
	}
}

func (c *shieldNetwork) dialTracker(client int) net.Conn {
	c.Helper()
	conn, err := c.clients[client].Dial(c.ctx, "tcp", c.tracker.Addr.String())
	c.check(err)
	c.Cleanup(func() { conn.Close() })
	deadline, _ := c.ctx.Deadline()
	c.check(conn.SetDeadline(deadline))
	return conn
}

func rawAnnounce(path, more string) string {
	return "GET " + path + "info_hash=%ab%cd" + strings.Repeat("%00", 18) + "&peer_id=-XX0000-000000000000&port=7&left=1" +
		" HTTP/1.1\r\nhost: tracker.example\r\n" + more + "\r\n"
}

func TestTheShieldTakesOverAndFailsOpen(t *testing.T) {
	t.Parallel()
	for name, v6 := range map[string]bool{"IPv4 behind NAT": false, "IPv6": true} {
		t.Run(name, func(t *testing.T) {
			c := newScene(t, lab.NFTables).shieldNetwork(v6)
			before := c.settings()
			kept := c.dialTracker(0)
			c.sendRaw(kept, 0, rawAnnounce("/announce?", "X-Turn: 1\r\n"))
			// This flow, and its connection ID, are older than the shield.
			clients := []*trackerClient{c.trackerClient(c.clients[0], c.tracker, "udp"), c.trackerClient(c.clients[0], c.tracker, "http")}
			shield := c.shield(c.site, longHold...)
			// A connect request shows the shield that the address is a tracker.
			c.trackerClient(c.clients[1], c.tracker, "udp")
			for _, a := range clients {
				a.announceUntilShielded()
				c.checkService(a.url.Scheme)
			}
			shield.awaitStderr("stepping in for udp " + c.tracker.Addr.String())
			c.sendRaw(kept, 0, rawAnnounce("/announce?", "X-Turn: 2\r\n"))
			c.checkPasskeys()
			ours := "table inet hither_shield_" + c.site.Interface()
			if others, _, found := strings.Cut(c.output(c.site.Router(), "nft list ruleset"), ours); !found || others == "" || !strings.HasPrefix(before, others) {
				t.Errorf("other rules changed from\n%s\nto\n%s", before, others)
			}

			c.check(shield.Signal(syscall.SIGSTOP))
			c.awaitLeasesExpired(ours)
			for _, a := range clients {
				if a.announce(firstAnnounce(1)).Interval != trackerInterval {
					t.Errorf("over %s, the tracker did not answer for a hung shield", a.url.Scheme)
				}
			}
			c.check(shield.Signal(syscall.SIGCONT))
			clients[0].announceUntilShielded()

			c.check(shield.Signal(syscall.SIGTERM))
			shield.exits(0)
			if after := c.settings(); after != before {
				t.Errorf("the gateway's settings were\n%s\nand are left as\n%s", before, after)
			}
		})
	}
}

// awaitLeasesExpired waits until the kernel has ended the leases by which a shield redirects
// traffic. The caller has just stopped the shield, so that it renews none.
func (c *shieldNetwork) awaitLeasesExpired(table string) {
	c.Helper()
	// A hung shield may redirect traffic for no longer than this. The kernel ends the leases,
	// so the machine's load cannot make them last longer.
	const maxLease = 9 * time.Second
	stopped := time.Now()
	c.eventually(func() error {
		overdue := time.Since(stopped) > maxLease
		leases := c.output(c.site.Router(), "nft list "+table)
		if !strings.Contains(leases, "expires") {
			return nil
		}
		err := fmt.Errorf("a hung shield still holds a lease:\n%s", leases)
		if overdue {
			c.Fatal(err)
		}
		return err
	})
}

// checkService makes the second client announce through a shield that has stepped in.
func (c *shieldNetwork) checkService(scheme string) {
	c.Helper()
	a, far := c.trackerClient(c.clients[1], c.tracker, scheme), farPeer[c.tracker.Addr.Addr().Is4()]
	mate := netip.AddrPortFrom(c.clients[0].Addr.Addr(), 1)
	if peers := a.announce(firstAnnounce(2)).Peers; len(peers) < 2 || !slices.Contains(peers, mate) || peers[len(peers)-1] != far {
		c.Errorf("over %s got %v, want its mate %s and then %s", scheme, peers, mate, far)
	}
	other := firstAnnounce(2)
	copy(other.InfoHash[:], "another-"+scheme)
	for range 3 {
		if got := a.announce(other); got.Interval == trackerInterval || !slices.Contains(got.Peers, far) {
			c.Errorf("over %s a new torrent got %+v, want %s from the shield", scheme, got, far)
		}
	}
	seen := slices.DeleteFunc(c.recorder.announces(), func(s recordedAnnounce) bool { return !strings.Contains(s.raw, "another-"+scheme) })
	if len(seen) != 1 || seen[0].from != c.seenAs[1] {
		c.Errorf("over %s the tracker got %q, want one announce from %s", scheme, seen, c.seenAs[1])
	}
}

func (c *shieldNetwork) checkPasskeys() {
	c.Helper()
	for _, request := range []string{
		rawAnnounce("/0123456789abcdef/announce?", ""),
		rawAnnounce("/announce?pk=0123456789abcdef&", ""),
		rawAnnounce("/announce?", "Cookie: uid=7\r\n"),
		"BREW /pot  HTCPCP/1.0\r\n\r\n",
	} {
		c.sendRaw(c.dialTracker(1), 1, request)
	}
	a, request := c.trackerClient(c.clients[1], c.tracker, "udp"), firstAnnounce(2)
	a.url.Path = "/0123456789abcdef/announce"
	if a.announce(request).Interval != trackerInterval {
		c.Error("the shield answered for a passkey over UDP")
	}
	c.wantAnnounce(recordedAnnounce{c.seenAs[1], string(request.AppendUDP(nil, a.url, a.id, 2)[8:])})
}

func TestTheShieldHonoursItsConnectionIDsAfterItLeaves(t *testing.T) {
	c := newScene(t, lab.NFTables).shieldNetwork(false)
	shield := c.shield(c.site, shortHold...)
	var a *trackerClient
	c.waitUntil("the shield gives a connection ID", func() bool {
		a = c.trackerClient(c.clients[0], c.tracker, "udp")
		return a.announce(firstAnnounce(1)).Interval != trackerInterval && a.id>>16 != 0
	})
	shield.awaitStderr("stepping out for udp " + c.tracker.Addr.String())
	c.waitUntil("the tracker answers", func() bool { return a.announce(firstAnnounce(1)).Interval == trackerInterval })
}

// shieldTotals returns the lines that sum up each protocol.
func shieldTotals(p peer) map[string]shieldTotal {
	totals := map[string]shieldTotal{}
	for line := range strings.Lines(p.Stdout.String()) {
		var total shieldTotal
		p.s.check(json.Unmarshal([]byte(line), &total))
		if total.Event == "total" {
			totals[total.Protocol] = total
		}
	}
	return totals
}

type shieldTotal struct {
	Event, Protocol, Server string
	Queries                 int
	Results                 float64
	Response                float64 `json:"response_seconds"`
}

func TestTheShieldObservesAndReadsCaptures(t *testing.T) {
	c := newScene(t, lab.NFTables, lab.TCPDump).shieldNetwork(false)
	path, before := filepath.Join(t.TempDir(), "capture.pcap"), c.settings()
	process, err := c.site.Router().Start(exec.Command("tcpdump", "-i", c.site.Interface(), "-Z", "root", "-U", "--immediate-mode", "-s", "2048", "-w", path))
	c.check(err)
	tcpdump := c.adopt(process, "")
	tcpdump.awaitStderr("listening on")
	observer, asked := c.shield(c.site, slices.Concat(longHold, []string{"--observe"})...), map[string]int{}
	for _, scheme := range trackerSchemes {
		a, after := c.trackerClient(c.clients[0], c.tracker, scheme), 0
		c.waitUntil("the shield would step in", func() bool {
			asked[scheme]++
			if a.announce(firstAnnounce(1)).Interval != trackerInterval {
				t.Fatal("an observer answered")
			}
			if strings.Contains(observer.Stderr.String(), "would step in for "+scheme) {
				after++
			}
			return after >= 20 && strings.Contains(observer.Stdout.String(), `"event":"load"`)
		})
	}
	if now := c.settings(); now != before {
		t.Errorf("an observer changed the gateway's settings to\n%s", now)
	}
	for _, p := range []peer{observer, tcpdump} {
		c.check(p.Signal(syscall.SIGTERM))
		p.exits(0)
	}
	reader := c.command(append([]string{"shield", "--json", "--pcap", path}, longHold...)...)
	reader.exits(0)
	for name, p := range map[string]peer{"--observe": observer, "--pcap": reader} {
		for _, scheme := range trackerSchemes {
			p.awaitStderr("would step in for " + scheme)
			// The first announces may come before the filter knows the tracker, and the last
			// may still be unread when the shield stops.
			got := shieldTotals(p)[scheme]
			if got.Server != c.tracker.Addr.String() || got.Queries > asked[scheme] || got.Queries < asked[scheme]/2 || got.Results != 1 || got.Response <= 0 {
				t.Errorf("%s sums up %d announces over %s as %+v", name, asked[scheme], scheme, got)
			}
		}
	}
}

func TestTheShieldNamesMissingPrivileges(t *testing.T) {
	s := newScene(t)
	site := s.site(s.network(), "10.0.1.0/24")
	for dropped, want := range map[string]string{
		"-net_raw,-net_admin": "lacks CAP_NET_RAW to capture and CAP_NET_ADMIN to redirect; run it as root, or first run: sudo setcap cap_net_raw,cap_net_admin",
		"-net_admin":          "CAP_NET_ADMIN to redirect; run it as root",
	} {
		hither := theLab.Command(t.TempDir(), "shield", "--interface", site.Interface())
		cmd := exec.Command("setpriv", append([]string{"--bounding-set", dropped, "--inh-caps", dropped}, hither.Args...)...)
		cmd.Env = hither.Env
		process, err := site.Router().Start(cmd)
		s.check(err)
		s.adopt(process, "").fails(1, want)
	}
}

func TestTheRetracker(t *testing.T) {
	t.Parallel()
	for _, scheme := range trackerSchemes {
		t.Run(scheme, func(t *testing.T) {
			s := newScene(t)
			upstream, retracker := s.local(), s.local()
			w := s.startRecordingTracker(upstream)
			sites := s.file("sites.csv", "127.0.1.0/24,campus/north\n127.0.2.0/24,campus/south\n")
			s.command("shield", "--json", "--listen", retracker.Addr.String(), "--upstream", upstream.AnnounceURL(scheme), "--sites", sites, "--cache-time", "1h").event("listening")
			s.localAt("127.0.1.1")
			s.trackerClient(sourceAddress("127.0.2.1"), retracker, "http").announce(firstAnnounce(1))
			s.trackerClient(sourceAddress("127.0.1.1"), retracker, "udp").announce(firstAnnounce(2))
			a := s.trackerClient(sourceAddress("127.0.1.2"), retracker, scheme)
			const want = "[127.0.1.1:2 127.0.2.1:1 10.9.9.9:9]"
			if got := fmt.Sprint(a.announce(firstAnnounce(3)).Peers); got != want {
				t.Errorf("got %s, want %s", got, want)
			}

			private := s.trackerClient(sourceAddress("127.0.1.3"), retracker, scheme)
			private.url.Path = "/0123456789abcdef/announce"
			got, seen := private.announce(firstAnnounce(4)), w.announces()
			if got.Interval != trackerInterval || !slices.ContainsFunc(seen, func(s recordedAnnounce) bool { return strings.Contains(s.raw, private.url.Path) }) {
				t.Errorf("a passkey got %+v, and the tracker %q", got, seen)
			}

			w.close()
			seed := firstAnnounce(3)
			// The retracker passes such an event on to the tracker.
			seed.Left, seed.Event = 0, announce.Completed
			a.announce(seed)
			s.awaitText(retracker, "/metrics", `hither_shield_upstream_requests_total{protocol="`+scheme+`",result="failed"} 1`)
			if got := fmt.Sprint(a.announce(firstAnnounce(3)).Peers); got != want {
				t.Errorf("with a dead tracker got %s, want %s", got, want)
			}
		})
	}
}
