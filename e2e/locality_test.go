//go:build unix

package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"hither/e2e/lab"
)

const (
	// aboutOnce is the most copies that may enter a site with locality. It leaves
	// room for a busy machine, on which a mate now and then seems to have stalled.
	aboutOnce = 1.4
	// clearlyMore is how many times as much traffic a client without locality must cause.
	clearlyMore = 1.5

	hostsPerSite = 4
)

// A placement says where a host of a site listens, and how it learns its place.
// Site 0 is the first seed's.
type placement func(s scene, site, index int) (ip string, flags []string)

// bySitesFile gives every host a subnet to itself, so that only the file makes mates.
func bySitesFile(s scene, site, index int) (string, []string) {
	path := filepath.Join(s.TempDir(), "sites.csv")
	s.write(path, []byte("prefix,site\n127.0.16.0/20,origin\n127.0.32.0/20,berlin\n127.0.48.0/20,lagos\n"))
	return fmt.Sprintf("127.0.%d.1", 16*(site+1)+index), []string{"--sites", path}
}

// bySiteFlag gives every host the same address, so that only the flag separates the sites.
func bySiteFlag(_ scene, site, _ int) (string, []string) {
	return "127.0.0.1", []string{"--site", fmt.Sprint("site", site)}
}

func bySubnet(_ scene, site, index int) (string, []string) {
	return fmt.Sprintf("127.0.%d.%d", site+1, index+1), nil
}

// copiesPerSite distributes content from one seed to two sites, and returns the copies that
// entered each. The uplinks are limited, because otherwise the seed would serve everyone at
// once.
func (s scene) copiesPerSite(where placement, flags ...string) (copies [2]float64) {
	s.Helper()
	content := s.content(oneFile(8 * mib))
	torrent := s.create(content, "--piece-length", "64KiB")
	var earlier []lab.Host
	join := func(site, index int, dir string) peer {
		ip, placed := where(s, site, index)
		host := s.localAt(ip)
		all := slices.Concat(placed, flags, peerFlags(earlier...), []string{"--upload-limit", "2MiB"})
		earlier = append(earlier, host)
		return s.run(theLab.Hither(), host, lab.Job{Source: torrent.Path, Dir: dir, Flags: all})
	}
	join(0, 0, content.Dir).event("complete")
	var sites [len(copies)][]peer
	for index := range hostsPerSite {
		for site := range sites {
			sites[site] = append(sites[site], join(site+1, index, s.TempDir()))
		}
	}
	for site, peers := range sites {
		for _, p := range peers {
			copies[site] += float64(p.completes(content).BytesByTier["world"]) / float64(content.Size)
		}
	}
	s.Logf("copies that entered each site, with the flags %q: %.2f", flags, copies)
	return copies
}

func TestContentEntersEachSiteAboutOnce(t *testing.T) {
	t.Parallel()
	for name, where := range map[string]placement{"sites file": bySitesFile, "site flag": bySiteFlag, "subnet": bySubnet} {
		t.Run(name, func(t *testing.T) {
			s := newBusyScene(t, swarmLoad)
			for _, copies := range s.copiesPerSite(where) {
				if copies < 1 || copies > aboutOnce {
					s.Errorf("%.2f copies entered a site, want 1 to %v", copies, aboutOnce)
				}
			}
		})
	}
}

func TestLocalityOffImportsClearlyMore(t *testing.T) {
	s := newScene(t)
	local, plain := s.copiesPerSite(bySitesFile), s.copiesPerSite(bySitesFile, "--locality", "off")
	if plain[0]+plain[1] < clearlyMore*(local[0]+local[1]) {
		s.Errorf("copies were %.2f without locality and %.2f with it", plain, local)
	}
}

func TestTheCheaperOfTwoSeedsServes(t *testing.T) {
	s := newScene(t)
	content, near, far := s.content(oneFile(8*mib)), s.local(), s.local()
	torrent := s.create(content)
	s.seed(near, torrent, content, "--site", "aws/eu/a", "--upload-limit", "4MiB")
	s.seed(far, torrent, content, "--site", "aws/us/a", "--upload-limit", "4MiB")

	get := s.get(s.local(), torrent.Path, s.TempDir(), append(peerFlags(far, near), "--site", "aws/eu/b")...)
	if byTier := get.completes(content).BytesByTier; byTier["area"] < content.Size*9/10 {
		s.Errorf("bytes by tier are %v, want nine tenths from the area", byTier)
	}
}

// The mate has every piece, so the import rule would leave them all to it.
func TestFailingMateDoesNotHoldUpADownload(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		limit  string
		freeze bool
	}{
		"slow":   {limit: "1KB"},
		"frozen": {limit: "256KiB", freeze: true},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			content, near, fetcher := s.content(oneFile(8*mib)), s.local(), s.local()
			torrent := s.create(content)
			mate := s.seed(near, torrent, content, "--site", "berlin", "--upload-limit", c.limit)
			get := s.get(fetcher, torrent.Path, s.TempDir(), append(peerFlags(near), "--site", "berlin")...)
			get.awaitStderr("(1 mate)")
			if c.freeze {
				s.check(mate.Signal(syscall.SIGSTOP))
			}
			s.seed(s.local(), torrent, content, append(peerFlags(fetcher), "--site", "lagos")...)
			if byTier := get.completes(content).BytesByTier; byTier["world"] == 0 {
				s.Errorf("bytes by tier are %v, want some from the far seed", byTier)
			}
		})
	}
}

func TestDemo(t *testing.T) {
	s := newScene(t)
	demo := s.command("demo", "--json")
	demo.exits(0)
	var last struct {
		Event string  `json:"event"`
		Plain float64 `json:"plain_copies"`
		Local float64 `json:"local_copies"`
	}
	var direct, fleet struct {
		Event, Mode string
		Copies      float64
		Origin      float64 `json:"origin_copies"`
	}
	lines := json.NewDecoder(strings.NewReader(demo.Stdout.String()))
	s.check(errors.Join(lines.Decode(&direct), lines.Decode(&fleet)))
	if direct.Event != "pull" || direct.Copies != 5 || direct.Origin != 15 {
		s.Errorf("the first line is %+v, want a copy for each host", direct)
	}
	if fleet.Mode != "fleet" || fleet.Copies < 1 || fleet.Copies > aboutOnce || fleet.Origin < 1 || fleet.Origin > aboutOnce {
		s.Errorf("the second line is %+v, want about one copy for each zone, and one from the origin", fleet)
	}
	for lines.More() {
		s.check(lines.Decode(&last))
	}
	if last.Event != "result" || last.Local < 1 || last.Local > aboutOnce || last.Plain < clearlyMore*last.Local {
		s.Errorf("the last line is %+v, want about one copy with locality and clearly more without", last)
	}
}
