//go:build unix

package e2e

import (
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"hither/e2e/lab"
	"hither/e2e/opennap"
)

// A flashCrowd is a crowd of stock clients behind a shield that has stepped in. opentracker
// and a seed are beyond the shield.
type flashCrowd struct {
	scene
	inside        *lab.Site
	content       lab.Content
	torrent       lab.Torrent
	shieldProcess peer
	clients       []peer
	// demand counts the crowd's announces, and load counts those that reach the tracker.
	demand, load func() int
}

func newFlashCrowd(t *testing.T, size int64) *flashCrowd {
	s := newScene(t, slices.Concat(lab.Aria2.Packages, lab.Libtorrent.Packages, []lab.Package{lab.OpenTracker, lab.NFTables})...)
	network := s.network()
	inside, outside := s.site(network, "10.0.1.0/24"), s.site(network, "10.0.2.0/24")
	f, trackerHost := &flashCrowd{scene: s, inside: inside, content: s.content(oneFile(size))}, s.host(outside, 0)
	f.torrent = s.create(f.content, "--tracker", trackerHost.AnnounceURL("http"))
	tracker := s.startTracker(trackerHost, f.torrent)
	s.run(lab.Libtorrent, s.host(outside, 0), lab.Job{Source: f.torrent.Path, Dir: f.content.Dir})
	s.check(tracker.AwaitSeed(s.ctx))
	counter := func(at lab.Host) func() int {
		dials, err := at.CountDials(inside.Prefix, trackerHost.Addr)
		s.check(err)
		return func() int { return s.packets(dials) }
	}
	f.demand, f.load = counter(inside.Router()), counter(trackerHost)
	f.shieldProcess = s.shield(inside, shortHold...)
	for range 8 {
		f.join(lab.Aria2Eager)
	}
	f.shieldProcess.awaitStderr("stepping in for http " + trackerHost.Addr.String())
	s.waitUntil("traffic is redirected", f.redirects)
	return f
}

func (f *flashCrowd) redirects() bool {
	return strings.Contains(f.output(f.inside.Router(), "nft list ruleset"), "expires")
}

func (f *flashCrowd) join(client lab.Client) {
	f.clients = append(f.clients, f.run(client, f.host(f.inside, 0), lab.Job{Source: f.torrent.Path}))
}

func (f *flashCrowd) awaitCount(what string, count func() int, want int) {
	f.Helper()
	f.eventually(func() error {
		if got := count(); got < want {
			return fmt.Errorf("there were %d %s, want %d", got, what, want)
		}
		return nil
	})
}

func (f *flashCrowd) allComplete() {
	f.Helper()
	for _, client := range f.clients {
		client.completes(f.content)
	}
}

func TestTheShieldAbsorbsAFlashCrowd(t *testing.T) {
	f := newFlashCrowd(t, 256*kib)
	load, demand := f.load(), f.demand()
	// This client gets its peers only from the shield.
	f.join(lab.Libtorrent)
	f.allComplete()
	f.awaitCount("announces of the crowd", f.demand, demand+60)
	demand, load = f.demand()-demand, f.load()-load
	t.Logf("the tracker got %d of %d announces", load, demand)
	if load*10 > demand {
		t.Error("that is more than a tenth")
	}
	if strings.Contains(f.shieldProcess.Stderr.String(), "stepping out") {
		t.Error("the shield left before the crowd")
	}
	for _, client := range f.clients {
		client.Kill()
	}
	f.shieldProcess.awaitStderr("stepping out for http")
	f.eventually(func() error {
		if strings.Contains(f.output(f.inside.Router(), "nft list tables"), "hither") {
			return errors.New("the shield's table is still there")
		}
		return nil
	})
}

func TestKillingTheShieldLosesNoDownload(t *testing.T) {
	f := newFlashCrowd(t, 2*mib)
	f.shieldProcess.Kill()
	if strings.Contains(f.clients[len(f.clients)-1].Stdout.String(), "complete") {
		t.Log("the crowd had finished, so only the late client tells")
	}
	load := f.load()
	// This client gets its peers only from the tracker.
	f.join(lab.Aria2)
	f.allComplete()
	f.awaitCount("announces at the tracker", f.load, load+len(f.clients))
}

func TestTheShieldServesAStockClientOverUDP(t *testing.T) {
	s := newScene(t, slices.Concat(lab.Libtorrent.Packages, needsTracker)...)
	network, content := s.network(), s.content(oneFile(256*kib))
	inside, outside := s.site(network, "10.0.1.0/24"), s.site(network, "10.0.2.0/24")
	trackerHost, crowd, client := s.host(outside, 0), s.host(inside, 0), s.host(inside, 0)
	torrent := s.create(content, "--tracker", trackerHost.AnnounceURL("udp"))
	tracker := s.startTracker(trackerHost, torrent)
	s.seed(s.host(outside, 0), torrent, content)
	s.check(tracker.AwaitSeed(s.ctx))
	monitor := inside.Router().Addr.String()
	s.shield(inside, slices.Concat(longHold, []string{"--monitor", monitor})...)
	a, request := s.trackerClient(crowd, trackerHost, "udp"), firstAnnounce(1)
	_, err := hex.Decode(request.InfoHash[:], []byte(torrent.InfoHash))
	s.check(err)
	// opentracker's interval is about 30 minutes.
	s.waitUntil("the shield answers", func() bool { return a.announce(request).Interval <= 5*time.Minute })
	passed := func() string { return passedThrough.FindString(s.fetch(crowd, "http://"+monitor+"/metrics")) }
	before := passed()
	s.run(lab.Libtorrent, client, lab.Job{Source: torrent.Path}).completes(content)
	if peers, after := a.announce(request).Peers, passed(); len(peers) < 2 || peers[0] != client.Addr || after != before {
		t.Errorf("got %v, want %s first; requests that passed through went from %q to %q", peers, client.Addr, before, after)
	}
}

