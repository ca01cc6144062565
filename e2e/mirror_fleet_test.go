//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"hither/e2e/lab"
)

const (
	mirrorZones, mirrorsPerZone = 2, 3
	// mirrorOriginRate makes a pull last long enough for members to fail during it.
	mirrorOriginRate lab.Mbit = 30
)

// startMirrorFleet returns an origin and the members of a fleet, zone by zone, once they all know each other.
// Unless they are placed, the members have only their subnets to go by, whose length those of other zones cannot see.
func startMirrorFleet(s scene, placed bool) (o fileOrigin, members []urlMirror) {
	s.Helper()
	network := s.network()
	o = startFileOrigin(s, s.host(s.site(network, "10.0.9.0/24"), mirrorOriginRate), 8*mib, "")
	key := s.file("fleet.key", strings.Repeat("5e", 32)+"\n")
	s.check(os.Chmod(key, 0o600))
	var first lab.Host
	for zone := range mirrorZones {
		site := s.site(network, fmt.Sprintf("10.0.%d.0/20", 16*(zone+1)))
		for range mirrorsPerZone {
			host := s.host(site, 0)
			if len(members) == 0 {
				first = host
			}
			flags := []string{o.flag(), "--fleet-key=" + key, "--join=" + first.Addr.String()}
			if placed {
				flags = append(flags, fmt.Sprint("--site=cloud/region/zone", zone))
			}
			members = append(members, startURLMirror(s, host, flags...))
		}
	}
	for _, m := range members {
		s.waitUntil("a member knows all the others", func() bool { return m.members() == len(members) })
	}
	return o, members
}

func (m urlMirror) members() int {
	m.s.Helper()
	process, err := m.host.Start(theLab.Command(m.dir, "fleet", "--json", "--state", m.state))
	m.s.check(err)
	m.s.adopt(process, "").exits(0)
	return strings.Count(process.Stdout.String(), `"address"`)
}

func pullTogether(members []urlMirror, target string) (pulls []curlRun) {
	for _, m := range members {
		pulls = append(pulls, m.start(target))
	}
	return pulls
}

func TestMirrorFleetTakesAboutOneCopy(t *testing.T) {
	s := newBusyScene(t, swarmLoad, lab.NginxLight, lab.Curl)
	o, members := startMirrorFleet(s, false)
	late := len(members) - 1
	for _, pull := range pullTogether(members[:late], o.target) {
		pull.gets(200, o.data)
	}
	members[late].start(o.target).gets(200, o.data)
	o.sentAtMost(aboutOnce)
}

func TestMirrorFleetOutlastsAKilledAndAFrozenMember(t *testing.T) {
	s := newBusyScene(t, swarmLoad, lab.NginxLight, lab.Curl)
	o, members := startMirrorFleet(s, true)
	pulls := pullTogether(members, o.target)
	const killed, frozen = 0, mirrorsPerZone
	pulls[killed].awaitBytes()
	pulls[frozen].awaitBytes()
	members[killed].Kill()
	s.check(members[frozen].Signal(syscall.SIGSTOP))
	for i, pull := range pulls {
		if i != killed && i != frozen {
			pull.gets(200, o.data)
		}
	}
	o.sentAtMost(mirrorZones) // Alone, the four would take four copies.
	s.check(members[frozen].Signal(syscall.SIGCONT))
	pulls[frozen].gets(200, o.data)
}

func TestMirrorFleetLosesNothingThatAKilledMemberHadStored(t *testing.T) {
	s := newScene(t, lab.NginxLight, lab.Curl)
	network := s.network()
	o := startFileOrigin(s, s.host(s.site(network, "10.0.9.0/24"), mirrorOriginRate), 8*mib, "")
	site := s.site(network, "10.0.1.0/24")
	host, mateHost := s.host(site, 0), s.host(site, 0)
	flags := []string{o.flag(), "--fleet-key=" + s.newKeyFile(), "--join=" + mateHost.Addr.String()}
	mate := startURLMirror(s, mateHost, flags...)
	flags = append(flags, "--mirror-dir="+filepath.Join(s.TempDir(), "store"))

	member := startURLMirror(s, host, flags...)
	cut := member.start(o.target)
	cut.awaitBytes()
	member.Kill()
	// The origin's file loses what curl has got and keeps its validator, so only the store has those bytes.
	info, err := os.Stat(o.path)
	s.check(err)
	rewrite := func(data []byte) {
		s.check(os.WriteFile(o.path, data, 0))
		s.check(os.Chtimes(o.path, time.Time{}, info.ModTime()))
	}
	got := len(s.read(cut.file))
	rewrite(append(make([]byte, got), o.data[got:]...))
	member = startURLMirror(s, host, flags...)
	member.start(o.target).gets(200, o.data)
	rewrite(o.data)

	member.Kill()
	member = startURLMirror(s, host, flags...)
	s.waitUntil("the member is back", func() bool { return member.members() == 2 })
	before := o.copies()
	mate.start(o.target).gets(200, o.data)
	o.sentAtMost(before + 0.5) // A starved machine may let the origin send a little before the holder is found.
}
