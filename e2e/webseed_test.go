//go:build unix

package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"hither/e2e/lab"
)

const (
	webSites, webHosts = 3, 6
	// webCopies is the most that may enter a site from a web seed and other sites together.
	webCopies = 1.25
)

// A webServer is an nginx that belongs to a test.
type webServer struct {
	*lab.Nginx
	s scene
}

func (s scene) nginx(host lab.Host, root, directives string) webServer {
	s.Helper()
	server, err := host.StartNginx(s.ctx, s.TempDir(), root, directives)
	s.check(err)
	s.adopt(server.Process, root)
	return webServer{server, s}
}

func (w webServer) requests() []lab.Request {
	w.s.Helper()
	requests, err := w.Requests()
	w.s.check(err)
	return requests
}

// sent returns the bytes of content that went to hosts within a prefix.
func (w webServer) sent(to string) (bytes int64) {
	w.s.Helper()
	for _, request := range w.requests() {
		if request.Status < 300 && netip.MustParsePrefix(to).Contains(request.From) {
			bytes += request.Bytes
		}
	}
	return bytes
}

// downloadTogether starts all hosts at once, and waits until they have the content.
func (s scene) downloadTogether(hosts []lab.Host, torrent lab.Torrent, content lab.Content, flags ...string) (done []lab.Event) {
	s.Helper()
	var peers []peer
	for _, host := range hosts {
		peers = append(peers, s.run(theLab.Hither(), host, lab.Job{Source: torrent.Path, Flags: flags}))
	}
	for _, p := range peers {
		p.event("complete")
	}
	for _, p := range peers {
		done = append(done, p.completes(content))
	}
	last := slices.MaxFunc(done, func(a, b lab.Event) int { return a.At.Compare(b.At) })
	s.Logf("the last host was done after %.1f s", last.At.Sub(peers[0].Started).Seconds())
	return done
}

type webScenario struct {
	size           int64
	origin, uplink lab.Mbit
	directives     string
	maxCopies      float64 // This many copies may enter a site.
	long           bool    // It takes too long to run by default.
}

func (s scene) webSwarm(c webScenario) {
	network, content := s.network(), s.content(oneFile(c.size))
	outside := s.site(network, "10.0.9.0/24")
	origin, tracker := s.host(outside, c.origin), s.host(outside, 0)
	var sites [webSites]*lab.Site
	var borders [webSites]lab.Border
	var rows strings.Builder
	rows.WriteString("prefix,site\n")
	for i := range sites {
		prefix := netip.MustParsePrefix(fmt.Sprintf("10.0.%d.0/24", i+1))
		fmt.Fprintf(&rows, "%s,site%d\n", prefix, i)
		var err error
		sites[i], err = network.AddSite(prefix, 0)
		s.check(err)
		borders[i], err = network.AddBorder(prefix)
		s.check(err)
	}
	var hosts []lab.Host
	for i := range webSites * webHosts {
		hosts = append(hosts, s.host(sites[i%webSites], c.uplink))
	}
	torrent := s.create(content, "--web-seed", origin.URL(), "--tracker", tracker.AnnounceURL("http"))
	server := s.nginx(origin, content.Dir, c.directives)
	s.startTracker(tracker, torrent)
	s.downloadTogether(hosts, torrent, content, "--sites", s.file("sites.csv", rows.String()))

	var copies []float64
	for _, border := range borders {
		traffic, err := border.Traffic()
		s.check(err)
		copies = append(copies, float64(traffic.In)/float64(content.Size))
	}
	s.Logf("copies that entered each site: %.2f; nginx sent %.2f in %d requests", copies, float64(server.sent("10.0.0.0/8"))/float64(content.Size), len(server.requests()))
	if slices.Min(copies) < 1 || slices.Max(copies) > c.maxCopies {
		s.Errorf("%.2f copies entered the sites, want 1 to %v each", copies, c.maxCopies)
	}
}

func TestAWebSeedEntersEachSiteAboutOnce(t *testing.T) {
	for name, c := range map[string]webScenario{
		"unshaped":         {size: 16 * mib, maxCopies: webCopies},
		"shaped":           {size: 16 * mib, origin: 100, uplink: 100, maxCopies: webCopies},
		"no ranges":        {size: 16 * mib, origin: 200, directives: "max_ranges 0;", maxCopies: 2},
		"large":            {size: 128 * mib, maxCopies: webCopies, long: true},
		"large and shaped": {size: 128 * mib, origin: 200, uplink: 200, maxCopies: webCopies, long: true},
		"slow uplinks":     {size: 16 * mib, origin: 40, uplink: 20, maxCopies: webCopies, long: true},
	} {
		t.Run(name, func(t *testing.T) {
			if c.long && os.Getenv("LAB_LONG") == "" {
				t.Skip("runs only with LAB_LONG=1")
			}
			newBusyScene(t, swarmLoad, lab.NginxLight, lab.NFTables, lab.OpenTracker).webSwarm(c)
		})
	}
}

func TestAWebSeedOnLoopbackIsNoMate(t *testing.T) {
	const sites = "127.0.1.0/24,berlin\n127.0.2.0/24,lagos\n127.0.3.0/24,lima\n"
	for name, c := range map[string]struct{ ip, host, rows string }{
		"unlisted":    {"127.0.0.1", "127.0.0.1", sites},
		"listed":      {"127.0.0.1", "localhost", sites + "127.0.0.0/24,origin\n"},
		"in a site":   {"127.0.1.99", "127.0.1.99", sites},
		"in a subnet": {"127.0.1.99", "127.0.1.99", ""},
	} {
		t.Run(name, func(t *testing.T) {
			s := newBusyScene(t, swarmLoad, lab.NginxLight)
			content, origin, tracker := s.content(oneFile(16*mib)), s.localAt(c.ip), s.local()
			torrent := s.create(content, "--web-seed", strings.Replace(origin.URL(), c.ip, c.host, 1), "--tracker", tracker.AnnounceURL("http"))
			server := s.nginx(origin, content.Dir, "")
			s.serveTracker(tracker)
			var hosts []lab.Host
			for i := range webSites * webHosts {
				hosts = append(hosts, s.localAt(fmt.Sprintf("127.0.%d.%d", 1+i%webSites, 1+i)))
			}
			var flags []string
			if c.rows != "" {
				flags = []string{"--sites", s.file("sites.csv", c.rows)}
			}
			var far [webSites]int64
			for i, done := range s.downloadTogether(hosts, torrent, content, flags...) {
				far[i%webSites] += done.BytesByTier["world"]
			}
			for site := range webSites {
				sent := float64(server.sent(fmt.Sprintf("127.0.%d.0/24", 1+site))) / float64(content.Size)
				entered := float64(far[site]) / float64(content.Size)
				s.Logf("site %d: %.2f copies from nginx, and %.2f from afar", site, sent, entered)
				if near := name == "in a site" && site == 0; sent > webCopies || entered > webCopies || entered < 1 && !near {
					s.Errorf("site %d took %.2f copies from nginx and %.2f from afar, want about one", site, sent, entered)
				}
			}
		})
	}
}