var passedThrough = regexp.MustCompile(`result="passed"} \d+`)

func TestThePapersOpenNapExperiment(t *testing.T) {
	s := newScene(t, lab.IPRoute)
	s.needNamespaces()
	o, err := opennap.Experiment{Ramp: 1500 * time.Millisecond, After: 10 * time.Second, Stay: 1, Stayers: 2, Seed: 1}.Run(s.ctx, theLab, t.TempDir())
	// Run fails if any connection broke.
	s.check(err)
	var asked, arrived, onOldConnections int
	for _, q := range o.Queries {
		if q.Shielded {
			asked++
		}
		if q.Shielded && q.LoggedIn.Before(o.SteppedIn) && q.At.After(o.SteppedIn) {
			onOldConnections++
		}
	}
	for _, a := range o.Arrivals {
		if o.Behind.Contains(a.From) {
			arrived++
		}
	}
	t.Logf("%d of %d searches reached the server; results were %.3f of its own", arrived, asked, o.ResultShare())
	if arrived >= asked || onOldConnections == 0 || o.ResultShare() < 0.95 {
		t.Errorf("want fewer, with 0.95 of the results, and some of %d on connections that are older than the shield", onOldConnections)
	}
}

func TestTheOpenNapService(t *testing.T) {
	s := newScene(t, lab.NFTables)
	network := s.network()
	inside, outside := s.site(network, "10.0.1.0/24"), s.site(network, "10.0.2.0/24")
	home, far := s.host(inside, 0), s.host(outside, 0)
	listener, err := far.Listen()
	s.check(err)
	server := opennap.Serve(listener, 0)
	defer server.Close()
	logIn := func(from lab.Host, nick string, files ...string) *opennap.Client {
		c, err := opennap.LogIn(s.ctx, from, far.Addr, nick, opennap.Password, files...)
		s.check(err)
		s.Cleanup(func() { c.Close() })
		return c
	}
	search := func(c *opennap.Client, word string, most int, conditions string) (results []string, reachedServer bool) {
		before := len(server.Arrivals())
		results, _, err := c.Search(word, most, conditions)
		s.check(err)
		return results, len(server.Arrivals()) > before
	}
	download := func(c *opennap.Client, nick, name, want string) {
		if got, err := c.Download(nick, name); err != nil || !strings.HasPrefix(got, want) {
			t.Errorf("the download from %s got %q and %v, want %q", nick, got, err, want)
		}
	}

	s.shield(inside, longHold...)
	logIn(far, "far", "blue moon.mp3", "blue sky.mp3", "red sun.mp3")
	s.waitUntil("the far files are listed", func() bool { return len(server.Matches("red", 1)) == 1 })
	old := logIn(home, "old")
	s.waitUntil("traffic is redirected", func() bool {
		search(old, "blue", 100, "")
		return strings.Contains(s.output(inside.Router(), "nft list ruleset"), "expires")
	})
	if _, err := opennap.LogIn(s.ctx, home, far.Addr, "guess", "wrong"); err == nil || !strings.Contains(err.Error(), "Invalid Password") {
		t.Errorf("a wrong password got %v", err)
	}
	near := logIn(home, "near", "blue note 1.mp3")
	s.waitUntil("peers outside find the file inside", func() bool { return len(server.Matches("note", 1)) == 1 })
	if got, reached := search(near, "blue", 2, ""); reached || len(got) != 2 || got[0] != server.Matches("note", 1)[0] {
		t.Errorf("got %q, reaching the server %v; want the local file and one from the warm cache", got, reached)
	}
	for i, conditions := range []string{"", "", ` BITRATE "AT LEAST" "128"`} {
		if got, reached := search(near, "red", 100, conditions); len(got) != 1 || reached != (i != 1) {
			t.Errorf("search %d got %q, reaching the server %v", i, got, reached)
		}
	}
	download(near, "far", "red sun.mp3", `far 33685514 6699 "red sun.mp3"`)

	server.Close()
	late := logIn(home, "late")
	for _, c := range []*opennap.Client{near, late} {
		if got, _ := search(c, "blue", 100, ""); len(got) != 3 {
			t.Errorf("with a dead server got %q, want all three", got)
		}
	}
	download(late, "near", "blue note 1.mp3", `near 33619978 6699 "blue note 1.mp3"`)
}
