//go:build unix

package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"hither/e2e/lab"
)

// upstreamConfig feeds the router of docs/routes.md from 10.0.1.4.
const upstreamConfig = `
router id 10.0.1.4;
protocol device {}
protocol static {
  ipv4;
  route 198.51.100.0/24 blackhole { bgp_local_pref = 200; bgp_path.prepend(64501); bgp_med = 7; };
  route 203.0.113.0/24 blackhole { bgp_local_pref = 80; bgp_path.prepend(4200000003); bgp_path.prepend(64502); };
  route 203.0.113.128/25 blackhole {
    bgp_local_pref = 80; bgp_path.prepend(64504); bgp_path.prepend(64503); bgp_path.prepend(64502);
    bgp_community.add((64500, 10));
  };
}
protocol static {
  ipv6;
  route 2001:db8:5::/48 blackhole { bgp_local_pref = 200; bgp_path.prepend(64501); bgp_large_community.add((64500, 1, 10)); };
}
protocol bgp {
  local as 64500; neighbor 10.0.1.2 as 64500;
  connect delay time 1; connect retry time 1; error wait time 1, 1;
  ipv4 { import none; export all; next hop self; };
  ipv6 { import none; export all; next hop address 2001:db8::4; };
}
`

// These are the routers' configurations before the guide's snippets are added.
const (
	birdBase = `
router id 10.0.1.2;
protocol device {}
protocol bgp upstream {
  local as 64500; neighbor 10.0.1.4 as 64500; passive;
  ipv4 { import all; export none; };
  ipv6 { import all; export none; };
}
`
	frrBase = `
router bgp 64500
 bgp router-id 10.0.1.2
 neighbor 10.0.1.4 remote-as 64500
 neighbor 10.0.1.4 passive
 address-family ipv6 unicast
  neighbor 10.0.1.4 activate
 exit-address-family
exit
`
)

// ratings holds the rating of each address.
type ratings map[string]uint64

var (
	ratingsIPv4 = ratings{"198.51.100.7": 20098, "203.0.113.7": 8097, "203.0.113.200": 8096, "10.9.9.9": 0}
	ratingsBoth = ratingsIPv4.with(ratings{"2001:db8:5::1": 20098})
)

func (r ratings) with(more ratings) ratings {
	r = maps.Clone(r)
	maps.Copy(r, more)
	return r
}

// A routerScene is the network of docs/routes.md, with its upstream running.
type routerScene struct {
	scene
	router, hither lab.Host
	upstream       *lab.Bird
}

func newRouterScene(t *testing.T, packages ...lab.Package) routerScene {
	t.Helper()
	s := newScene(t, append(packages, lab.BIRD)...)
	hosts := s.lan(3)
	r := routerScene{scene: s, router: hosts[0], hither: hosts[1]}
	r.upstream = r.bird(hosts[2], upstreamConfig)
	return r
}

// snippet returns the one block of docs/routes.md in that language which holds text.
func (r routerScene) snippet(language, text string) string {
	r.Helper()
	var found []string
	for _, block := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(string(r.read("../docs/routes.md")), -1) {
		if strings.Contains(block[1], text) {
			found = append(found, block[1])
		}
	}
	if len(found) != 1 {
		r.Fatalf("the guide has %d %s blocks with %q, want 1", len(found), language, text)
	}
	return found[0]
}

// example returns the flags of each command in the guide's block that holds text.
func (r routerScene) example(text string) (commands [][]string) {
	for line := range strings.Lines(r.snippet("sh", text)) {
		// The first three words are "hither rate ADDR".
		commands = append(commands, strings.Fields(line)[3:])
	}
	return commands
}

func (r routerScene) bird(host lab.Host, config string) *lab.Bird {
	r.Helper()
	bird, err := host.StartBird(r.ctx, r.TempDir(), config)
	r.check(err)
	r.adopt(bird.Process, "")
	return bird
}

// birdRouter starts the router, and waits until it has the upstream's routes.
func (r routerScene) birdRouter(config string) {
	r.Helper()
	bird := r.bird(r.router, birdBase+config)
	r.check(bird.Await(r.ctx, "show route count protocol upstream", "Total: 4 of"))
}

func (r routerScene) frrRouter(config, agent string) (bgpd peer) {
	r.Helper()
	router, snmpd, err := r.router.StartFRR(r.ctx, r.TempDir(), frrBase+config, agent)
	r.check(err)
	if snmpd != nil {
		r.adopt(snmpd, "")
	}
	return r.adopt(router, "")
}

func (r routerScene) start(args ...string) peer {
	r.Helper()
	process, err := r.hither.Start(theLab.Command(r.TempDir(), args...))
	r.check(err)
	r.Cleanup(process.Kill)
	return peer{Process: process, s: r.scene}
}

// rates runs hither rate until it gives the ratings, as a router may still be learning.
func (r routerScene) rates(want ratings, flags ...string) {
	r.Helper()
	var report string
	err := lab.Poll(r.ctx, func() bool {
		p := r.start(slices.Concat([]string{"rate", "--json"}, slices.Sorted(maps.Keys(want)), flags)...)
		if _, err := p.Wait(r.ctx); err == nil || report == "" {
			report = p.Report()
		}
		got := ratings{}
		for line := range strings.Lines(p.Stdout.String()) {
			var rated struct {
				Address string
				Rating  uint64
			}
			r.check(json.Unmarshal([]byte(line), &rated))
			got[rated.Address] = rated.Rating
		}
		return maps.Equal(got, want)
	})
	if err != nil {
		r.Fatalf("want %v: %v\n%s", want, err, report)
	}
}

