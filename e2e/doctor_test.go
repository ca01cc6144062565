//go:build unix

package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"hither/e2e/lab"
	"hither/internal/core/diagnosis"
	"hither/internal/daemon/model"
	"hither/internal/wire/bencode"
	wire "hither/internal/wire/peer"
)

// unhurried is a --timeout that lets a busy machine answer. It costs no time, because the
// doctor ends as soon as it has all its answers.
const unhurried = "30s"

// diagnosis waits for hither doctor --json to end, and builds a report from its lines.
func (p peer) diagnosis() (r diagnosis.Report) {
	p.s.Helper()
	status, err := p.Wait(p.s.ctx)
	p.s.check(err)
	var last struct {
		Event    string
		Daemon   bool
		Problems int
	}
	for line := range strings.Lines(p.Stdout.String()) {
		p.s.check(json.Unmarshal([]byte(line), &last))
		switch last.Event {
		case "place":
			r.Place = decoded[diagnosis.PlaceState](p.s, line)
		case "port":
			r.Port = decoded[diagnosis.PortState](p.s, line)
		case "dht":
			r.DHT = new(decoded[diagnosis.DHTState](p.s, line))
		case "tracker":
			r.Trackers = append(r.Trackers, decoded[diagnosis.TrackerState](p.s, line))
		case "peer":
			r.Peers = append(r.Peers, decoded[diagnosis.PeerState](p.s, line))
		case "finding":
			r.Findings = append(r.Findings, decoded[diagnosis.Finding](p.s, line))
		}
	}
	if problems := r.Count(diagnosis.Problem); last.Event != "result" || last.Problems != problems || status != min(problems, 1) {
		p.s.Fatalf("%d problems ended with %+v and status %d", problems, last, status)
	}
	r.Daemon = last.Daemon
	return r
}

func decoded[T any](s scene, line string) (v T) {
	s.Helper()
	s.check(json.Unmarshal([]byte(line), &v))
	return v
}

// doctor runs hither doctor with a node of its own on a host. The job's Source may be empty.
func (s scene) doctor(host lab.Host, job lab.Job) diagnosis.Report {
	s.Helper()
	args := []string{"doctor", "--timeout", unhurried}
	job.Home = s.TempDir()
	if job.Source != "" {
		args = append(args, job.Source)
	}
	process, err := host.Start(theLab.Node(host.Addr, job, args...))
	s.check(err)
	return s.adopt(process, "").diagnosis()
}

// finds checks a report's findings, each of which is written as "severity code".
func (s scene) finds(r diagnosis.Report, want ...string) {
	s.Helper()
	var got []string
	for _, f := range r.Findings {
		got = append(got, fmt.Sprint(f.Severity, " ", f.Code))
	}
	if !slices.Equal(got, want) {
		s.Errorf("found %q, want %q", got, want)
	}
}

// peersOf returns a line for each peer, without the fields that vary from run to run.
func peersOf(r diagnosis.Report) string {
	var lines []string
	for _, p := range r.Peers {
		agrees := ""
		if p.Agrees != nil {
			agrees = fmt.Sprint("agrees=", *p.Agrees)
		}
		lines = append(lines, strings.Join(strings.Fields(fmt.Sprintln(p.Address, p.Via, p.Answer, p.Tier, p.Kind, agrees)), " "))
	}
	return strings.Join(lines, "\n")
}

// awaitPeers repeats a diagnosis until it shows these peers, which may be slow to announce.
func (s scene) awaitPeers(diagnose func() diagnosis.Report, want ...string) (r diagnosis.Report) {
	s.Helper()
	s.eventually(func() error {
		r = diagnose()
		if got, want := peersOf(r), strings.Join(want, "\n"); got != want {
			return fmt.Errorf("the peers are\n%s\nwant\n%s", got, want)
		}
		return nil
	})
	return r
}

