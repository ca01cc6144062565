package diagnosis

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"hither/internal/base/descriptors"
	"hither/internal/core/place"
)

var (
	ip     = netip.MustParseAddr
	berlin = place.Place{Network: "berlin"}
	lagos  = place.Place{Network: "lagos"}
	subnet = place.Place{Network: "subnet:10.0.1.0-24"}
	errWhy = errors.New("why")
)

func mate() Peer {
	c := Contact{Addr: netip.MustParseAddrPort("10.0.1.3:6881"), Answer: Answers, Hither: true, Claim: berlin, Imports: true}
	return Peer{Contact: c, Via: ByTracker, Site: berlin, Tier: place.Network}
}

// healthy is a host in berlin with one mate, of which there is nothing to say.
func healthy() Facts {
	return Facts{
		Home:   Home{Addr: ip("10.0.1.2"), Private: true, Site: berlin, Source: "sites", Sites: &Sites{berlin, true}, Imports: true},
		Port:   Port{Addr: netip.MustParseAddrPort("[::]:6881")},
		Host:   Host{FileLimit: 450, MaxPeers: 160},
		Swarms: Swarms{Torrents: 1, Wanted: true, Peers: []Peer{mate()}},
	}
}

func withPeer(change func(*Peer)) func(*Facts) {
	return func(f *Facts) {
		p := mate()
		p.Addr = netip.MustParseAddrPort("10.0.1.4:6881")
		change(&p)
		f.Swarms.Peers = append(f.Swarms.Peers, p)
	}
}

func failing(lead Via, answer Answer) func(*Facts) {
	return withPeer(func(p *Peer) { p.Contact, p.Via, p.Name = Contact{Addr: p.Addr, Answer: answer}, lead, "seed:6881" })
}

