//go:build unix

package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"hither/e2e/lab"
	"hither/internal/core/diagnosis"
)

const (
	sitesFile  = "/etc/hither/sites.csv"
	configFile = "/etc/hither/config.toml"
	// serviceState and serviceDownloads are the folders of the packaged daemon.
	serviceState     = "/var/lib/hither"
	serviceDownloads = "/var/lib/hither/downloads"
	// noMulticast imitates a network that does not carry multicast. The lab's networks do carry it.
	noMulticast = "HITHER_NO_LSD=true"
)

// mostlyFrom checks that these tiers gave more than half. On a busy machine a mate now and
// then seems to have stalled, and the host then fetches from further away.
func (s scene) mostlyFrom(complete lab.Event, tiers ...string) {
	s.Helper()
	var near int64
	for _, tier := range tiers {
		near += complete.BytesByTier[tier]
	}
	if 2*near <= fetched(complete) {
		s.Errorf("the host in %s fetched %v, want most from %s", complete.Site, complete.BytesByTier, tiers)
	}
}

// printed checks that a block's output has each of these.
func (s scene) printed(out string, want ...string) {
	s.Helper()
	for _, text := range want {
		if !strings.Contains(out, text) {
			s.Errorf("%s is not in\n%s", text, out)
		}
	}
}

// resolverHost adds the host to which programs send DNS queries. Until a resolver runs there, the queries
// are refused at once.
func (g guide) resolverHost(network *lab.Network, files ...string) computer {
	return g.computer(g.site(network, netip.PrefixFrom(lab.SystemResolver, 24).Masked().String()), files...)
}

// awaitSeeding waits until the computer's daemon seeds that many torrents. The flags are those of list.
func (c computer) awaitSeeding(torrents int, flags ...string) {
	c.g.Helper()
	c.g.check(lab.Poll(c.g.ctx, func() bool {
		list, err := c.Start(theLab.Command(c.home, append([]string{"list", "--json"}, flags...)...))
		c.g.check(err)
		defer list.Kill()
		_, err = list.Wait(c.g.ctx)
		return err == nil && strings.Count(list.Stdout.String(), `"state":"seeding"`) == torrents
	}))
}

// serviceSeeds waits until the computer's packaged daemon seeds so many torrents.
func (c computer) serviceSeeds(torrents int) {
	c.g.Helper()
	c.awaitSeeding(torrents, "--state", c.path(serviceState))
}

// A created is what create prints.
type created struct{ InfoHash, Magnet string }

// creates runs a block whose first command is create.
func (c computer) creates(title string) created {
	c.g.Helper()
	first, _, _ := strings.Cut(c.do(title), "\n")
	return decoded[created](c.g.scene, first)
}

// asOld returns the variable by which the guides name a torrent to remove.
func (c created) asOld() string { return "OLD=" + c.InfoHash[:6] }

// The fleet guide has three parts, each with a test of its own. These headings begin the second and the third.
const (
	plainHostsHeading = "\n## On plain hosts\n"
	torrentsHeading   = "\n## With torrents\n"
)

func TestFleetGuideWithTorrents(t *testing.T) {
	g := newScene(t, lab.Curl).guidePart("fleet.md", torrentsHeading, "")
	network := g.network()
	origin := g.computer(g.site(network, "10.8.0.0/24"), sitesFile, configFile)
	zoneA, zoneB := g.site(network, "10.1.0.0/24"), g.site(network, "10.2.0.0/24")
	content := origin.makeContent("/srv/models", lab.Files{"llama/config.json": kib, "llama/weights.bin": 2 * mib})
	share := origin.start("on the seed host")
	link := "LINK=" + share.event("sharing").Magnet

	r := g.computer(zoneA, sitesFile, configFile).start("on one host", link).diagnosis()
	g.finds(r)
	if r.Place.Site != "aws/eu-west-1/a" || r.Place.Source != "sites" || !r.Trackers[0].Answered || r.Peers[0].Answer != diagnosis.Answers {
		t.Errorf("doctor says %+v", r)
	}
	running := []peer{share}
	var hosts []computer
	for _, step := range []struct {
		zone *lab.Site
		tier string
	}{{zoneA, "network"}, {zoneB, "area"}, {zoneA, "pop"}, {zoneB, "pop"}} {
		host := g.computer(step.zone, sitesFile, configFile)
		get, complete := host.fetches(content, "/srv/models", "on every host", link)
		g.mostlyFrom(complete, step.tier)
		running, hosts = append(running, get), append(hosts, host)
	}

	for _, p := range running {
		g.interrupt(p)
	}
	origin.enable("on the seed host, as services")
	second := origin.makeContent("/srv/models", lab.Files{"llama-v2/config.json": kib, "llama-v2/weights.bin": mib})
	release := origin.creates("on the seed host, to release")
	origin.serviceSeeds(1)
	host := hosts[0]
	host.enable("on every host, as a service")
	host.do("on every host, to release", "LINK="+release.Magnet)
	host.serviceSeeds(1)
	g.check(second.Verify(host.path(serviceDownloads)))
	g.printed(host.do("on any host, to see the saving"), fmt.Sprintf(`"crossed_bytes":%d`, second.Size), `"saved":`)
	host.do("on any host, to check health")
	g.printed(host.do("on every host, to delete a version", release.asOld()), `"deleted_files":2`)
}

