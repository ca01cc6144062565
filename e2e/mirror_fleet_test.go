//go:build linux

package e2e

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"hither/e2e/lab"
)

const (
	mirrorZones, mirrorsPerZone = 2, 3
	// mirrorOriginRate makes a pull last long enough for members to fail during it.
	mirrorOriginRate lab.Mbit = 30
)

// startMirrorFleet returns an origin and the members of a fleet, zone by zone, once they all know each other.
func startMirrorFleet(s scene) (o fileOrigin, members []urlMirror) {
	s.Helper()
	network := s.network()
	o = startFileOrigin(s, s.host(s.site(network, "10.0.9.0/24"), mirrorOriginRate), 8*mib, "")
	key := s.file("fleet.key", strings.Repeat("5e", 32)+"\n")
	s.check(os.Chmod(key, 0o600))
	var first lab.Host
	for zone := range mirrorZones {
		site := s.site(network, fmt.Sprintf("10.0.%d.0/24", zone+1))
		for range mirrorsPerZone {
			host := s.host(site, 0)
			if len(members) == 0 {
				first = host
			}
			members = append(members, startURLMirror(s, host, o.flag(), "--fleet-key="+key, "--join="+first.Addr.String(), fmt.Sprint("--site=cloud/region/zone", zone)))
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
	o, members := startMirrorFleet(s)
	late := len(members) - 1
	for _, pull := range pullTogether(members[:late], o.target) {
		pull.gets(200, o.data)
	}
	members[late].start(o.target).gets(200, o.data)
	o.sentAtMost(aboutOnce)
}

func TestMirrorFleetOutlastsAKilledAndAFrozenMember(t *testing.T) {
	s := newBusyScene(t, swarmLoad, lab.NginxLight, lab.Curl)
	o, members := startMirrorFleet(s)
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