// byCommunity maps the communities that the upstream sets.
var (
	byCommunity        = []string{"--map-pref", "64500:10=150", "--map-pref", "64500:1:10=160"}
	ratingsByCommunity = ratingsBoth.with(ratings{"203.0.113.200": 15096, "2001:db8:5::1": 16098})
)

func TestRoutesFromBirdsSession(t *testing.T) {
	r := newRouterScene(t)
	r.birdRouter(r.snippet("bird", "protocol bgp"))
	r.rates(ratingsByCommunity, append(r.example("--bgp ")[0], byCommunity...)...)
}

func TestRoutesFromVariedSessions(t *testing.T) {
	const quick = "connect delay time 1; connect retry time 1; error wait time 1, 1;"
	for name, c := range map[string]struct {
		options, channel string
		flags            []string
		want             ratings
	}{
		"signed":         {`neighbor 10.0.1.3 as 64500; rr client; passive; password "open sesame";`, "", []string{"--bgp-password", "open sesame"}, ratingsIPv4},
		"router dials":   {`neighbor 10.0.1.3 as 64500; rr client; password "x";` + quick, "", []string{"--bgp-listen", ":179", "--bgp-password", "x"}, ratingsIPv4},
		"on one address": {`neighbor 10.0.1.3 as 64500; rr client; password "x";` + quick, "", []string{"--bgp-listen", "10.0.1.3", "--bgp-password", "x"}, ratingsIPv4},
		"add-path":       {"neighbor 10.0.1.3 as 64500; rr client; passive; enable extended messages;", "add paths tx;", nil, ratingsIPv4},
		"two-byte AS":    {"neighbor 10.0.1.3 as 64500; rr client; passive; enable as4 off;", "", nil, ratingsIPv4},
		"eBGP": {
			"neighbor 10.0.1.3 as 4200000000; passive;", "",
			[]string{"--bgp-as", "4200000000", "--map-pref", "as64501=200", "--default-pref", "80"},
			ratingsIPv4,
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRouterScene(t)
			r.birdRouter("protocol bgp { local as 64500; " + c.options + " ipv4 { import none; export all; next hop self; " + c.channel + " }; }")
			r.rates(c.want, append(r.example("--bgp ")[0], c.flags...)...)
		})
	}
}

func TestRoutesThatARouterRefuses(t *testing.T) {
	r := newRouterScene(t)
	r.birdRouter(r.snippet("bird", "protocol bgp"))
	p := r.start("rate", "10.9.9.9", "--bgp", "10.0.1.2", "--bgp-as", "64999")
	p.awaitStderr("bad peer as")
}

func TestRoutesFromBirdsDump(t *testing.T) {
	r := newRouterScene(t)
	file := filepath.Join(t.TempDir(), "rib.mrt")
	r.birdRouter(strings.NewReplacer("/var/lib/bird/rib.mrt", file, "3600", "1").Replace(r.snippet("bird", "protocol mrt")))
	r.rates(ratingsByCommunity, append([]string{"--rib", file}, byCommunity...)...)
}

func TestRoutesFromFRR(t *testing.T) {
	r := newRouterScene(t, lab.FRR)
	file := filepath.Join(t.TempDir(), "rib.mrt")
	dump := strings.NewReplacer("/var/lib/frr/rib.mrt", file, "3600", "1").Replace(r.snippet("frr", "dump bgp"))
	r.frrRouter(dump+r.snippet("frr", "router bgp"), "")
	r.rates(ratingsByCommunity, append([]string{"--rib", file}, byCommunity...)...)
	r.rates(ratingsByCommunity, append(r.example("--bgp ")[0], byCommunity...)...)
}

func TestRoutesOverSNMP(t *testing.T) {
	r := newRouterScene(t, lab.FRR, lab.FRRSNMP, lab.SNMPD)
	bgpd := r.frrRouter(r.snippet("frr", "agentx"), r.snippet("snmpd", "agentx"))
	examples := r.example("--snmp ")
	for _, flags := range examples {
		r.rates(ratingsIPv4, flags...)
	}
	v2c, v3 := examples[0], examples[1]
	r.rates(ratings{"198.51.100.7": 20098_999_992, "203.0.113.7": 9097_999_999}, append(v2c, "--med", "--map-pref", "as64502=90")...)

	// A table of many batches, with prefixes that start at the same address.
	more, want := "route 0.0.0.0/0 blackhole { bgp_local_pref = 1; };", ratings{"10.9.9.9": 199}
	for i := range 200 {
		for pref, bits := range map[int]int{i + 1: 16, i + 1001: 24} {
			more += fmt.Sprintf("route 100.%d.0.0/%d blackhole { bgp_local_pref = %d; };\n", i, bits, pref)
			want[fmt.Sprintf("100.%d.%d.1", i, 24-bits)] = uint64(pref)*100 + 99
		}
	}
	r.check(r.upstream.Configure(upstreamConfig + "protocol static { ipv4; " + more + " }"))
	r.rates(want, v3...)

	p := r.start(slices.Concat([]string{"rate", "10.9.9.9", "--wait", "1s"}, v3, []string{"--snmp-auth-password", "wrong-secret"})...)
	p.fails(1, "snmp 10.0.1.2:161")
	if notes := p.Stderr.String(); strings.Contains(notes, "-secret") {
		t.Errorf("a secret is shown: %s", notes)
	}

	// The SNMP agent outlives the router, and must not be taken for a router with no routes.
	bgpd.Kill()
	r.start(append([]string{"rate", "10.9.9.9"}, v2c...)...).awaitStderr("shows no BGP4-MIB")
}
