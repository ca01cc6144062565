//go:build linux

package e2e

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"hither/e2e/lab"
	"hither/internal/core/dht"
	"hither/internal/wire/cachemsg"
	"hither/internal/wire/krpc"
)

// ignoreDeliveries makes a host's firewall drop the reports that relays bring it, so that the
// host cannot act as an index.
func (s scene) ignoreDeliveries(host lab.Host) {
	s.Helper()
	// The rule matches the known bytes of a packet that end with the letter's kind.
	const udpHeader, known = 8, 8
	body := (&cachemsg.Letter{Kind: cachemsg.Deliver}).Encode()
	packet := krpc.Append(nil, &dht.Message{Method: dht.Notify, Body: body})
	end := bytes.Index(packet, []byte(body)) + 1
	for _, line := range []string{
		"nft add table ip mail",
		"nft add chain ip mail arriving { type filter hook input priority 0 ; }",
		fmt.Sprintf("nft add rule ip mail arriving ip protocol udp @th,%d,%d %#x drop", 8*(udpHeader+end-known), 8*known, packet[end-known:end]),
	} {
		s.check(host.Configure(line))
	}
}

func TestAnIdleCacheFetchesWhatItsNetworkWants(t *testing.T) {
	t.Parallel()
	for _, index := range []string{"tracker", "dht"} {
		t.Run(index, func(t *testing.T) { newScene(t, lab.NFTables, lab.TCPDump).checkProactiveCache(index == "tracker") })
	}
}

func (s scene) checkProactiveCache(tracked bool) {
	network, content := s.network(), s.content(oneFile(4*mib))
	home, abroad := s.site(network, "10.0.1.0/24"), s.site(network, "10.0.2.0/24")
	border, err := network.AddBorder(home.Prefix)
	s.check(err)
	var mates []lab.Host
	for range 8 {
		mates = append(mates, s.host(home, 0))
	}
	bystanders, cacheHost, downloaders, nextHost := mates[:3], mates[3], mates[4:7], mates[7]
	origin, tracker := s.host(abroad, 0), s.host(abroad, 0)
	sites := []string{"--sites", s.file("sites.csv", "10.0.1.0/24,home\n10.0.2.0/24,abroad\n")}
	with := func(flags ...string) []string { return slices.Concat(sites, bootstrapFlags(bystanders[0]), flags) }

	// Any member of the network's DHT may be an index. In the case with a tracker, only the
	// tracker is.
	indexes, createFlags, cacheFlags := mates[:7], []string{"--piece-length", "64KiB"}, []string{"--cache", "10MB"}
	if tracked {
		indexes = []lab.Host{tracker}
		createFlags = append(createFlags, "--tracker", tracker.AnnounceURL("http"))
		cacheFlags = append(cacheFlags, "--cache-tracker", tracker.AnnounceURL("udp"))
		s.serveTracker(tracker, sites...)
		for _, host := range mates {
			s.ignoreDeliveries(host)
		}
	}
	captures := map[netip.Addr]*lab.Capture{}
	for _, host := range slices.Concat(downloaders, indexes) {
		if ip := host.Addr.Addr(); captures[ip] == nil {
			captures[ip], err = host.Capture(s.ctx, s.TempDir())
			s.check(err)
			s.Cleanup(captures[ip].Kill)
		}
	}

	torrent, bootstrap := s.create(content, createFlags...), s.dhtNode(bystanders[0], sites...)
	for _, host := range bystanders[1:] {
		s.dhtNode(host, with()...)
	}
	s.run(theLab.Hither(), origin, lab.Job{Source: torrent.Path, Dir: content.Dir, DHT: true, Flags: with()}).event("complete")
	cache := startHostedDaemon(s, cacheHost, with(cacheFlags...)...)
	bootstrap.awaitNodes(4, 3)
	// The downloaders are too slow to finish. They relay for nobody, so any report that an
	// index got from one of them would be that downloader's own.
	var running []hostedDaemon
	for _, host := range downloaders {
		downloader := startHostedDaemon(s, host, with("--download-limit", "16KB", "--no-relay")...)
		downloader.do("add", torrent.Path)
		running = append(running, downloader)
	}
	entry := cache.awaitSeeding()
	if !entry.Cached || entry.InfoHash != torrent.InfoHash || entry.Criticality <= 0 || !strings.Contains(cache.do("list"), " cache ") {
		s.Errorf("the cache lists %+v", entry)
	}
	s.check(content.Verify(entry.Dir))
	for _, downloader := range running {
		downloader.Kill()
	}

	before, err := border.Traffic()
	s.check(err)
	next := startHostedDaemon(s, nextHost, with()...)
	next.do("add", torrent.Path)
	fetched := next.awaitSeeding().BytesByTier
	s.check(content.Verify(next.dir))
	after, err := border.Traffic()
	s.check(err)
	// Only protocol messages of the DHT, the tracker and the origin cross now, and they are
	// less than one piece.
	s.Logf("%d bytes had crossed the border, and %d more did for the next downloader", before.In, after.In-before.In)
	if before.In < content.Size || after.In-before.In >= 64*kib || fetched["network"] != content.Size {
		s.Errorf("the next downloader fetched %v", fetched)
	}
	s.checkRelayed(captures, downloaders, indexes)
}

// checkRelayed checks in the captures that each downloader's reports reached an index, and
// that none came from the downloader's own address.
func (s scene) checkRelayed(captures map[netip.Addr]*lab.Capture, downloaders, indexes []lab.Host) {
	type capturedLetter struct {
		lab.Datagram
		cachemsg.Letter
	}
	letters := map[netip.Addr][]capturedLetter{}
	for ip, capture := range captures {
		datagrams, err := capture.End(s.ctx)
		s.check(err)
		for _, d := range datagrams {
			var m dht.Message
			if krpc.Parse(d.Payload, &m) == nil && m.Method == dht.Notify {
				l, err := cachemsg.Parse(m.Body)
				s.check(err)
				letters[ip] = append(letters[ip], capturedLetter{d, l})
			}
		}
	}
	authors, relayed := map[cachemsg.SealedReport]netip.Addr{}, map[netip.Addr]int{}
	for _, downloader := range downloaders {
		ip := downloader.Addr.Addr()
		relayed[ip] = 0
		for _, m := range letters[ip] {
			if m.Kind == cachemsg.Forward && m.From == ip {
				authors[m.Report] = ip
			}
		}
	}
	for _, index := range indexes {
		ip := index.Addr.Addr()
		for _, m := range letters[ip] {
			if m.To != ip || m.Kind != cachemsg.Deliver && (m.Kind != cachemsg.Forward || m.Index.Addr() != ip) {
				continue
			}
			if _, asks := relayed[m.From]; asks {
				s.Errorf("the index at %s had a report from the downloader at %s", ip, m.From)
			} else if author, ok := authors[m.Report]; ok {
				relayed[author]++
			}
		}
	}
	for downloader, n := range relayed {
		if n == 0 {
			s.Errorf("no report of the downloader at %s reached an index", downloader)
		}
	}
}