// These configure the ISP's router before the guide adds to it, and its upstream.
const (
	ispRouter = `
router id 198.51.100.2;
protocol device {}
protocol bgp upstream { local as 64500; neighbor 198.51.100.4 as 64500; passive; ipv4 { import all; export none; }; }
`
	ispUpstream = `
router id 198.51.100.4;
protocol device {}
protocol static {
  ipv4;
  route 203.0.113.0/24 blackhole { bgp_local_pref = 200; bgp_path.prepend(64501); };
  route 192.0.2.0/24 blackhole { bgp_local_pref = 100; bgp_path.prepend(64503); bgp_path.prepend(64502); };
}
protocol bgp {
  local as 64500; neighbor 198.51.100.2 as 64500;
  connect delay time 1; connect retry time 1; error wait time 1, 1;
  ipv4 { import none; export all; next hop self; };
}
`
)

func TestISPGuide(t *testing.T) {
	g := newScene(t, lab.BIRD, lab.Unbound, lab.Curl).guide("isp.md")
	network := g.network()
	core := g.site(network, "198.51.100.0/26")
	router, server, upstream := g.computer(core), g.computer(core, sitesFile, configFile), g.host(core, 0)
	turin := g.site(network, "198.51.100.64/26")
	first, second := g.computer(turin), g.computer(turin)
	resolver, abroad := g.resolverHost(network, sitesFile, configFile), g.host(g.site(network, "192.0.2.0/24"), 0)

	routers := routerScene{scene: g.scene}
	bird := routers.bird(router.Host, ispRouter+router.block("/etc/bird/bird.conf"))
	routers.bird(upstream, ispUpstream)
	g.check(os.MkdirAll(resolver.path("/etc/unbound"), 0o755))
	resolver.do("on the resolver")
	unbound, err := resolver.StartUnbound(g.ctx, g.TempDir(), "server:\n\tlocal-zone: \".\" refuse\n"+resolver.block("/etc/unbound/unbound.conf"))
	g.check(err)
	g.adopt(unbound, "")
	content := g.content(oneFile(2 * mib))
	torrent := g.create(content, "--tracker", "udp://192.0.2.2:6969")
	process, err := abroad.Start(theLab.Command(g.TempDir(), "tracker", "--json"))
	g.check(err)
	g.adopt(process, "").event("listening")
	g.seed(abroad, torrent, content)
	g.check(bird.Await(g.ctx, "show route", "192.0.2.0/24"))
	services := server.enable("on the server, as a service")

	var tiers []string
	if lab.Poll(g.ctx, func() bool { // The server takes a moment to get the routes.
		tiers = nil
		for line := range strings.Lines(first.do("on a customer's line")) {
			tiers = append(tiers, decoded[struct{ Tier string }](g.scene, line).Tier)
		}
		return slices.Equal(tiers, []string{"network", "ally", "world"})
	}) != nil {
		t.Fatalf("the tiers are %s", tiers)
	}

	var complete lab.Event
	for _, customer := range []computer{first, second} {
		customer.copyIn(torrent.Path, "debian.torrent")
		var p peer
		p, complete = customer.fetches(content, "~", "on two lines in Turin", noMulticast)
		g.printed(p.Stdout.String(), `"site":"as64500/north/turin","source":"isp"`, `"site":"as64503","tier":"world"`)
	}
	g.mostlyFrom(complete, "pop", "network") // A peer counts as "network" until DNS has named the PoP.

	g.printed(server.do("on the server, to monitor"), `"status":"ok"`, "hither_isp_source_up", "hither_isp_reload_ok 1")
	g.write(server.path(configFile), []byte(server.block(configFile)+"ally = ['as64503']\n"))
	server.do("on the server, to check a change")
	for _, name := range server.units("on the server, to reload", "reload") {
		g.check(services[name].Signal(syscall.SIGHUP))
	}
	g.check(lab.Poll(g.ctx, func() bool {
		allies := server.shell("curl -fsS http://198.51.100.3:8181/allies")
		allies.exits(0)
		return strings.Contains(allies.Stdout.String(), "as64503")
	}))
}

