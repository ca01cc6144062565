//go:build unix

package e2e

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"hither/e2e/lab"
	"hither/internal/daemon/model"
)

var pictures = flag.String("pictures", "", "save pictures of the dashboard in this `folder`; its dashboard.png is the one in docs/pictures")

// In fleetSites, a higher second byte of the address means a site further from zone a.
const fleetSites = `127.1.0.0/16,fleet/eu-west/a
127.2.0.0/16,fleet/eu-west/b
127.3.0.0/16,fleet/us-east/a
127.4.0.0/16,origin
`

// TestPictures takes screenshots of real downloads from peers in four tiers:
//
//	go test ./e2e -run TestPictures -pictures /tmp
func TestPictures(t *testing.T) {
	if *pictures == "" {
		t.Skip("runs only with -pictures")
	}
	s := newScene(t, lab.Chromium)
	sites := []string{"--sites", s.file("sites.csv", fleetSites)}
	start := func(ip string, flags ...string) *daemon {
		d := &daemon{peer: peer{s: s, dir: s.TempDir()}, host: s.localAt(ip), state: s.TempDir(), flags: slices.Concat(sites, flags)}
		d.start()
		return d
	}
	shards := lab.Files{"speech-model-v3/config.json": 2 * kib, "speech-model-v3/README.md": 9 * kib}
	for i := range 8 {
		shards[fmt.Sprintf("speech-model-v3/shard-%d.safetensors", i)] = 24 * mib
	}
	weights, image := s.content(shards), s.content(lab.Files{"base-image-2026.12.qcow2": 18 * mib})
	tiles := s.content(lab.Files{"map-tiles-europe.mbtiles": 6 * mib})
	torrents := []lab.Torrent{s.create(weights, "--piece-length", "256KiB"), s.create(image), s.create(tiles)}

	// Each peer has only some shards, or the nearest would be asked for them all.
	var hosts []lab.Host
	for _, p := range []struct{ ip, limit, files string }{
		{"127.1.0.11", "1.3MB", "shard-[01]*"},
		{"127.1.0.12", "1MB", "shard-[23]*"},
		{"127.2.0.21", "1.3MB", "shard-[45]*"},
		{"127.3.0.31", "700kB", "shard-6*"},
		{"127.4.0.41", "500kB", "*"},
	} {
		d := start(p.ip)
		d.do("add", torrents[0].Path, "--dir", s.linkTo(weights, p.files), "--only", p.files)
		d.do("set", torrents[0].InfoHash, "upload-limit="+p.limit)
		if len(hosts) == 0 {
			d.do("add", torrents[1].Path, "--dir", image.Dir)
		}
		d.await("checked", func(list []model.Torrent) bool {
			return !slices.ContainsFunc(list, func(t model.Torrent) bool { return t.State == model.Checking || t.State == model.Queued })
		})
		hosts = append(hosts, d.host)
	}

	d := start("127.1.0.1")
	b := d.dashboard()
	b.savePicture("empty", desktop)
	d.do("set", "price=0.09", "price-area=0.01", "price-network=0.02")
	d.do(append([]string{"add", torrents[1].Path}, peerFlags(hosts[0])...)...)
	d.awaitStates(model.Seeding)
	// The chart is scaled to its highest rate, which that fast download must not set.
	d.await("idle", func(list []model.Torrent) bool { return list[0].DownRate == 0 })
	b.visit(d.api.Base)
	d.do(append([]string{"add", torrents[0].Path}, peerFlags(hosts...)...)...)
	d.do("set", torrents[0].InfoHash, "position=1")
	d.do("add", torrents[2].Path, "--paused")
	d.do("add", "magnet:?dn=crawl-2026-11&xt=urn:btih:"+strings.Repeat("5e", 20))
	b.awaitText(".torrent", "speech-model")
	b.click(".torrent a")
	d.await("half done", func(list []model.Torrent) bool { return list[0].Progress > 0.35 })
	b.awaitText("#peers th", "")
	b.savePicture("dashboard", desktop)
	b.savePicture("dark", lab.Screen{Width: desktop.Width, Height: desktop.Height, Dark: true, ReducedMotion: true})
	tall := lab.Screen{Width: 390, Height: 1300, Phone: true, ReducedMotion: true}
	b.savePicture("phone-torrent", tall)
	b.click("[value=files]")
	b.awaitText(".file", "")
	tall.Dark = true
	b.savePicture("phone-files", tall)
	b.click("#detail .close")
	b.savePicture("phone", tall)
	b.click("#open-add")
	b.savePicture("add", desktop)
	b.hasNoErrors()
}

// savePicture takes a screenshot on the given screen, if -pictures asks for them.
func (b tab) savePicture(name string, screen lab.Screen) {
	if *pictures == "" {
		return
	}
	b.s.check(b.SetScreen(screen))
	// The page redraws its chart in the frame after it has been resized.
	b.eval("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(() => requestAnimationFrame(done))))")
	picture, err := b.Screenshot()
	b.s.check(err)
	b.s.write(filepath.Join(*pictures, name+".png"), picture)
}

// linkTo returns a folder that has those of the content's files that match a pattern.
func (s scene) linkTo(content lab.Content, pattern string) string {
	s.Helper()
	dir := s.TempDir()
	s.check(os.Mkdir(filepath.Join(dir, content.Name), 0o755))
	paths, err := filepath.Glob(filepath.Join(content.Path(), pattern))
	s.check(err)
	for _, path := range paths {
		s.check(os.Link(path, filepath.Join(dir, content.Name, filepath.Base(path))))
	}
	return dir
}
