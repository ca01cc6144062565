//go:build unix

package e2e

import (
	"net/netip"
	"testing"

	"hither/e2e/lab"
)

// The node opens every kind of socket that it has. The host's default route is through eth0,
// which must carry nothing while the tunnel is up, or after the tunnel has gone.
func TestInterface(t *testing.T) {
	s := newScene(t, lab.NFTables, lab.OpenTracker)
	network := s.network()
	home, vpn, world := s.site(network, "10.0.1.0/24"), s.site(network, "10.0.2.0/24"), s.site(network, "10.0.3.0/24")
	host, origin, tracker, stranger := s.host(home, 0), s.host(world, 0), s.host(world, 0), s.host(world, 0)
	tunnel, err := vpn.Attach(host, "tun0")
	s.check(err)
	leaked, err := host.CountSent("eth0")
	s.check(err)

	content := s.content(album)
	torrent := s.create(content, "--tracker", tracker.AnnounceURL("udp"))
	running := s.startTracker(tracker, torrent)
	s.seed(origin, torrent, content)
	s.check(running.AwaitSeed(s.ctx))

	elsewhere := netip.AddrPortFrom(tracker.Addr.Addr(), 9).String()
	p := s.run(theLab.Hither(), host, lab.Job{Source: torrent.Path, Discovery: true, Flags: []string{
		"--interface", "tun0", "--listen", ":6881", "--verbose", "--no-dht=false", "--dht-bootstrap", elsewhere,
		"--tracker", "http://" + elsewhere + "/announce", "--isp", "http://" + elsewhere + "/directory", "--dns", elsewhere,
		"--sites", s.file("sites.csv", "10.0.1.0/24,home\n10.0.2.0/24,vpn\n"),
	}})
	p.completes(content)
	p.awaitStderr("DNS gave no place")
	p.awaitStderr("the port is not mapped")
	s.awaitDHTReply(stranger, tunnel.Addr)
	s.get(stranger, torrent.Path, s.TempDir(), peerFlags(tunnel)...).completes(content)
	if site := p.event("complete").Site; site != "vpn" {
		t.Errorf("its place is %q, want that of the tunnel", site)
	}

	// A newcomer goes on calling its peer and its tracker after the tunnel has gone.
	other := s.create(s.content(oneFile(mib)), "--tracker", "http://"+elsewhere+"/announce")
	q := s.get(host, other.Path, s.TempDir(), append(peerFlags(origin), "--interface", "tun0", "--listen", ":6882")...)
	s.check(lab.Poll(s.ctx, func() bool {
		conn, err := stranger.Dial(s.ctx, "tcp", netip.AddrPortFrom(tunnel.Addr.Addr(), 6882).String())
		return err == nil && conn.Close() == nil
	}))
	s.check(host.Configure("ip link delete tun0"))
	q.awaitStderr("cannot use the interface tun0")
	s.get(host, "http://"+elsewhere+"/a.torrent", s.TempDir(), "--interface", "lo", "--listen", ":6884").awaitStderr("cannot fetch")
	if n := s.packets(leaked); n != 0 {
		t.Errorf("%d packets left by eth0", n)
	}

	if _, err := stranger.Dial(s.ctx, "tcp", host.Addr.String()); err == nil {
		t.Error("it answers on eth0")
	}
	s.get(host, torrent.Path, s.TempDir(), "--listen", ":6883").completes(content)
	if s.packets(leaked) == 0 {
		t.Error("the count missed a peer that is not tied")
	}
}

func TestWrongInterface(t *testing.T) {
	s := newScene(t)
	host, torrent := s.lan(1)[0], s.create(s.content(oneFile(kib)))
	s.get(host, torrent.Path, s.TempDir(), "--interface", "tun0").fails(2, `no network interface "tun0"; this host has lo (127.0.0.1), eth0 (10.0.1.2)`)
	s.get(host, torrent.Path, s.TempDir(), "--interface", "lo").fails(2, "10.0.1.2 is not an address of lo")
}
