package locate

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/miekg/dns"

	"hither/internal/core/ally"
	"hither/internal/core/externalip"
	"hither/internal/core/place"
	"hither/internal/locate/geo"
	"hither/internal/wire/ep2p"
)

var addr = netip.MustParseAddr

// databases has us in AS 64500 and Washington, and one network at each distance.
func databases(t *testing.T) *geo.Set {
	var paths []string
	for name, content := range map[string]string{
		"asn":  "11.0.0.0/8\t64500\n12.0.0.0/8\t64502\n13.0.0.0/8\t64503\n14.0.0.0/8\t64504\n15.0.0.0/8\t64505\n16.0.0.0/8\t200000\n",
		"feed": "11.0.0.0/8,US,US-WA,,\n12.0.0.0/8,US,US-WA,,\n13.0.0.0/8,US,US-NY,,\n14.0.0.0/8,CA,,,\n15.0.0.0/8,JP,,,\n",
	} {
		paths = append(paths, filepath.Join(t.TempDir(), name))
		if err := os.WriteFile(paths[len(paths)-1], []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	set, err := geo.Open(paths, nil)
	if err != nil {
		t.Fatal(err)
	}
	return set
}

func TestDatabasesAndAlliesOrderPeers(t *testing.T) {
	allies, _ := ally.ParseAll([]string{"as64505 type=video", "as64504 priority=2 type=video"})
	l := newLocator(Config{From: addr("11.0.0.1"), Geo: databases(t), Allies: allies}, nil)
	for kind, cheapestFirst := range map[ally.Kind][]struct {
		addr string
		tier place.Tier
	}{
		"audio": {{"11.9.0.1", place.Network}, {"12.0.0.1", place.Region}, {"13.0.0.1", place.Country}, {"14.0.0.1", place.Continent}, {"15.0.0.1", place.World}},
		"video": {{"::ffff:11.9.0.1", place.Network}, {"15.0.0.1", place.Ally}, {"14.0.0.1", place.Ally}, {"12.0.0.1", place.Region}},
	} {
		var last place.Cost
		for _, want := range cheapestFirst {
			at := l.Locate(Peer{Addr: addr(want.addr)}, ally.Content{Kind: kind, Size: 1})
			if at.Tier != want.tier || at.Cost <= last {
				t.Errorf("for %s, %s is at %s with cost %x after %x; want %s", kind, want.addr, at.Tier, at.Cost, last, want.tier)
			}
			last = at.Cost
		}
	}
	claim := placeOrZero("as64500/north/turin")
	if at := l.Locate(Peer{Addr: addr("15.0.0.1"), Claim: claim}, ally.Content{}); at.Place.Network != "as64505" {
		t.Errorf("a stranger's claim put it in %s", at.Place)
	}
	if at := l.Locate(Peer{Addr: addr("11.9.0.1"), Claim: claim}, ally.Content{}); at.Place != claim {
		t.Errorf("a mate's claim left it in %s", at.Place)
	}
}

func TestARoundTripStandsInOnlyWhereWeHaveNoSource(t *testing.T) {
	near := Peer{Addr: addr("17.0.0.1"), RTT: time.Millisecond}
	if at := newLocator(Config{From: addr("11.0.0.1")}, nil).Locate(near, ally.Content{}); at.Cost != place.NearbyCost {
		t.Errorf("with no source: %+v", at)
	}
	// With a site, the round trip must not count. A first seed that no row lists would be cheaper than
	// the other sites.
	if at := newLocator(Config{Site: placeOrZero("berlin")}, nil).Locate(near, ally.Content{}); at.Cost != place.World.Cost() {
		t.Errorf("with a site: %+v", at)
	}
}

func TestBehindNAT(t *testing.T) {
	l := newLocator(Config{Geo: databases(t)}, []link{newLink("192.168.1.5/24")})
	changed := l.Changed()
	for host := range byte(9) {
		l.ReportExternalAddr(externalip.Report{Addr: addr("15.0.0.1"), Peer: netip.AddrFrom4([4]byte{192, 168, 1, 10 + host})})
	}
	l.ReportExternalAddr(externalip.Report{Addr: addr("11.0.0.1"), Tracker: "http://tracker"})
	select {
	case <-changed:
	default:
		t.Error("nobody was told")
	}
	if self, out := l.Home(); self.Site.String() != "as64500" || self.Source != ByGeo || out != addr("11.0.0.1") {
		t.Errorf("we are %+v, behind %v", self, out)
	}
	if at := l.Locate(Peer{Addr: addr("192.168.1.9")}, ally.Content{}); at.Tier != place.Network {
		t.Errorf("a host on our LAN is at %s", at.Tier)
	}
}

func TestLiarsDoNotOutvoteThoseWhoSeeNoNAT(t *testing.T) {
	l := newLocator(Config{Geo: databases(t), Outside: addr("14.0.0.1")}, []link{newLink("17.0.0.5/24")})
	for i, seen := range []string{"17.0.0.5", "17.0.0.5", "17.0.0.5", "15.0.0.1", "15.0.0.1"} {
		l.ReportExternalAddr(externalip.Report{Addr: addr(seen), Peer: netip.AddrFrom4([4]byte{12, 0, byte(i), 1})})
	}
	if self, out := l.Home(); self.Source != BySubnet || out.IsValid() {
		t.Errorf("we are %+v, behind %v", self, out)
	}
}

func TestADNSErrorNamesTheResolverThatWasAsked(t *testing.T) {
	asked := serveNumbers(t, ep2p.Numbers{})
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	err := errors.Join(newLocator(Config{DNS: asked, Dialer: new(loopbackDialer)}, nil).AskOnce(ctx, nil)...)
	if failed, ok := errors.AsType[*net.DNSError](err); !ok || failed.Server != asked.Server.String() {
		t.Errorf("got %v", err)
	}
}

// serveNumbers answers with the paper's two A records alone, the wrong way round.
func serveNumbers(t *testing.T, n ep2p.Numbers) DNS {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort("127.0.0.1:0")))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	go dns.ActivateAndServe(nil, conn, dns.HandlerFunc(func(w dns.ResponseWriter, q *dns.Msg) { //nolint:errcheck // it ends with conn
		reply := new(dns.Msg).SetReply(q)
		reply.Authoritative = true
		if q.Question[0].Qtype == dns.TypeA {
			header, records := dns.RR_Header{Name: ep2p.Name, Rrtype: dns.TypeA, Class: dns.ClassINET}, n.Records()
			reply.Answer = []dns.RR{&dns.A{Hdr: header, A: records[1].AsSlice()}, &dns.A{Hdr: header, A: records[0].AsSlice()}}
		}
		_ = w.WriteMsg(reply)
	}))
	return DNS{On: true, Server: conn.LocalAddr().(*net.UDPAddr).AddrPort()}
}

func TestThePapersRecords(t *testing.T) {
	settle := func(cfg Config) (Finding, error) {
		cfg.Dialer = new(loopbackDialer)
		l := newLocator(cfg, []link{newLink("16.0.0.5/24")})
		faults := l.AskOnce(t.Context(), nil)
		self, _ := l.Home()
		return self, errors.Join(faults...)
	}
	if self, err := settle(Config{DNS: serveNumbers(t, ep2p.Numbers{ASN: 64500, Area: 2, PoP: 7})}); self.Site.String() != "as64500/2/7" || err != nil {
		t.Errorf("%+v, %v", self, err)
	}
	wide := serveNumbers(t, ep2p.Numbers{ASN: 200000, Area: 2, PoP: 7})
	if self, err := settle(Config{DNS: wide}); self.Source != BySubnet || !errors.Is(err, ep2p.ErrAmbiguous) {
		t.Errorf("ambiguous records: %+v, %v", self, err)
	}
	if self, err := settle(Config{DNS: wide, Geo: databases(t)}); self.Site.String() != "as200000/2/7" || self.Source != ByDNS || err != nil {
		t.Errorf("with a database to decide: %+v, %v", self, err)
	}
}
