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

// A divide is two sites. The origin's uplink is so slow that no download ends until
// the test widens it, so a fault always comes in the middle of one.
type divide struct {
	staging
	network *lab.Network
	home    *lab.Site
	tracker lab.Host // beside the origin
}

// newDivide starts nothing. With a scheme, the torrent names the tracker.
func newDivide(t *testing.T, scheme string) divide {
	s := newScene(t, lab.NFTables)
	d := divide{staging: staging{scene: s, content: s.content(oneFile(4 * mib)), dir: s.TempDir()}, network: s.network()}
	abroad := s.site(d.network, "10.0.1.0/24")
	d.origin, d.tracker, d.home = s.host(abroad, 0.25), s.host(abroad, 0), s.site(d.network, "10.0.2.0/24")
	flags := []string{"--piece-length", strconv.Itoa(stagedPiece)}
	if scheme != "" {
		flags = append(flags, "--tracker", d.tracker.AnnounceURL(scheme))
	}
	d.original, d.torrent = s.read(d.content.Path()), s.create(d.content, flags...)
	return d
}

// begin starts a download at home, and waits for its first piece.
func (d divide) begin(host lab.Host, flags ...string) peer {
	d.Helper()
	get := d.get(host, d.torrent.Path, d.dir, flags...)
	d.check(lab.Poll(d.ctx, func() bool { return d.saved() > 0 }))
	return get
}

func (d divide) widen() { d.check(d.origin.Configure("tc qdisc del dev eth0 root")) }

func (d divide) lose(percent int) lab.Loss {
	d.Helper()
	loss, err := d.network.Lose(d.home.Prefix, percent)
	d.check(err)
	return loss
}

// dropped returns the bytes that were lost on their way home.
func (d divide) dropped(loss lab.Loss) int64 {
	d.Helper()
	traffic, err := loss.Dropped()
	d.check(err)
	return traffic.In
}

func (d divide) startTracker() peer {
	d.Helper()
	process, err := d.tracker.Start(theLab.Command(d.TempDir(), "tracker", "--json", "--listen", d.tracker.Addr.String()))
	d.check(err)
	p := d.adopt(process, "")
	p.event("listening")
	return p
}

func TestFaultASiteIsCutOffUntilItStalls(t *testing.T) {
	d := newDivide(t, "")
	d.seed(d.origin, d.torrent, d.content)
	host := d.host(d.home, 0)
	first := d.begin(host, append(dial(d.origin), "--seed")...)
	loss := d.lose(100)
	second := d.get(d.host(d.home, 0), d.torrent.Path, d.TempDir(), dial(host, d.origin)...)
	first.says("stalled: ")
	if d.dropped(loss) == 0 {
		t.Fatal("no packet was dropped")
	}
	d.widen()
	d.check(loss.Heal())
	first.completes(d.content)
	second.completes(d.content)
}

// The downloader is left with a connection whose other end no longer exists, and must
// find that out for itself. A second host plays the first one after its restart.
func TestFaultTheSeedsHostRestartsBehindAPartition(t *testing.T) {
	d := newDivide(t, "")
	const sameCard = "ip link set eth0 address 02:00:00:00:00:01"
	d.check(d.origin.Configure(sameCard))
	seed := d.seed(d.origin, d.torrent, d.content)
	get := d.begin(d.host(d.home, 0), append(dial(d.origin), "--verbose")...)
	loss := d.lose(100)
	d.check(lab.Poll(d.ctx, func() bool { return d.dropped(loss) > 0 }))

	restarted := d.tracker
	restarted.Addr = d.origin.Addr
	d.check(d.origin.Configure("ip link set eth0 down"))
	seed.Kill()
	d.check(restarted.Configure(sameCard))
	d.check(restarted.Configure(fmt.Sprintf("ip address add %s/24 dev eth0", restarted.Addr.Addr())))
	d.seed(restarted, d.torrent, d.content)
	d.check(loss.Heal())
	get.says("disconnected (peer " + d.origin.Addr.String())
	get.completes(d.content)
}

func TestFaultFivePercentOfPacketsAreLost(t *testing.T) {
	t.Parallel()
	for _, scheme := range trackerSchemes {
		t.Run(scheme, func(t *testing.T) {
			d := newDivide(t, scheme)
			d.widen()
			d.check(d.origin.Configure("ip link set eth0 gso_max_segs 1")) // or the router would see 64 KiB as one packet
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

// A frozen tracker takes calls, and so could hold up the last announce.
func TestFaultTheTrackerDiesDuringADownload(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		scheme string
		signal syscall.Signal
	}{"killed": {"udp", syscall.SIGKILL}, "frozen": {"http", syscall.SIGSTOP}} {
		t.Run(name, func(t *testing.T) {
			d := newDivide(t, c.scheme)
			tracker := d.startTracker()
			d.seed(d.origin, d.torrent, d.content)
			get := d.begin(d.host(d.home, 0))
			d.check(tracker.Signal(c.signal))
			if get.Stdout.String() != "" {
				t.Fatal("the download ended before the tracker")
			}
			d.widen()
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
	fetcher.reaches(model.Seeding)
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
