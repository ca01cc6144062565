package locate

import (
	"net/netip"
	"testing"
	"time"

	"hither/internal/core/ally"
	"hither/internal/core/place"
)

func TestAClusterIsAPlaceWhereNothingBetterIsKnown(t *testing.T) {
	links := []link{newLink("10.1.2.5/24")}
	mate, other := netip.MustParseAddr("10.1.7.1"), netip.MustParseAddr("10.1.8.1")
	l := newLocator(Config{}, links)
	l.SetCluster("00ab12", []netip.Addr{mate})
	ours := place.Place{Network: "cluster:00ab12"}
	for peer, want := range map[Peer]place.Tier{
		{Addr: mate}:                                           place.Network,
		{Addr: netip.MustParseAddr("10.1.2.9")}:                place.Network,
		{Addr: other, Claim: ours, RTT: time.Millisecond}:      place.Network,
		{Addr: other, Claim: ours, RTT: 30 * time.Millisecond}: place.World,
		{Addr: other, Claim: ours}:                             place.World,
		{Addr: other, RTT: time.Millisecond}:                   place.World,
	} {
		if got := l.Locate(peer, ally.Content{}).Tier; got != want || l.Self() != ours {
			t.Errorf("from %s, %+v is at tier %s", l.Self(), peer, got)
		}
	}
	l.SetCluster("00ab12", []netip.Addr{netip.MustParseAddr("127.0.2.1")})
	if l.Self().Network != "subnet:10.1.2.0-24" {
		t.Errorf("with a mate on loopback alone, it is in %s", l.Self())
	}
	l = newLocator(Config{Site: place.Place{Network: "berlin"}}, links)
	l.SetCluster("00ab12", []netip.Addr{mate})
	if got := l.Locate(Peer{Addr: mate, Claim: ours}, ally.Content{}); l.Self().Network != "berlin" || got.Tier != place.World {
		t.Errorf("with a site it is in %s, and the mate at %+v", l.Self(), got)
	}
}