func TestDoctorAmongRealPeers(t *testing.T) {
	s := newScene(t, append(lab.Libtorrent.Packages, lab.OpenTracker)...)
	network := s.network()
	berlin, lagos := s.site(network, "10.1.0.0/24"), s.site(network, "10.2.0.0/24")
	us, mate, confused, stock := s.host(berlin, 0), s.host(berlin, 0), s.host(berlin, 0), s.host(berlin, 0)
	far, tracker := s.host(lagos, 0), s.host(lagos, 0)
	sites := []string{"--sites", s.file("sites.csv", "10.1.0.0/24,berlin\n10.2.0.0/24,lagos\n")}
	content := s.content(oneFile(kib))
	torrent := s.create(content, "--tracker", tracker.AnnounceURL("udp"), "--tracker", "http://10.2.0.2:1/secret-passkey/announce")
	s.startTracker(tracker, torrent)
	seed := s.run(lab.Libtorrent, stock, lab.Job{Source: torrent.Path, Dir: content.Dir})
	s.seed(mate, torrent, content, append(sites, "--encryption", "require")...)
	s.seed(confused, torrent, content, "--site", "paris")
	s.seed(far, torrent, content, sites...)
	seed.event("complete")

	r := s.awaitPeers(func() diagnosis.Report {
		return s.doctor(us, lab.Job{Source: torrent.Path, Flags: slices.Concat(sites, peerFlags(stock))})
	},
		"10.1.0.3:6881 tracker answers network hither agrees=true",
		"10.1.0.4:6881 tracker answers network hither agrees=false",
		"10.1.0.5:6881 flag answers network stock",
		"10.2.0.2:6881 tracker answers world hither agrees=true")
	s.finds(r, "problem places-differ", "advice tracker-failed", "advice stock-mates")
	if want := (diagnosis.PlaceState{Site: "berlin", Source: "sites", Address: "10.1.0.2"}); r.Place != want || r.Daemon {
		t.Errorf("the place is %+v, and daemon is %v", r.Place, r.Daemon)
	}
	if p := r.Peers[2]; p.RTT <= 0 || !strings.Contains(p.Client, "libtorrent") {
		t.Errorf("the stock mate is %+v", p)
	}
	if len(r.Trackers) != 2 || !r.Trackers[0].Answered || r.Trackers[1] != (diagnosis.TrackerState{URL: "http://10.2.0.2:1", Error: "connection refused"}) {
		t.Errorf("the trackers are %+v", r.Trackers)
	}
}

func TestDoctorFindsMatesWithoutATracker(t *testing.T) {
	s := newScene(t, lab.NFTables)
	hosts, content := s.lan(3), s.content(oneFile(kib))
	us, torrent := hosts[0], s.create(content)
	online := []string{"--no-port-mapping", "--isp", "off"}
	s.run(theLab.Hither(), hosts[1], lab.Job{Source: torrent.Path, Dir: content.Dir, Discovery: true, Flags: append(online, "--encryption", "require")}).event("complete")
	s.run(theLab.Hither(), hosts[2], lab.Job{Source: torrent.Path, Dir: content.Dir, DHT: true}).event("complete")

	// When it is offline and no peer is named, the doctor has nobody to talk to.
	sent, err := us.CountSent("eth0")
	s.check(err)
	s.finds(s.doctor(us, lab.Job{Source: torrent.Path, DHT: true}), "problem no-peers", "advice no-place")
	// A private torrent is kept from the DHT and the local network.
	private := s.create(s.content(album), "--private", "--tracker", "http://127.0.0.1:1/announce")
	r := s.doctor(us, lab.Job{Source: private.Path, Discovery: true, Flags: append(online, "--no-dht=false", "--dht-bootstrap", hosts[2].Addr.String())})
	s.finds(r, "problem tracker-failed", "problem no-peers", "advice no-place")
	if n := s.packets(sent); n != 0 {
		t.Errorf("sent %d packets", n)
	}

	r = s.awaitPeers(func() diagnosis.Report {
		return s.doctor(us, lab.Job{Source: torrent.InfoHash, Discovery: true, Flags: online})
	}, "10.0.1.3:6881 discovery answers network hither agrees=true")
	s.finds(r, "advice no-place")

	// A provider is stored at other DHT nodes than its own, so the test needs a second node.
	bootstrap := []string{"--dht-bootstrap", "10.0.1.3:7000"}
	process, err := hosts[1].Start(theLab.Command(s.TempDir(), "dht", "--json", "--offline", "--listen", bootstrap[1], "--dht-bootstrap", hosts[2].Addr.String()))
	s.check(err)
	s.adopt(process, "").event("status")
	r = s.awaitPeers(func() diagnosis.Report {
		return s.doctor(us, lab.Job{Source: torrent.InfoHash, DHT: true, Flags: bootstrap})
	}, "10.0.1.4:6881 dht answers network hither agrees=true")
	if r.DHT == nil || r.DHT.Nodes == 0 {
		t.Errorf("the DHT is %+v", r.DHT)
	}
}

