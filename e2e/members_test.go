//go:build linux

package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"hither/e2e/lab"
	"hither/internal/daemon/model"
)

// newKeyFile makes a fleet's key with the command, and returns its path.
func (s scene) newKeyFile() string {
	s.Helper()
	path := filepath.Join(s.TempDir(), "fleet.key")
	s.command("fleet", "key", path).exits(0)
	return path
}

// awaitMembers waits until a daemon is linked to just so many others, and returns them all.
func awaitMembers(d hostedDaemon, others int) (fleet model.Fleet) {
	d.s.Helper()
	d.s.waitUntil(fmt.Sprintf("%v is linked to %d members", d.host.Addr, others), func() bool {
		fleet = apiGet[model.Fleet](d, "/fleet")
		return len(fleet.Members) == others+1 && fleet.Links == others
	})
	return fleet
}

// The members listen on all addresses, and the name has the address of a host that is down.
func TestMembersJoinByNameAndReplaceAKilledOne(t *testing.T) {
	s := newScene(t, lab.Unbound)
	network, key := s.network(), s.newKeyFile()
	resolver := s.host(s.site(network, netip.PrefixFrom(lab.SystemResolver, 24).Masked().String()), 0)
	a, b := s.site(network, "10.1.0.0/24"), s.site(network, "10.2.0.0/24")
	hosts := []lab.Host{s.host(a, 0), s.host(a, 0), s.host(b, 0)}
	records := []string{"\tlocal-data: \"fleet.example. A 10.2.0.99\"\n"}
	for _, h := range hosts[:2] {
		records = append(records, fmt.Sprintf("\tlocal-data: \"fleet.example. A %s\"\n", h.Addr.Addr()))
	}
	unbound, err := resolver.StartUnbound(s.ctx, s.TempDir(), strings.Join(records, ""))
	s.check(err)
	s.adopt(unbound, "")
	sites := s.file("sites.csv", "10.1.0.0/24,aws/eu-west-1/a\n10.2.0.0/24,aws/eu-west-1/b\n")
	flags := []string{"--fleet-key", key, "--join", "fleet.example:6881", "--listen", ":6881", "--sites", sites}
	var daemons []hostedDaemon
	for _, h := range hosts {
		daemons = append(daemons, startHostedDaemon(s, h, flags...))
	}
	before := awaitMembers(daemons[0], 2)

	text := daemons[0].do("fleet")
	for _, want := range []string{"10.1.0.2:6881  aws/eu-west-1/a  this host\n", "10.1.0.3:6881  aws/eu-west-1/a  same zone", "10.2.0.2:6881  aws/eu-west-1/b  same region"} {
		if !strings.Contains(text, want) {
			t.Errorf("the list lacks %q:\n%s", want, text)
		}
	}
	var last struct{ Address, Site string }
	lines := strings.Split(strings.TrimSpace(daemons[0].do("fleet", "--json")), "\n")
	s.check(json.Unmarshal([]byte(lines[len(lines)-1]), &last))
	if len(lines) != 3 || last.Address != "10.2.0.2:6881" || last.Site != "aws/eu-west-1/b" {
		t.Errorf("got %q", lines)
	}

	daemons[2].Kill()
	awaitMembers(startHostedDaemon(s, hosts[2], flags...), 2)
	s.waitUntil("the new process has replaced the old", func() bool { return awaitMembers(daemons[0], 2).Members[2].ID != before.Members[2].ID })
}

func TestAWrongKeyIsNamedAtTheJoiningHostAndByTheDoctor(t *testing.T) {
	s := newScene(t)
	hosts := s.lan(3)
	member := startHostedDaemon(s, hosts[0], "--fleet-key", s.newKeyFile())
	flags := []string{"--fleet-key", s.newKeyFile(), "--join", hosts[0].Addr.String()}
	stranger := startHostedDaemon(s, hosts[1], flags...)
	stranger.awaitStderr("it refused this host's key")
	member.awaitStderr("refused a host that has another fleet key")
	if fleet := awaitMembers(member, 0); fleet.Refused == 0 {
		t.Errorf("the member reports %+v", fleet)
	}
	doctor := s.node(hosts[2], "", flags, "doctor")
	doctor.exits(1)
	if out := doctor.Stdout.String(); !strings.Contains(out, `"tcp":"wrong-key"`) || !strings.Contains(out, `"code":"join-failed"`) {
		t.Errorf("the doctor says:\n%s", out)
	}
}

func TestTheDoctorFindsAMemberWhoseUDPIsBlocked(t *testing.T) {
	s := newScene(t, lab.NFTables)
	hosts := s.lan(3)
	flags := []string{"--fleet-key", s.newKeyFile(), "--join", hosts[0].Addr.String(), "--site", "aws/eu-west-1/a"}
	first := startHostedDaemon(s, hosts[0], flags...)
	startHostedDaemon(s, hosts[1], flags...)
	awaitMembers(first, 1)
	if out := first.do("doctor"); !strings.Contains(out, "answers over TCP and UDP") || !strings.Contains(out, "knows of 2 live members") {
		t.Errorf("the doctor says:\n%s", out)
	}

	s.check(hosts[1].Configure("nft add table ip wall { chain in { type filter hook input priority 0 ; udp dport 6881 drop ; } ; }"))
	doctor := s.node(hosts[2], "", flags, "doctor")
	doctor.exits(1)
	if out := doctor.Stdout.String(); !strings.Contains(out, "not UDP, so pullers will miss each other: "+hosts[1].Addr.String()+`"`) {
		t.Errorf("the doctor says:\n%s", out)
	}
	awaitMembers(first, 1) // The doctor has not joined.
}

