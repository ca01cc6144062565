//go:build linux

package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"hither/e2e/lab"
	"hither/internal/api/native"
	"hither/internal/core/dht"
	"hither/internal/daemon/model"
	"hither/internal/wire/krpc"
	"hither/internal/wire/letter"
)

// A resident is a daemon on a host of a network, with its DHT node on.
type resident struct {
	peer
	host  lab.Host
	state string
	api   *native.Client
}

func (s scene) resident(host lab.Host, flags ...string) resident {
	s.Helper()
	if !host.Addr.Addr().IsLoopback() {
		s.check(host.Configure("ip link set lo up")) // for calls to its API
	}
	home, dir := s.TempDir(), s.TempDir()
	at := netip.AddrPortFrom(host.Addr.Addr(), 6880).String()
	process, err := host.Start(theLab.Node(host.Addr, lab.Job{Home: home, DHT: true, Flags: flags}, "daemon", "--api", at, "--dir", dir))
	s.check(err)
	r := resident{peer: s.adopt(process, dir), host: host, state: filepath.Join(home, "state")}
	r.event("listening")
	r.api, err = native.Find(s.ctx, filepath.Join(r.state, "daemon"), 0)
	s.check(err)
	return r
}

// do runs a command that must succeed, and returns what it prints.
func (r resident) do(args ...string) string {
	r.s.Helper()
	process, err := r.host.Start(theLab.Command(r.s.TempDir(), append(args, "--state", r.state)...))
	r.s.check(err)
	r.s.adopt(process, "").exits(0)
	return process.Stdout.String()
}

// seeds waits until the daemon seeds its one torrent.
func (r resident) seeds() model.Torrent {
	r.s.Helper()
	client := &http.Client{Transport: &http.Transport{DialContext: r.host.Dial}}
	defer client.CloseIdleConnections()
	var list []model.Torrent
	err := lab.Poll(r.s.ctx, func() bool {
		request, err := http.NewRequest(http.MethodGet, r.api.Base+"/api/torrents", nil)
		r.s.check(err)
		request.Header.Set("Authorization", "Bearer "+r.api.Token)
		response, err := client.Do(request)
		r.s.check(err)
		defer response.Body.Close()
		list = nil
		r.s.check(json.NewDecoder(response.Body).Decode(&list))
		return len(list) == 1 && list[0].State == model.Seeding
	})
	if err != nil {
		r.s.Fatalf("%s never seeds: %+v", r.host.Addr, list)
	}
	return list[0]
}

// ignoreDeliveries has a host's firewall drop the reports that relays bring it, so that
// it is no index.
func (s scene) ignoreDeliveries(host lab.Host) {
	s.Helper()
	const udpHeader, known = 8, 8 // the bytes of a packet up to the letter's kind
	body := (&letter.Letter{Kind: letter.Deliver}).Encode()
	packet := krpc.Append(nil, &dht.Message{Method: dht.Mail, Body: body})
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
		t.Run(index, func(t *testing.T) { newScene(t, lab.NFTables, lab.TCPDump).cacheStory(index == "tracker") })
	}
}