func TestDoctorBehindARouter(t *testing.T) {
	h := newHomeNetwork(t, mappingProtocols["NAT-PMP"])
	online := lab.Job{Discovery: true, Flags: []string{"--isp", "off", "--site", "home"}}
	r := h.doctor(h.first, online)
	if r.Port.Verdict != diagnosis.Mapped || !strings.Contains(r.Port.Why, h.outside.String()) {
		t.Errorf("the port is %+v", r.Port)
	}
	h.finds(r, "advice no-torrent")
	if h.mappings() != 0 {
		t.Error("a mapping outlived the doctor")
	}

	content := h.content(oneFile(kib))
	h.seedOnline(h.second, h.create(content), content, "--site", "home").awaitStderr(forwarded)
	r = h.doctor(h.first, online)
	if r.Port.Verdict != diagnosis.Unknown {
		t.Errorf("a port that another host has mapped is %+v", r.Port)
	}
	h.finds(r, "advice mapping-refused", "advice no-torrent")
}

func TestDoctorExaminesTheDaemon(t *testing.T) {
	s := newScene(t)
	content, other := s.content(oneFile(mib)), s.content(album)
	torrent, stranger := s.create(content), s.create(other)
	mate, far := s.local(), s.local()
	s.seed(mate, torrent, content, "--site", "berlin", "--locality", "off")
	s.seed(far, stranger, other, "--site", "lagos")
	d := s.daemon(append([]string{"--site", "berlin"}, tinyDownloadLimit...)...)
	d.do(append([]string{"add", torrent.Path}, peerFlags(mate)...)...)
	d.await("connected", func(list []model.Torrent) bool { return list[0].Peers == 1 })
	doctor := func(args ...string) peer {
		return d.try(append([]string{"doctor", "--json", "--offline", "--timeout", unhurried}, args...)...)
	}

	for _, args := range [][]string{nil, {torrent.Path}} {
		r := s.awaitPeers(func() diagnosis.Report { return doctor(args...).diagnosis() }, mate.Addr.String()+" daemon answers network hither agrees=true")
		if !r.Daemon || r.Place.Site != "berlin" || r.Port.Listen != d.host.Addr.String() || r.Port.Verdict != diagnosis.Unreachable {
			t.Errorf("the report is %+v", r)
		}
		s.finds(r, "advice loopback", "advice plain-mates")
	}

	p := doctor(append([]string{stranger.Path, "--site", "paris"}, peerFlags(far)...)...)
	if r := p.diagnosis(); r.Place.Site != "berlin" || peersOf(r) != far.Addr.String()+" flag answers world hither agrees=true" {
		t.Errorf("the report for a torrent that it lacks is %+v", r)
	}
	p.awaitStderr("whatever is given here for --site")
	if list := d.list(); len(list) != 1 {
		t.Errorf("the daemon now has %+v", list)
	}
}

