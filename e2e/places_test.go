//go:build unix

package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"testing"
	"time"

	"hither/e2e/lab"
)

// minPreferredShare is the share of a download that must come from the preferred of two seeds.
// The rest is what the client asked for before it knew which was preferred.
const minPreferredShare = 0.85

// A twoSeeds is a network with a client's site, and two seeds in other networks on equally
// fast links.
type twoSeeds struct {
	scene
	network *lab.Network
	home    *lab.Site
	sites   [2]*lab.Site
	seeds   [2]lab.Host
	borders [2]lab.Border
}

func (s scene) twoSeeds() twoSeeds {
	s.Helper()
	c := twoSeeds{scene: s, network: s.network()}
	c.home = s.site(c.network, "10.0.53.0/24")
	for i := range c.sites {
		c.sites[i] = s.site(c.network, fmt.Sprintf("10.%d.0.0/24", i+1))
		c.seeds[i] = s.host(c.sites[i], 80)
		var err error
		c.borders[i], err = c.network.AddBorder(c.sites[i].Prefix)
		s.check(err)
	}
	return c
}

// offer makes both seeds serve new content, until stop is called.
func (c twoSeeds) offer(files lab.Files) (content lab.Content, torrent lab.Torrent, stop func()) {
	c.Helper()
	content = c.content(files)
	torrent = c.create(content, "--piece-length", "64KiB")
	first, second := c.seed(c.seeds[0], torrent, content), c.seed(c.seeds[1], torrent, content)
	return content, torrent, func() { first.Kill(); second.Kill() }
}

// prefers downloads new content, and checks in the router that most of it came from one seed.
func (c twoSeeds) prefers(seed int, client lab.Host, files lab.Files, job lab.Job) lab.Event {
	c.Helper()
	content, torrent, stop := c.offer(files)
	defer stop()
	sent := func() (bytes [2]float64) {
		for i, border := range c.borders {
			traffic, err := border.Traffic()
			c.check(err)
			bytes[i] = float64(traffic.Out)
		}
		return bytes
	}
	before := sent()
	job.Source, job.Flags = torrent.Path, slices.Concat(job.Flags, peerFlags(c.seeds[:]...))
	p := c.run(theLab.Hither(), client, job)
	defer p.Kill()
	complete := p.completes(content)
	after := sent()
	share := (after[seed] - before[seed]) / (after[0] + after[1] - before[0] - before[1])
	c.Logf("seed %d sent %.3f of the bytes", seed, share)
	if share < minPreferredShare {
		c.Errorf("that is less than %v", minPreferredShare)
	}
	return complete
}

// whereOutput is a line that hither where prints.
type whereOutput struct {
	Site, Source, Tier string
	Outside            string  `json:"outside_address"`
	Cost               float64 `json:"routing_cost"`
}

func (s scene) where(host lab.Host, args ...string) (w whereOutput) {
	s.Helper()
	process, err := host.Start(theLab.Command(s.TempDir(), append([]string{"where", "--json"}, args...)...))
	s.check(err)
	p := s.adopt(process, "")
	p.exits(0)
	s.check(json.Unmarshal([]byte(p.Stdout.String()), &w))
	return w
}

// serveISP starts hither isp for the home site, and returns its URL.
func (c twoSeeds) serveISP(host lab.Host, flags ...string) string {
	c.Helper()
	args := []string{"isp", "--json", "--listen", host.Addr.String(), "--local", c.home.Prefix.String(), "--network", "as64500"}
	process, err := host.Start(theLab.Command(c.TempDir(), append(args, flags...)...))
	c.check(err)
	c.adopt(process, "").event("listening")
	return "http://" + host.Addr.String()
}

// birdFeedConfig returns the configuration of a router that has routes to the seeds' networks,
// with these preferences.
func birdFeedConfig(router, isp lab.Host, first, second int) string {
	return fmt.Sprintf(`router id %s;
protocol device {}
protocol static {
	ipv4;
	route 10.1.0.0/24 blackhole { bgp_path.prepend(64501); bgp_local_pref = %d; };
	route 10.2.0.0/24 blackhole { bgp_path.prepend(64502); bgp_local_pref = %d; };
}
protocol bgp hither {
	local as 64500;
	neighbor %s as 64500;
	passive;
	ipv4 { import none; export all; next hop self; };
}`, router.Addr.Addr(), first, second, isp.Addr.Addr())
}

func TestDownloadsFollowTheRoutersPreferences(t *testing.T) {
	const peering, transit = 85, 75
	c := newScene(t, lab.BIRD, lab.NFTables).twoSeeds()
	server, router, client := c.host(c.home, 0), c.host(c.home, 0), c.host(c.home, 0)
	bird, err := router.StartBird(c.ctx, c.TempDir(), birdFeedConfig(router, server, peering, transit))
	c.check(err)
	c.Cleanup(bird.Kill)
	url := c.serveISP(server, "--bgp", router.Addr.Addr().String(), "--bgp-as", "64500", "--peering-pref", "80")

	for seed, configure := range []func() error{
		func() error { return nil },
		func() error { return bird.Configure(birdFeedConfig(router, server, transit, peering)) },
	} {
		c.check(configure())
		began := time.Now()
		c.check(lab.Poll(c.ctx, func() bool {
			rated := func(seed int) whereOutput {
				return c.where(client, "--offline", "--isp", url, c.seeds[seed].Addr.Addr().String())
			}
			near, far := rated(seed), rated(1-seed)
			return near.Tier == "ally" && far.Tier == "world" && near.Cost < far.Cost
		}))
		t.Logf("ratings followed in %v", time.Since(began).Round(time.Millisecond))
		complete := c.prefers(seed, client, oneFile(16*mib), lab.Job{Flags: []string{"--isp", url}})
		if complete.Site != "as64500" || complete.BytesByTier["ally"] < complete.BytesByTier["world"] {
			t.Errorf("the client reports %+v", complete)
		}
	}
}