func (s scene) cacheStory(tracked bool) {
	network, content := s.network(), s.content(oneFile(4*mib))
	home, abroad := s.site(network, "10.0.1.0/24"), s.site(network, "10.0.2.0/24")
	border, err := network.AddBorder(home.Prefix)
	s.check(err)
	var mates []lab.Host
	for range 8 {
		mates = append(mates, s.host(home, 0))
	}
	bystanders, cacheHost, askers, nextHost := mates[:3], mates[3], mates[4:7], mates[7]
	origin, tracker := s.host(abroad, 0), s.host(abroad, 0)
	sites := []string{"--sites", s.file("sites.csv", "10.0.1.0/24,home\n10.0.2.0/24,abroad\n")}
	with := func(flags ...string) []string { return slices.Concat(sites, via(bystanders[0]), flags) }

	// Any member of the network's DHT may be an index. With a tracker, only that is.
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
	for _, host := range slices.Concat(askers, indexes) {
		if ip := host.Addr.Addr(); captures[ip] == nil {
			captures[ip], err = host.Capture(s.ctx, s.TempDir())
			s.check(err)
			s.Cleanup(captures[ip].Kill)
		}
	}

	torrent, door := s.create(content, createFlags...), s.router(bystanders[0], sites...)
	for _, host := range bystanders[1:] {
		s.router(host, with()...)
	}
	s.run(theLab.Hither(), origin, lab.Job{Source: torrent.Path, Dir: content.Dir, DHT: true, Flags: with()}).event("complete")
	cache := s.resident(cacheHost, with(cacheFlags...)...)
	door.knows(4, 3)
	// The askers are too slow to finish. They relay for nobody, so a report that an index
	// had from one of them would be its own.
	var asking []resident
	for _, host := range askers {
		asker := s.resident(host, with("--download-limit", "16KB", "--no-relay")...)
		asker.do("add", torrent.Path)
		asking = append(asking, asker)
	}
	entry := cache.seeds()
	if !entry.Cached || entry.InfoHash != torrent.InfoHash || entry.Criticality <= 0 || !strings.Contains(cache.do("list"), " cache ") {
		s.Errorf("the cache lists %+v", entry)
	}
	s.check(content.Verify(entry.Dir))
	for _, asker := range asking {
		asker.Kill()
	}

	before, err := border.Traffic()
	s.check(err)
	next := s.resident(nextHost, with()...)
	next.do("add", torrent.Path)
	fetched := next.seeds().BytesByTier
	s.check(content.Verify(next.dir))
	after, err := border.Traffic()
	s.check(err)
	// What crosses is the chatter of the DHT, the tracker and the origin, which is less than one piece.
	s.Logf("%d bytes had crossed the border, and %d more did for the next asker", before.In, after.In-before.In)
	if before.In < content.Size || after.In-before.In >= 64*kib || fetched["network"] != content.Size {
		s.Errorf("the next asker fetched %v", fetched)
	}
	s.checkRelayed(captures, askers, indexes)
}

// checkRelayed follows each sealed report that left an asker to the capture at its index.
func (s scene) checkRelayed(captures map[netip.Addr]*lab.Capture, askers, indexes []lab.Host) {
	type mail struct {
		lab.Datagram
		letter.Letter
	}
	letters := map[netip.Addr][]mail{}
	for ip, capture := range captures {
		datagrams, err := capture.End(s.ctx)
		s.check(err)
		for _, d := range datagrams {
			var m dht.Message
			if krpc.Parse(d.Payload, &m) == nil && m.Method == dht.Mail {
				l, err := letter.Parse(m.Body)
				s.check(err)
				letters[ip] = append(letters[ip], mail{d, l})
			}
		}
	}
	authors, relayed := map[letter.SealedReport]netip.Addr{}, map[netip.Addr]int{}
	for _, asker := range askers {
		ip := asker.Addr.Addr()
		relayed[ip] = 0
		for _, m := range letters[ip] {
			if m.Kind == letter.Forward && m.From == ip {
				authors[m.Report] = ip
			}
		}
	}
	for _, index := range indexes {
		ip := index.Addr.Addr()
		for _, m := range letters[ip] {
			if m.To != ip || m.Kind != letter.Deliver && (m.Kind != letter.Forward || m.Index.Addr() != ip) {
				continue
			}
			if _, asks := relayed[m.From]; asks {
				s.Errorf("the index at %s had a report from the asker at %s", ip, m.From)
			} else if author, ok := authors[m.Report]; ok {
				relayed[author]++
			}
		}
	}
	for asker, n := range relayed {
		if n == 0 {
			s.Errorf("no report of the asker at %s reached an index", asker)
		}
	}
}
