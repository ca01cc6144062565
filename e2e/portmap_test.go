//go:build unix

package e2e

import (
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"hither/e2e/lab"
)

const forwarded = "the router forwards our port"

var mappingProtocols = map[string]string{
	"NAT-PMP": "enable_natpmp=yes\nenable_upnp=no\n",
	"UPnP":    "enable_natpmp=no\nenable_upnp=yes\n",
}

// A homeNetwork has two hosts behind miniupnpd, and a stranger outside.
type homeNetwork struct {
	scene
	site                    *lab.Site
	first, second, stranger lab.Host
	outside                 netip.AddrPort
}

func newHomeNetwork(t *testing.T, config string) homeNetwork {
	s := newScene(t, lab.NFTables, lab.MiniUPnPd)
	network := s.network()
	site, world := s.site(network, "192.168.1.0/24"), s.site(network, "11.0.0.0/24")
	h := homeNetwork{scene: s, site: site, first: s.host(site, 0), second: s.host(site, 0), stranger: s.host(world, 0)}
	h.outside = netip.AddrPortFrom(world.Gateway(), h.first.Addr.Port())
	mapper, err := site.StartMapper(s.ctx, s.TempDir(), world, config)
	s.check(err)
	s.adopt(mapper, "")
	return h
}

// seedOnline starts a seed that is not offline and listens on all addresses. Its only DHT
// bootstrap address leads nowhere.
func (s scene) seedOnline(host lab.Host, torrent lab.Torrent, content lab.Content, flags ...string) peer {
	s.Helper()
	flags = append(flags, "--verbose", "--no-dht=false", "--dht-bootstrap", "10.0.9.9:1", "--listen", ":6881")
	p := s.run(theLab.Hither(), host, lab.Job{Source: torrent.Path, Dir: content.Dir, Discovery: true, Flags: flags})
	p.event("complete")
	return p
}

func (h homeNetwork) mappings() int {
	h.Helper()
	rules, err := h.site.Mappings()
	h.check(err)
	return strings.Count(rules, "dnat")
}

// awaitDHTReply waits until the node at addr answers a host.
func (s scene) awaitDHTReply(from lab.Host, addr netip.AddrPort) {
	s.Helper()
	conn, err := from.Dial(s.ctx, "udp", addr.String())
	s.check(err)
	defer conn.Close()
	s.check(lab.Poll(s.ctx, func() bool {
		_, _ = conn.Write([]byte("d1:ad2:id20:abcdefghij0123456789e1:q4:ping1:t2:aa1:y1:qe"))
		s.check(conn.SetReadDeadline(time.Now().Add(time.Second)))
		reply := make([]byte, 1500)
		n, _ := conn.Read(reply)
		return strings.Contains(string(reply[:n]), "1:y1:r")
	}))
}

func TestPortMapping(t *testing.T) {
	t.Parallel()
	for protocol, config := range mappingProtocols {
		t.Run(protocol, func(t *testing.T) {
			h := newHomeNetwork(t, config)
			content := h.content(album)
			torrent := h.create(content)
			seed := h.seedOnline(h.first, torrent, content)
			seed.awaitStderr(forwarded + " (by " + protocol + "; outside " + h.outside.String() + "; for [TCP UDP])")
			h.get(h.stranger, torrent.Path, h.TempDir(), "--peer", h.outside.String()).completes(content)
			h.awaitDHTReply(h.stranger, h.outside)

			// The port is taken now. The second seed must say so, map no other port, and
			// remove no mapping when it exits.
			late := h.seedOnline(h.second, torrent, content)
			late.awaitStderr("the router does not forward our port")
			h.check(late.Signal(os.Interrupt))
			late.exits(0)
			if n := h.mappings(); n != 2 {
				t.Errorf("the router has %d mappings, want the first host's 2", n)
			}

			h.check(seed.Signal(os.Interrupt))
			seed.exits(0)
			if n := h.mappings(); n != 0 {
				t.Errorf("%d mappings outlived the seed", n)
			}
		})
	}
}

func TestPortMappingTurnedOff(t *testing.T) {
	h := newHomeNetwork(t, "enable_natpmp=yes\nenable_upnp=yes\n")
	content := h.content(oneFile(kib))
	torrent := h.create(content)
	for _, flags := range [][]string{{"--no-port-mapping", "--listen", ":7001"}, {"--offline", "--listen", ":7002"}, {"--listen", "127.0.0.1:7003"}} {
		h.run(theLab.Hither(), h.first, lab.Job{Source: torrent.Path, Dir: content.Dir, Discovery: true, Flags: flags}).event("complete")
	}
	// The other seeds started earlier, so they would have mapped their ports by the time that
	// this one has.
	h.seedOnline(h.second, torrent, content).awaitStderr(forwarded)
	if n := h.mappings(); n != 2 {
		t.Errorf("the router has %d mappings, want the last seed's 2", n)
	}
}
