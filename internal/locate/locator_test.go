package locate

import (
	"net/netip"
	"testing"

	"hither/internal/core/ally"
	"hither/internal/core/place"
)

func newLink(addrs ...string) (l link) {
	for _, a := range addrs {
		l = append(l, netip.MustParsePrefix(a))
	}
	return l
}

// placeOrZero reads a place, where "" is the unknown one.
func placeOrZero(s string) place.Place {
	p, _ := place.Parse(s)
	return p
}

func TestLocator(t *testing.T) {
	links := []link{
		newLink("127.0.0.1/8", "::1/128"),
		newLink("fe80::5/64", "10.1.2.5/22", "2001:db8:1::5/64"),
		newLink("203.0.113.5/28"),
		newLink("100.64.0.5/32"),
	}
	type peer struct {
		addr, claim, want string
		tier              place.Tier
	}
	for _, c := range []struct {
		name, listen, site, sites, self string
		peers                           []peer
	}{
		{name: "nothing given", listen: "::", self: "subnet:10.1.0.0-22", peers: []peer{
			{"::ffff:10.1.3.9", "", "subnet:10.1.0.0-22", place.Network},
			{"fe80::9%eth0", "berlin", "subnet:10.1.0.0-22", place.Network},
			{"203.0.113.9", "", "subnet:10.1.0.0-22", place.Network},
			{"10.1.4.9", "subnet:10.1.0.0-22", "subnet:10.1.4.0-24", place.World},
			{"127.0.1.1", "", "subnet:127.0.1.0-24", place.World},
			{"2001:db8:2::9", "", "subnet:2001:db8:2::-64", place.World},
		}},
		{name: "one interface", listen: "2001:db8:1::5", self: "subnet:2001:db8:1::-64", peers: []peer{
			{"10.1.3.9", "", "subnet:2001:db8:1::-64", place.Network},
			{"203.0.113.9", "", "subnet:203.0.113.0-24", place.World},
		}},
		{name: "sites on loopback", listen: "127.0.7.1", self: "subnet:127.0.7.0-24", peers: []peer{
			{"127.0.7.2", "", "subnet:127.0.7.0-24", place.Network},
			{"127.0.0.1", "", "subnet:127.0.0.0-24", place.World},
		}},
		{name: "a host route", listen: "100.64.0.5", self: "subnet:100.64.0.5-32", peers: []peer{
			{"100.64.0.6", "", "subnet:100.64.0.0-24", place.World},
		}},
		{name: "a fleet with only --site", listen: "10.1.2.5", site: "aws/eu/a", self: "aws/eu/a", peers: []peer{
			{"10.1.3.9", "", "aws/eu/a", place.PoP},
			{"10.1.3.9", "aws/eu/b", "aws/eu/b", place.Area},
			{"198.19.0.1", "aws/us/a", "aws/us/a", place.Network},
			{"10.7.0.1", "subnet:10.1.0.0-22", "subnet:10.7.0.0-24", place.World},
			{"192.0.2.1", "aws/eu/a", "subnet:192.0.2.0-24", place.World},
		}},
		{name: "--site on a public address", listen: "203.0.113.5", site: "berlin", self: "berlin", peers: []peer{
			{"203.0.113.9", "paris", "paris", place.World},
			{"10.7.0.1", "berlin", "subnet:10.7.0.0-24", place.World},
		}},
		{name: "a sites file", listen: "0.0.0.0", sites: "127.0.0.0/8,lab\n10.1.2.0/24,isp/north/turin\n10.8.0.0/16,isp", self: "isp/north/turin", peers: []peer{
			{"10.1.2.9", "paris", "isp/north/turin", place.PoP},
			{"10.8.0.1", "isp/north/milan", "isp/north/milan", place.Area},
			{"10.8.0.1", "other/north", "isp", place.Network},
			{"10.1.3.9", "isp/north/turin", "subnet:10.1.3.0-24", place.World},
		}},
		{name: "a file that lists another of our addresses", listen: "10.1.2.5", sites: "2001:db8::/32,lab", self: "subnet:10.1.0.0-22"},
		{name: "--site that the file defines", listen: "10.1.2.5", site: "berlin", sites: "10.8.0.0/16,berlin", self: "berlin", peers: []peer{
			{"10.8.0.1", "", "berlin", place.Network},
			{"10.7.0.1", "berlin", "subnet:10.7.0.0-24", place.World},
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			cfg := Config{Listen: netip.MustParseAddr(c.listen), Site: placeOrZero(c.site)}
			if c.sites != "" {
				var err error
				cfg.Sites, err = ParseSites("sites.csv", []byte(c.sites))
				if err != nil {
					t.Fatal(err)
				}
			}
			l := newLocator(cfg, links)
			if l.Self() != placeOrZero(c.self) {
				t.Errorf("we are at %s, want %s", l.Self(), c.self)
			}
			for _, p := range c.peers {
				got := l.Locate(Peer{Addr: netip.MustParseAddr(p.addr), Claim: placeOrZero(p.claim)}, ally.Content{})
				if got.Place != placeOrZero(p.want) || got.Tier != p.tier {
					t.Errorf("%s claiming %q is at %s (%s), want %s (%s)", p.addr, p.claim, got.Place, got.Tier, p.want, p.tier)
				}
			}
		})
	}
}

func TestSelfIsAlwaysKnown(t *testing.T) {
	l, err := New(Config{})
	if err != nil {
		t.Fatal(err)
	}
	if !l.Self().Known() || !newLocator(Config{}, nil).Self().Known() {
		t.Error("a node has no place")
	}
}

func TestMembersSeeEachOtherWhereEachSeesItself(t *testing.T) {
	for name, sites := range map[string][]string{"with no places": {"", "", "", ""}, "with only --site": {"aws/a", "aws/a", "aws/b", "gcp"}} {
		var members []*Locator
		for i, addr := range []string{"10.0.1.5/20", "10.0.9.5/20", "10.0.16.5/20", "203.0.113.5/28"} {
			members = append(members, newLocator(Config{Listen: netip.MustParsePrefix(addr).Addr(), Site: placeOrZero(sites[i])}, []link{newLink(addr)}))
		}
		for _, ours := range members {
			for _, theirs := range members {
				peer := Peer{Addr: theirs.cfg.Listen, Claim: theirs.Self(), Member: true}
				if got := ours.Locate(peer, ally.Content{}).Place; got != theirs.Self() {
					t.Errorf("%s, %s sees %s at %s", name, ours.Self(), theirs.Self(), got)
				}
			}
		}
		twin := Peer{Addr: netip.MustParseAddr("192.0.2.1"), Claim: placeOrZero("subnet:10.0.0.0-20"), Member: true}
		if at := members[0].Locate(twin, ally.Content{}); at.Tier != place.World {
			t.Errorf("%s, a member in another subnet with our addresses is at %+v", name, at)
		}
	}
}