// The client's only flag names a database of addresses. DNS names the ISP's server, and that
// server names the allies.
func TestAlliesOfAServerFoundThroughDNSDependOnTheContent(t *testing.T) {
	c := newScene(t, lab.NFTables).twoSeeds()
	server, client := c.host(c.home, 0), c.host(c.home, 0)
	c.serveISP(server, "--dns-listen", netip.AddrPortFrom(lab.SystemResolver, 53).String(),
		"--sites", c.file("sites.csv", "10.0.53.0/24,as64500/north/turin\n"),
		"--ally", "as64501 type=audio", "--ally", "as64501 type=video up-to=12MB", "--ally", "as64502 type=video over=12MB")
	table := c.file("asn.txt", "10.0.53.0/24\t64999\n10.1.0.0/24\t64501\n10.2.0.0/24\t64502\n")
	job := lab.Job{Discovery: true, Flags: []string{"--geo", table}}
	c.prefers(0, client, lab.Files{"song.flac": 16 * mib}, job)
	c.prefers(0, client, lab.Files{"clip.mkv": 11 * mib}, job)
	if complete := c.prefers(1, client, lab.Files{"film.mkv": 16 * mib}, job); complete.Site != "as64500/north/turin" {
		t.Errorf("the client is in %s", complete.Site)
	}

	for _, step := range []struct {
		flags []string
		want  whereOutput
	}{
		{[]string{"--site", "home"}, whereOutput{Site: "home", Source: "flag"}},
		{nil, whereOutput{Site: "as64500/north/turin", Source: "isp"}},
		{[]string{"--isp", server.Addr.Addr().String() + ":1"}, whereOutput{Site: "as64500/north/turin", Source: "dns"}},
		{[]string{"--isp", "off"}, whereOutput{Site: "as64999", Source: "geo"}},
		{[]string{"--offline"}, whereOutput{Site: "as64999", Source: "geo"}},
	} {
		if got := c.where(client, append(step.flags, "--geo", table)...); got.Site != step.want.Site || got.Source != step.want.Source {
			t.Errorf("with %v: %+v, want %+v", step.flags, got, step.want)
		}
	}
}

func TestWithNoSourceTheShorterRoundTripWins(t *testing.T) {
	c := newScene(t, lab.NFTables).twoSeeds()
	if err := c.sites[0].Delay(30 * time.Millisecond); err != nil {
		t.Skip("needs a tunnel device:", err)
	}
	client := c.host(c.home, 0)
	c.prefers(1, client, oneFile(16*mib), lab.Job{})
}

func TestAHostBehindNATLearnsItsPlaceFromStockPeers(t *testing.T) {
	c := newScene(t, append(lab.Libtorrent.Packages, lab.NFTables)...).twoSeeds()
	c.check(c.home.AddNAT(netip.MustParseAddr("10.1.99.1")))
	client, state := c.host(c.home, 0), c.TempDir()
	content := c.content(oneFile(16 * mib))
	torrent := c.create(content)
	for _, host := range c.seeds {
		c.run(lab.Libtorrent, host, lab.Job{Source: torrent.Path, Dir: content.Dir}).event("complete")
	}
	flags := []string{"--state", state, "--geo", c.file("asn.txt", "10.1.0.0/16\t64501\n10.2.0.0/16\t64502\n")}
	complete := c.get(client, torrent.Path, c.TempDir(), slices.Concat(flags, peerFlags(c.seeds[:]...))...).completes(content)
	if complete.Site != "as64501" || complete.BytesByTier["network"] == 0 {
		t.Errorf("the client reports %+v", complete)
	}
	want := whereOutput{Site: "as64501", Source: "geo", Tier: "network", Outside: "10.1.99.1"}
	if got := c.where(client, append(flags, "--offline")...); got != want {
		t.Errorf("where says %+v, want %+v", got, want)
	}
}

func TestABadServerHoldsUpNoDownload(t *testing.T) {
	for name, handle := range map[string]http.HandlerFunc{
		"silent":  func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
		"failing": func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusInternalServerError) },
		"endless": func(w http.ResponseWriter, _ *http.Request) {
			for range 1 << 20 {
				if _, err := io.WriteString(w, "<p>Welcome to the hotel.</p>"); err != nil {
					return
				}
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			server := httptest.NewServer(handle)
			t.Cleanup(server.Close)
			content, seed := s.content(oneFile(mib)), s.local()
			torrent := s.create(content)
			s.seed(seed, torrent, content)
			p := s.get(s.local(), torrent.Path, s.TempDir(), append(peerFlags(seed), "--isp", server.URL)...)
			p.completes(content)
			p.exits(0)
		})
	}
}