func TestAKeyRotatesDuringADownload(t *testing.T) {
	s := newScene(t, lab.NFTables)
	hosts, master := s.lan(3), s.newKeyFile()
	old := s.file("old.key", string(s.read(master)))
	var files []string
	var daemons []hostedDaemon
	for _, h := range hosts[:2] {
		files = append(files, s.file("fleet.key", string(s.read(master))))
		daemons = append(daemons, startHostedDaemon(s, h, "--fleet-key", files[len(files)-1], "--join", hosts[0].Addr.String(), "--verbose"))
	}
	awaitMembers(daemons[0], 1)
	content := s.content(oneFile(8 * mib))
	torrent := s.create(content)
	daemons[0].do("add", torrent.Path, "--dir", content.Dir)
	daemons[0].awaitSeeding()
	daemons[1].do("set", "download-limit=64KiB")
	daemons[1].do("add", torrent.Path)
	s.waitUntil("the download has a peer", func() bool { return apiGet[[]model.Torrent](daemons[1], "/torrents")[0].Peers == 1 })
	dials, err := hosts[0].CountDials(netip.PrefixFrom(hosts[1].Addr.Addr(), 32), hosts[0].Addr)
	s.check(err)

	for i, step := range []string{"add", "use", "retire"} {
		s.command("fleet", "key", master, "--rotate", step).exits(0)
		for _, file := range files {
			s.write(file, s.read(master))
		}
		for _, d := range daemons {
			s.waitUntil("the keys are read", func() bool { return strings.Count(d.Stderr.String(), "read the fleet's keys again") > i })
		}
	}
	daemons[1].do("set", "download-limit=0")
	daemons[1].awaitSeeding()
	s.check(content.Verify(daemons[1].dir))
	if n := s.packets(dials); n > 0 {
		t.Errorf("the link was made again, with %d dials", n)
	}
	startHostedDaemon(s, hosts[2], "--fleet-key", old, "--join", hosts[0].Addr.String()).awaitStderr("it refused this host's key")
}

func TestStrangersGetNothingOfAMembersTorrentUntilItIsPublic(t *testing.T) {
	s := newScene(t, slices.Concat(lab.Libtorrent.Packages, []lab.Package{lab.TCPDump, lab.NFTables})...)
	hosts, content := s.lan(6), s.content(album)
	seedHost, memberHost, outside := hosts[0], hosts[1], hosts[5]
	torrent := s.create(content, "--tracker", outside.AnnounceURL("udp"))
	record := func() *lab.Capture {
		capture, err := seedHost.Capture(s.ctx, s.TempDir())
		s.check(err)
		s.Cleanup(capture.Kill)
		return capture
	}
	// recipients returns the hosts other than the member to which the seed has sent a datagram.
	recipients := func(capture *lab.Capture) (addrs []netip.Addr) {
		datagrams, err := capture.End(s.ctx)
		s.check(err)
		for _, d := range datagrams {
			if d.From == seedHost.Addr.Addr() && d.To != memberHost.Addr.Addr() {
				addrs = append(addrs, d.To)
			}
		}
		return addrs
	}
	capture := record()
	fleet := []string{"--fleet-key", s.newKeyFile(), "--join", seedHost.Addr.String()}
	// The tracker, the DHT, multicast and port mapping would all use UDP. The network has no route out.
	online := []string{"--offline=false", "--dht-bootstrap", outside.Addr.String(), "--isp", "off"}
	seed := startHostedDaemon(s, seedHost, slices.Concat(fleet, online)...)
	seed.do("add", torrent.Path, "--dir", content.Dir)
	hash := seed.awaitSeeding().InfoHash

	dials, err := seedHost.CountDials(netip.PrefixFrom(hosts[2].Addr.Addr(), 32), seedHost.Addr)
	s.check(err)
	libtorrent := s.run(lab.Libtorrent, hosts[2], lab.Job{Source: torrent.Path, Flags: peerFlags(seedHost)})
	stranger := s.get(hosts[3], hash, s.TempDir(), peerFlags(seedHost)...)
	s.get(memberHost, hash, s.TempDir(), fleet...).completes(content)
	stranger.awaitStderr("stalled")
	s.eventually(func() error {
		if s.packets(dials) == 0 {
			return errors.New("libtorrent has not called")
		}
		return nil
	})
	if content.Verify(libtorrent.dir) == nil || len(s.list(stranger.dir)) > 0 || seed.awaitSeeding().Peers > 0 {
		t.Error("a stranger was let in")
	}
	if addrs := recipients(capture); addrs != nil {
		t.Errorf("the seed has sent datagrams to %v", addrs)
	}

	capture = record()
	seed.do("set", hash, "public=on")
	if !seed.awaitSeeding().Public {
		t.Error("the API does not show that it is public")
	}
	s.get(hosts[4], hash, s.TempDir(), peerFlags(seedHost)...).completes(content)
	if addrs := recipients(capture); !slices.Contains(addrs, outside.Addr.Addr()) {
		t.Errorf("the public torrent went only to %v", addrs)
	}
}