func TestDoctorSaysWhatIsWrong(t *testing.T) {
	s := newScene(t)
	// The doctor listens on all addresses here.
	s.needNamespaces()
	content := s.content(oneFile(kib))
	taken, closed := s.local(), s.local()
	s.seed(taken, s.create(content), content)
	cmd := theLab.Node(taken.Addr, lab.Job{Home: s.TempDir(), Flags: []string{
		"--state", filepath.Join(content.Path(), "state"), "--sites", s.file("sites.csv", "10.0.0.0/8,berlin\n"),
		"--isp", "http://" + closed.Addr.String(), "--peer", closed.Addr.String(), "--listen", fmt.Sprint("0.0.0.0:", taken.Addr.Port()),
	}}, "doctor", "--timeout", unhurried, strings.Repeat("0a", 20))
	process, err := taken.Start(lab.LimitDescriptors(cmd, 100))
	s.check(err)
	r := s.adopt(process, "").diagnosis()
	s.finds(r, "problem source-failed", "problem not-in-sites", "problem port-denied", "problem state-unwritable",
		"problem file-limit", "problem peer-failed", "problem no-peers")
	if len(r.Peers) != 1 || r.Peers[0].Answer != diagnosis.Refuses {
		t.Errorf("the peers are %+v", r.Peers)
	}

	// With no torrent the doctor can only open a connection. With another torrent, the peer
	// declines the handshake.
	for source, want := range map[string]diagnosis.Answer{"": diagnosis.Accepts, strings.Repeat("0a", 20): diagnosis.Declines} {
		if r := s.doctor(closed, lab.Job{Source: source, Flags: peerFlags(taken)}); len(r.Peers) != 1 || r.Peers[0].Answer != want {
			t.Errorf("for %q the peers are %+v, want one that %s", source, r.Peers, want)
		}
	}
	s.command("doctor", "--offline", "--timeout", "0").fails(2, "--timeout")
	s.command("doctor", "--offline", "absent.torrent").fails(1, "there is no file absent.torrent")
}

func TestDoctorBlamesOnlyTheSourceThatFails(t *testing.T) {
	s := newScene(t)
	silent, err := net.ListenPacket("udp", "127.0.0.1:0")
	s.check(err)
	defer silent.Close()
	isp := s.serveALTO("--local", "127.0.0.0/8", "--network", "as64500")
	// On a busy machine the ISP's server may miss the timeout too, so the test tries again.
	s.check(lab.Poll(s.ctx, func() bool {
		r := s.doctor(s.local(), lab.Job{Flags: []string{"--timeout", "500ms", "--isp", isp.base, "--dns", silent.LocalAddr().String()}})
		return r.Place.Source == "isp" && r.Count(diagnosis.Problem) == 1 && strings.Contains(r.Findings[0].What, "in DNS")
	}))
}

func TestDoctorEndsWhenNoPeerOrTrackerAnswers(t *testing.T) {
	s := newScene(t)
	// The kernel accepts its connections, and nothing reads them.
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	s.check(err)
	defer silent.Close()
	link := fmt.Sprintf("magnet:?xt=urn:btih:%s&tr=http://%s/announce", strings.Repeat("0a", 20), silent.Addr())
	r := s.doctor(s.local(), lab.Job{Source: link, Flags: []string{"--timeout", "200ms", "--site", "berlin", "--peer", silent.Addr().String()}})
	s.finds(r, "problem tracker-failed", "problem peer-failed", "problem no-peers", "advice loopback")
}

func TestDoctorPrintsStrangersTextAsText(t *testing.T) {
	const hostile = "\x1b[2Jevil\nproblem  forged"
	s := newScene(t)
	tracker := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = w.Write(bencode.Dict{"failure reason": bencode.String(hostile)}.Encode())
	}))
	defer tracker.Close()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	s.check(err)
	defer listener.Close()
	link := fmt.Sprintf("magnet:?xt=urn:btih:%s&tr=%s/announce", strings.Repeat("0a", 20), tracker.URL)
	p := s.command("doctor", link, "--offline", "--listen", "127.0.0.1:0", "--timeout", unhurried, "--peer", listener.Addr().String())

	conn, err := listener.Accept()
	s.check(err)
	defer conn.Close()
	handshake, err := wire.ReadHandshake(conn)
	s.check(err)
	_, err = conn.Write(wire.Extend(wire.HelloExtension, wire.Hello{Client: hostile}.Encode()).Append(handshake.Append(nil)))
	s.check(err)
	p.exits(1)
	if out := p.Stdout.String(); strings.Count(out, `\x1b[2Jevil\nproblem`) != 2 || strings.Contains(out, "\x1b") || strings.Contains(out, "\nproblem  forged") {
		t.Errorf("it printed %q", out)
	}
}