func TestCampusGuide(t *testing.T) {
	g := newScene(t, append([]lab.Package{lab.Curl}, lab.Aria2.Packages...)...).guide("campus.md")
	network := g.network()
	g.resolverHost(network)
	server := g.computer(g.site(network, "10.20.0.0/24"), sitesFile, configFile)
	library, physics := g.site(network, "10.20.1.0/24"), g.site(network, "10.20.2.0/24")
	abroad := g.host(g.site(network, "192.0.2.0/24"), 0)
	genomes := g.content(oneFile(2 * mib))
	published := genomes.Path() + ".torrent"
	seed, _ := g.share(abroad, genomes, "--tracker-listen", "192.0.2.2:6969", "--out", published)

	server.enable("on the server, as services")
	server.copyIn(published, "genomes.torrent")
	server.do("on the server, to keep a torrent")
	server.serviceSeeds(1)
	seed.Kill()

	for _, tier := range []string{"network", "area"} {
		host := g.computer(library, sitesFile, configFile)
		host.copyIn(published, "genomes.torrent")
		p, complete := host.fetches(genomes, "~", "on any host", noMulticast)
		g.printed(p.Stdout.String(), `"site":"campus/library","source":"sites"`, `"address":"10.20.0.2:6881","via":"tracker","answer":"answers"`)
		g.mostlyFrom(complete, tier)
	}

	lectures := server.makeContent("/srv/courses", lab.Files{"lectures/1.mp4": 300 * kib, "lectures/2.mp4": 200 * kib})
	course := server.creates("on the server, to publish")
	server.serviceSeeds(2)
	laptop := g.computer(physics)
	laptop.copyIn(server.path("lectures.torrent"), "lectures.torrent")
	g.check(os.Mkdir(laptop.path(".aria2"), 0o755))
	g.write(laptop.path(".aria2/aria2.conf"), []byte("enable-dht=false\nenable-dht6=false\nbt-enable-lpd=false\nbt-tracker-interval=2\n"))
	laptop.do("on a student's laptop")
	g.check(lectures.Verify(laptop.home))

	g.printed(server.do("on the server, to monitor"), `"bytes_by_tier":{`, `"uploaded_bytes":`, `"status":"ok"`)
	server.do("on the server, before a change", course.asOld())
	g.check(lectures.Verify(server.path("/srv/courses")))
	server.do("on the server, to publish")
	server.serviceSeeds(2)
}

func TestHomeGuide(t *testing.T) {
	g := newScene(t, lab.NFTables, lab.MiniUPnPd).guide("home.md")
	network := g.network()
	g.resolverHost(network)
	home, world := g.site(network, "192.168.1.0/24"), g.site(network, "11.0.0.0/24")
	nas, laptop, abroad, friend := g.computer(home), g.computer(home), g.host(world, 0), g.computer(world)
	mapper, err := home.StartMapper(g.ctx, g.TempDir(), world, mappingProtocols["UPnP"])
	g.check(err)
	g.adopt(mapper, "")
	debian := g.content(oneFile(mib))
	published := debian.Path() + ".torrent"
	daemon := nas.start("on the NAS, in a terminal")
	daemon.event("listening")

	// No outside peer knows of the NAS yet, so none can have connected to it.
	outside := netip.AddrPortFrom(world.Gateway(), nas.Addr.Port()).String()
	if port := nas.start("on the NAS, to check").diagnosis().Port; port.Verdict != diagnosis.Mapped || !strings.Contains(port.Why, outside) {
		t.Errorf("at first the port is %+v", port)
	}

	seed, _ := g.share(abroad, debian, "--tracker-listen", "11.0.0.2:6969", "--out", published)
	nas.copyIn(published, "debian.torrent")
	g.printed(nas.do("on the NAS, to add a torrent"), `"name":"data.bin"`, "http://127.0.0.1:6880/#token=")
	nas.awaitSeeding(1)
	g.check(debian.Verify(nas.path("~/downloads")))
	seed.Kill()

	laptop.copyIn(published, "debian.torrent")
	if _, complete := laptop.fetches(debian, "~", "on the laptop"); complete.BytesByTier["network"] != debian.Size {
		t.Errorf("the laptop fetched %v", complete.BytesByTier)
	}

	photos := nas.makeContent("~/downloads", lab.Files{"photos/1.jpg": 100 * kib, "photos/2.jpg": 70 * kib})
	shared := nas.creates("on the NAS, to share")
	nas.awaitSeeding(2)
	friend.copyIn(nas.path("photos.torrent"), "photos.torrent")
	friend.fetches(photos, "~", "on your friend's computer", "NAS="+outside)
	if port := nas.start("on the NAS, to check").diagnosis().Port; port.Verdict != diagnosis.Reachable {
		t.Errorf("after the friend's call the port is %+v", port)
	}

	g.write(nas.path("~/downloads/photos/3.jpg"), []byte("a new photo"))
	g.printed(nas.do("on the NAS, after a change", shared.asOld()), `"event":"removed"`, `"event":"created"`)
	nas.awaitSeeding(2)

	// The only seed has gone, so the service can seed only if it uses the file that was moved.
	g.interrupt(daemon)
	g.check(os.MkdirAll(filepath.Dir(nas.path(configFile)), 0o755))
	g.write(nas.path(configFile), []byte("upload-limit = '20Mbit'\n"))
	nas.enable("on the NAS, as a service")
	g.check(os.Rename(nas.path("~/downloads/data.bin"), nas.path(serviceDownloads+"/data.bin")))
	nas.do("on the NAS, to use the service")
	nas.serviceSeeds(1)
}