func TestFindings(t *testing.T) {
	guess := func(f *Facts) { f.Home.Site, f.Home.Guessed, f.Home.Sites = subnet, true, nil }
	noPeers := func(f *Facts) { f.Swarms.Peers = nil }
	dead := func(f *Facts) { f.Swarms.Trackers = append(f.Swarms.Trackers, Tracker{URL: "udp://a:1", Err: errWhy}) }
	type changes = []func(*Facts)
	for name, c := range map[string]struct {
		changes changes
		want    string
	}{
		"all is well":                  {nil, ""},
		"no source":                    {changes{guess}, "advice no-place"},
		"not in the file":              {changes{guess, func(f *Facts) { f.Home.Sites = new(Sites) }}, "problem not-in-sites"},
		"only a flag puts us there":    {changes{func(f *Facts) { f.Home.Sites.Row = place.Place{} }}, "problem not-in-sites"},
		"a file of other networks":     {changes{func(f *Facts) { f.Home.Sites = new(Sites) }}, "advice not-in-sites"},
		"the flag denies the file":     {changes{func(f *Facts) { f.Home.Site = lagos }, noPeers}, "problem site-contradicts-sites, problem no-peers"},
		"the flag refines the file":    {changes{func(f *Facts) { f.Home.Site.Area = "north" }}, ""},
		"a dead source":                {changes{func(f *Facts) { f.Home.Faults = []error{errWhy} }}, "problem source-failed"},
		"we are plain":                 {changes{func(f *Facts) { f.Home.Imports, f.Swarms.Peers[0].Imports = false, false }}, "advice import-rule-off"},
		"the usual port is taken":      {changes{func(f *Facts) { f.Port.Denied, f.Port.Ephemeral = errWhy, true }}, "advice port-denied"},
		"the named port is taken":      {changes{func(f *Facts) { f.Port.Denied, f.Port.Required = errWhy, true }}, "problem port-denied"},
		"a daemon on any port":         {changes{func(f *Facts) { f.Daemon, f.Port.Ephemeral = true, true }}, "advice port-drawn"},
		"no state":                     {changes{func(f *Facts) { f.Host.StateFault = errWhy }}, "problem state-unwritable"},
		"one descriptor short":         {changes{func(f *Facts) { f.Host.FileLimit = 449 }}, "problem file-limit"},
		"two busy torrents":            {changes{func(f *Facts) { f.Host.Torrents, f.Host.Busy = 2, 2 }}, "advice file-limit"},
		"no limit":                     {changes{func(f *Facts) { f.Host.FileLimit = descriptors.None }}, ""},
		"the only tracker is dead":     {changes{dead}, "problem tracker-failed"},
		"another tracker lives":        {changes{dead, func(f *Facts) { f.Swarms.Trackers = append(f.Swarms.Trackers, Tracker{Answered: true}) }}, "advice tracker-failed"},
		"an empty DHT":                 {changes{func(f *Facts) { f.Swarms.DHT = new(DHT) }}, "advice dht-silent"},
		"no torrent":                   {changes{noPeers, func(f *Facts) { f.Swarms.Torrents = 0 }}, "advice no-torrent"},
		"a lonely seed":                {changes{noPeers, func(f *Facts) { f.Swarms.Wanted = false }}, "advice no-peers"},
		"only a web seed":              {changes{noPeers, func(f *Facts) { f.Swarms.WebSeeds = true }}, "advice no-peers"},
		"a mate has left":              {changes{failing(ByTracker, Refuses)}, ""},
		"a mate behind a wall":         {changes{failing(ByTracker, Silent)}, "advice mates-silent"},
		"a named peer is down":         {changes{failing(ByFlag, Silent), failing(ByFlag, Refuses)}, "problem peer-failed"},
		"a name with one good address": {changes{failing(ByFlag, Refuses), failing(ByFlag, Accepts)}, ""},
		"a peer for other torrents":    {changes{failing(ByFlag, Declines), func(f *Facts) { f.Swarms.Torrents = 2 }}, "advice peer-failed"},
		"a stock mate":                 {changes{withPeer(func(p *Peer) { p.Hither, p.Claim = false, place.Place{} })}, "advice stock-mates"},
		"a plain mate":                 {changes{withPeer(func(p *Peer) { p.Imports = false })}, "advice plain-mates"},
		"a mate lacks the file":        {changes{withPeer(func(p *Peer) { p.Claim, p.ClaimGuessed = subnet, true })}, "problem places-differ"},
		"our file lacks a mate":        {changes{withPeer(func(p *Peer) { p.Site, p.SiteGuessed, p.Tier = subnet, true, place.World })}, "problem places-differ"},
		"a stranger's other name":      {changes{withPeer(func(p *Peer) { p.Site, p.Tier, p.Claim = lagos, place.World, place.Place{Network: "as1"} })}, ""},
		"two guesses": {changes{guess, withPeer(func(p *Peer) {
			p.Site, p.SiteGuessed, p.Claim.Network, p.ClaimGuessed = subnet, true, "cluster:1", true
		})}, "advice no-place"},
		"problems come first": {changes{guess, dead}, "problem tracker-failed, advice no-place"},
	} {
		f := healthy()
		for _, change := range c.changes {
			change(&f)
		}
		var got []string
		for _, finding := range Judge(f).Findings {
			got = append(got, fmt.Sprint(finding.Severity, " ", finding.Code))
			if finding.What == "" || finding.Fix == "" {
				t.Errorf("%s: %+v does not say both what and how", name, finding)
			}
		}
		if strings.Join(got, ", ") != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestOnlyEvidenceMakesAPortReachable(t *testing.T) {
	outside, stranger, colleague := ip("203.0.113.7"), Inbound{From: ip("192.0.2.9")}, Inbound{From: ip("10.9.0.2")}
	mapped := Mapping{Asked: true, By: "UPnP", Outside: outside}
	listed := func(answer Answer, claim place.Place) []Peer {
		return []Peer{{Contact: Contact{Addr: netip.AddrPortFrom(stranger.From, 6881), Answer: answer, Claim: claim}}}
	}
	for name, c := range map[string]struct {
		port    Port
		outside netip.Addr
		peers   []Peer
		verdict Verdict
		finding string
	}{
		"nothing is known":             {verdict: Unknown},
		"a neighbour called":           {port: Port{FromSubnet: Inbound{From: ip("10.0.1.3")}}, verdict: Unknown},
		"a stranger called":            {port: Port{FromPublic: stranger}, outside: outside, verdict: Reachable},
		"that was long ago":            {port: Port{FromPublic: Inbound{stranger.From, 2 * time.Hour}}, verdict: Unknown},
		"another subnet called":        {port: Port{FromPrivate: colleague}, verdict: Reachable},
		"but a NAT hides both":         {port: Port{FromPrivate: colleague}, outside: outside, verdict: Unknown, finding: "not-mapped"},
		"the router agrees":            {port: Port{Mapping: mapped}, outside: outside, verdict: Mapped},
		"and turns a call round":       {port: Port{Mapping: mapped, FromPublic: Inbound{From: outside}}, verdict: Mapped},
		"we may have called ourselves": {port: Port{FromPublic: stranger}, peers: listed(Answers, berlin), verdict: Unknown},
		"the caller is someone else":   {port: Port{FromPublic: stranger}, peers: listed(Answers, lagos), verdict: Reachable},
		"the router is hidden too":     {port: Port{Mapping: Mapping{By: "UPnP", Outside: ip("100.64.0.9")}}, verdict: Unknown, finding: "second-nat"},
		"others see another address":   {port: Port{Mapping: mapped}, outside: ip("198.51.100.1"), verdict: Unknown, finding: "second-nat"},
		"the router is offline":        {port: Port{Mapping: Mapping{By: "UPnP"}}, verdict: Unknown},
		"the router refuses":           {port: Port{Mapping: Mapping{Asked: true, Refusal: errWhy}}, verdict: Unknown, finding: "mapping-refused"},
		"no router answers":            {port: Port{Mapping: Mapping{Asked: true}}, verdict: Unknown, finding: "not-mapped"},
		"loopback":                     {port: Port{Addr: netip.MustParseAddrPort("127.0.0.1:1")}, verdict: Unreachable, finding: "loopback"},
		"taken":                        {port: Port{Denied: errWhy, Required: true}, verdict: Unreachable, finding: "port-denied"},
	} {
		f := healthy()
		if !c.port.Addr.IsValid() {
			c.port.Addr = f.Port.Addr
		}
		f.Port, f.Home.Outside, f.Swarms.Peers = c.port, c.outside, slices.Concat(f.Swarms.Peers, c.peers)
		r, finding := Judge(f), ""
		for _, found := range r.Findings {
			if found.Code != "places-differ" {
				finding += found.Code
			}
		}
		if r.Port.Verdict != c.verdict || finding != c.finding {
			t.Errorf("%s: got %+v and %q, want %s and %q", name, r.Port, finding, c.verdict, c.finding)
		}
	}
}

func TestALongListOrNameIsCutShort(t *testing.T) {
	f := healthy()
	for range 10 {
		withPeer(func(p *Peer) { p.Hither, p.Claim, p.Client = false, place.Place{}, strings.Repeat("é", 1000) })(&f)
	}
	r := Judge(f)
	if what := r.Findings[0].What; !strings.HasSuffix(what, " and 7 more") {
		t.Errorf("the finding is %q", what)
	}
	if client := r.Peers[1].Client; client != strings.Repeat("é", maxClient) {
		t.Errorf("the client is %q", client)
	}
}
