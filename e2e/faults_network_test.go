//go:build unix

package e2e

import (
	"fmt"
	"strconv"
	"syscall"
	"testing"

	"hither/e2e/lab"
	"hither/internal/api/native"
	"hither/internal/daemon/model"
)

// A crossSiteDownload is an origin in one site and downloaders in another. The origin's uplink
// is so slow that no download ends until the test lifts the limit, so a fault always comes in
// the middle of one.
type crossSiteDownload struct {
	partialDownload
	network *lab.Network
	home    *lab.Site
	// It is in the origin's site.
	tracker lab.Host
}

// newCrossSiteDownload builds the network and the torrent, and starts no program. If scheme is
// not empty, the torrent names the tracker.
func newCrossSiteDownload(t *testing.T, scheme string) crossSiteDownload {
	s := newScene(t, lab.NFTables)
	d := crossSiteDownload{partialDownload: partialDownload{scene: s, content: s.content(oneFile(4 * mib)), dir: s.TempDir()}, network: s.network()}
	abroad := s.site(d.network, "10.0.1.0/24")
	d.origin, d.tracker, d.home = s.host(abroad, 0.25), s.host(abroad, 0), s.site(d.network, "10.0.2.0/24")
	flags := []string{"--piece-length", strconv.Itoa(stagedPiece)}
	if scheme != "" {
		flags = append(flags, "--tracker", d.tracker.AnnounceURL(scheme))
	}
	d.original, d.torrent = s.read(d.content.Path()), s.create(d.content, flags...)
	return d
}

// begin starts a download in the home site, and waits for its first piece.
func (d crossSiteDownload) begin(host lab.Host, flags ...string) peer {
	d.Helper()
	get := d.get(host, d.torrent.Path, d.dir, flags...)
	d.check(lab.Poll(d.ctx, func() bool { return d.saved() > 0 }))
	return get
}

func (d crossSiteDownload) liftUplinkLimit() {
	d.check(d.origin.Configure("tc qdisc del dev eth0 root"))
}

func (d crossSiteDownload) lose(percent int) lab.Loss {
	d.Helper()
	loss, err := d.network.AddLoss(d.home.Prefix, percent)
	d.check(err)
	return loss
}

// dropped returns the bytes that were lost on their way into the home site.
func (d crossSiteDownload) dropped(loss lab.Loss) int64 {
	d.Helper()
	traffic, err := loss.Dropped()
	d.check(err)
	return traffic.In
}

func (d crossSiteDownload) startTracker() peer {
	d.Helper()
	return d.serveTracker(d.tracker)
}

func TestFaultASiteIsCutOffUntilItStalls(t *testing.T) {
	d := newCrossSiteDownload(t, "")
	d.seed(d.origin, d.torrent, d.content)
	host := d.host(d.home, 0)
	first := d.begin(host, append(peerFlags(d.origin), "--seed")...)
	loss := d.lose(100)
	second := d.get(d.host(d.home, 0), d.torrent.Path, d.TempDir(), peerFlags(host, d.origin)...)
	first.awaitStderr("stalled: ")
	if d.dropped(loss) == 0 {
		t.Fatal("no packet was dropped")
	}
	d.liftUplinkLimit()
	d.check(loss.End())
	first.completes(d.content)
	second.completes(d.content)
}

// The downloader is left with a connection whose other end no longer exists, and must find
// that out for itself. A second host with the same addresses stands in for the restarted one.
func TestFaultTheSeedsHostRestartsBehindAPartition(t *testing.T) {
	d := newCrossSiteDownload(t, "")
	const sameMAC = "ip link set eth0 address 02:00:00:00:00:01"
	d.check(d.origin.Configure(sameMAC))
	seed := d.seed(d.origin, d.torrent, d.content)
	get := d.begin(d.host(d.home, 0), append(peerFlags(d.origin), "--verbose")...)
	loss := d.lose(100)
	d.check(lab.Poll(d.ctx, func() bool { return d.dropped(loss) > 0 }))

	restarted := d.tracker
	restarted.Addr = d.origin.Addr
	d.check(d.origin.Configure("ip link set eth0 down"))
	seed.Kill()
	d.check(restarted.Configure(sameMAC))
	d.check(restarted.Configure(fmt.Sprintf("ip address add %s/24 dev eth0", restarted.Addr.Addr())))
	d.seed(restarted, d.torrent, d.content)
	d.check(loss.End())
	get.awaitStderr("disconnected (peer " + d.origin.Addr.String())
	get.completes(d.content)
}

func TestFaultFivePercentOfPacketsAreLost(t *testing.T) {
	t.Parallel()
	for _, scheme := range trackerSchemes {
		t.Run(scheme, func(t *testing.T) {
			d := newCrossSiteDownload(t, scheme)
			d.liftUplinkLimit()
			// Without this, the router would see 64 KiB as one packet.
			d.check(d.origin.Configure("ip link set eth0 gso_max_segs 1"))
			d.startTracker()
			d.seed(d.origin, d.torrent, d.content)
			loss := d.lose(5)
			var mates []peer
			for range 2 {
				mates = append(mates, d.get(d.host(d.home, 0), d.torrent.Magnet(), d.TempDir(), "--seed"))
			}
			for _, mate := range mates {
				mate.completes(d.content)
			}
			if dropped := d.dropped(loss); dropped < d.content.Size/50 {
				t.Errorf("only %d bytes were dropped", dropped)
			}
		})
	}
}

// A frozen tracker still accepts connections, so it could hold up the last announce.
func TestFaultTheTrackerDiesDuringADownload(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		scheme string
		signal syscall.Signal
	}{"killed": {"udp", syscall.SIGKILL}, "frozen": {"http", syscall.SIGSTOP}} {
		t.Run(name, func(t *testing.T) {
			d := newCrossSiteDownload(t, c.scheme)
			tracker := d.startTracker()
			d.seed(d.origin, d.torrent, d.content)
			get := d.begin(d.host(d.home, 0))
			d.check(tracker.Signal(c.signal))
			if get.Stdout.String() != "" {
				t.Fatal("the download ended before the tracker")
			}
			d.liftUplinkLimit()
			get.completes(d.content)
			get.exits(0)
		})
	}
}

func TestFaultTheTrackerComesLate(t *testing.T) {
	s := newScene(t)
	content, tracker := s.content(album), s.local()
	url := tracker.AnnounceURL("http")
	torrent := s.create(content, "--tracker", url)
	origin, fetcher := s.daemon(), s.daemon()
	origin.do("add", torrent.Path, "--dir", content.Dir)
	fetcher.do("add", torrent.Magnet())
	for _, d := range []*daemon{origin, fetcher} {
		d.awaitDetail(torrent, "missed the tracker", func(t model.Detail) bool { return len(t.Trackers) == 1 && t.Trackers[0].Error != "" })
	}
	s.command("tracker", "--listen", tracker.Addr.String())
	fetcher.awaitStates(model.Seeding)
	s.check(content.Verify(fetcher.dir))
}

func (d *daemon) awaitDetail(torrent lab.Torrent, what string, done func(model.Detail) bool) (detail model.Detail) {
	d.s.Helper()
	d.await(what, func([]model.Torrent) bool {
		var err error
		detail, err = native.Get[model.Detail](d.s.ctx, d.api, "/torrents/"+torrent.InfoHash)
		d.s.check(err)
		return done(detail)
	})
	return detail
}
