package isp

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"
	"pgregory.net/rapid"

	"hither/internal/base/descriptors"
	"hither/internal/base/serve/servetest"
	"hither/internal/core/ally"
	"hither/internal/locate"
	"hither/internal/wire/ep2p"
)

const resolver = "172.16.0.53"

// question returns a query, with a client subnet unless that is empty.
func question(name string, kind uint16, subnet string) *dns.Msg {
	q := new(dns.Msg).SetQuestion(name, kind)
	if subnet != "" {
		p := prefix(subnet)
		option := &dns.EDNS0_SUBNET{Code: dns.EDNS0SUBNET, Family: 2, SourceNetmask: uint8(p.Bits()), Address: p.Addr().AsSlice()}
		if p.Addr().Is4() {
			option.Family = 1
		}
		q.SetEdns0(4096, false).IsEdns0().Option = []dns.EDNS0{option}
	}
	return q
}

// resolve passes a query and its answer through their wire form.
func (f fixture) resolve(asker string, q *dns.Msg, overUDP bool) (answer *dns.Msg, size int) {
	f.t.Helper()
	received, answer := new(dns.Msg), new(dns.Msg)
	if err := received.Unpack(must(q.Pack())); err != nil {
		f.t.Fatal(err)
	}
	sent, _ := f.dns.answer(received, addr(asker), addr("10.0.0.2"), overUDP)
	wire := must(sent.Pack())
	if err := answer.Unpack(wire); err != nil {
		f.t.Fatal(err)
	}
	return answer, len(wire)
}

func textOf(answer *dns.Msg) ep2p.Text {
	var records []string
	for _, record := range answer.Answer {
		records = append(records, strings.Join(record.(*dns.TXT).Txt, ""))
	}
	return must(ep2p.ParseText(records))
}

func TestWhoseSiteDNSGives(t *testing.T) {
	f := newFixture(t, someRoutes, nil)
	for _, c := range []struct {
		asker, subnet, site string
		scope               uint8
	}{
		{turin, "", "as64500/north/turin", 0},
		{"2001:db8:1::7", "", "as64500/north/turin", 0},
		{unlisted, "", "as64500", 0},
		{turin, "0.0.0.0/0", "as64500/north/turin", 0},
		{turin, "10.1.2.0/24", "as64500", 0},
		{resolver, "", "as64500", 0},
		{resolver, "0.0.0.0/0", "as64500", 0},
		{resolver, "10.1.2.0/24", "as64500/north/milan", 24},
		{resolver, "10.2.3.0/24", "as64500/2/7", 24},
		{resolver, "10.1.3.0/24", "as64500/north", 32},
		{resolver, "10.1.3.9/32", "as64500/north/turin", 32},
		{resolver, "10.1.0.0/16", "as64500", 32},
		{resolver, "10.0.0.0/7", "", 32},
		{resolver, "10.9.0.0/24", "", 24},
		{resolver, "192.0.2.0/24", "", 24},
		{resolver, "2001:db8:1::/56", "as64500/north/turin", 56},
		{resolver, "::ffff:10.1.2.0/120", "as64500/north/milan", 120},
	} {
		answer, _ := f.resolve(c.asker, question(ep2p.Name, dns.TypeTXT, c.subnet), true)
		option, subnet := clientSubnet(answer.IsEdns0())
		if got := textOf(answer); got.Site != c.site || got.Server != testConfig().URL || !answer.Authoritative {
			t.Errorf("%+v: got %+v", c, got)
		}
		if c.subnet != "" && (subnet != prefix(c.subnet) || option.SourceScope != c.scope) {
			t.Errorf("%+v: got the subnet %v", c, option)
		}
	}
}

func TestTheZone(t *testing.T) {
	f := newFixture(t, someRoutes, nil)
	for _, c := range []struct {
		name string
		kind uint16
		want string
	}{
		{"LOCALization.ep2p.", dns.TypeA, "NOERROR 0.0.251.244 0.2.0.7"},
		{ep2p.Name, dns.TypeAAAA, "NOERROR SOA"},
		{"ep2p.", dns.TypeNS, "NOERROR localhost."},
		{"ep2p.", dns.TypeA, "NOERROR SOA"},
		{"ep2p.", dns.TypeAXFR, "REFUSED"},
		{"other.ep2p.", dns.TypeTXT, "NXDOMAIN SOA"},
		{"notep2p.", dns.TypeA, "REFUSED"},
	} {
		answer, _ := f.resolve(rome, question(c.name, c.kind, ""), true)
		var got strings.Builder
		got.WriteString(dns.RcodeToString[answer.Rcode])
		for _, record := range answer.Answer {
			got.WriteString(" " + dns.Field(record, 1))
		}
		for _, record := range answer.Ns {
			got.WriteString(" " + dns.TypeToString[record.Header().Rrtype])
		}
		if got.String() != c.want {
			t.Errorf("%+v: got %s", c, got.String())
		}
	}
	future := question(ep2p.Name, dns.TypeTXT, "0.0.0.0/0")
	future.IsEdns0().SetVersion(1)
	if answer, _ := f.resolve(rome, future, true); answer.Rcode != dns.RcodeBadVers {
		t.Errorf("EDNS 1 gets %v", answer)
	}
	twice := question(ep2p.Name, dns.TypeTXT, "0.0.0.0/0").SetEdns0(512, false)
	if answer, _ := f.resolve(rome, twice, true); answer.Rcode != dns.RcodeFormatError {
		t.Errorf("two OPT records get %v", answer)
	}
}

func TestDNSDoesNotAmplify(t *testing.T) {
	f := newFixture(t, someRoutes, func(cfg *Config) { cfg.RateLimit = 0.01 })
	q := question(ep2p.Name, dns.TypeTXT, "10.1.1.0/24")
	if answer, size := f.resolve(peer, q, true); answer.Rcode != dns.RcodeRefused || size > q.Len() {
		t.Errorf("an outsider gets %d bytes: %v", size, answer)
	}
	f.resolve(resolver, q, true)
	if answer, size := f.resolve(resolver, q, true); !answer.Truncated || size > q.Len() {
		t.Errorf("over the limit, %d bytes: %v", size, answer)
	}
	if answer, _ := f.resolve(resolver, question(ep2p.Name, dns.TypeTXT, "10.1.2.0/24"), true); textOf(answer).Site == "" {
		t.Errorf("another client of the resolver gets %v", answer)
	}
}

func TestLongAnswersNeedTCP(t *testing.T) {
	url := "http://alto.example.net/" + strings.Repeat("x", 400)
	f := newFixture(t, someRoutes, func(cfg *Config) {
		cfg.URL, cfg.Allies = url, nil
		for i := range ally.MaxRules {
			cfg.Allies = append(cfg.Allies, must(ally.Parse(fmt.Sprintf("%s%03d type=video over=1000001 up-to=1000003", strings.Repeat("n", 61), i))))
		}
	})
	q := question(ep2p.Name, dns.TypeTXT, "0.0.0.0/0")
	if answer, _ := f.resolve(turin, q, true); !answer.Truncated || len(answer.Answer) > 0 {
		t.Errorf("UDP gives %d records", len(answer.Answer))
	}
	if answer, _ := f.resolve(turin, q, false); len(textOf(answer).Allies) != ally.MaxRules || textOf(answer).Server != url {
		t.Errorf("TCP gives %d records", len(answer.Answer))
	}
}

func FuzzDNS(f *testing.F) {
	server := newFixture(f, someRoutes, nil)
	for _, subnet := range []string{"", "10.1.3.0/24", "2001:db8::/32", "::ffff:10.1.2.0/120"} {
		f.Add(must(question(ep2p.Name, dns.TypeTXT, subnet).Pack()))
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		q := new(dns.Msg)
		if q.Unpack(datagram) != nil {
			return
		}
		answer, _ := server.dns.answer(q, addr(resolver), netip.Addr{}, true)
		if wire, err := answer.Pack(); err != nil || len(wire) > maxDatagram {
			t.Errorf("%d bytes and %v for %v", len(wire), err, q)
		}
	})
}

// This test checks the answer for a subnet, and BIND's first match, against each address in it.
func TestTopologyAgainstEachAddress(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := must(NewPolicy(nestedConfig(t)))
		subnet := nested.Filter(func(p netip.Prefix) bool { return p.Bits() > 0 }).Draw(t, "subnet")
		want, same := p.topology.of(subnet.Addr()), true
		for a := subnet.Addr(); subnet.Contains(a); a = a.Next() {
			site := p.topology.of(a)
			want, same = shared(want, site), same && site == want
			local := slices.ContainsFunc(p.Local, func(p netip.Prefix) bool { return p.Contains(a) })
			if listed, ok := p.Sites.Lookup(a); local && ok && site != listed || !local && site.Known() {
				t.Fatalf("%s is at %s", a, site)
			}
			for _, v := range p.views() {
				list := p.topology.matchList(v)
				i := slices.IndexFunc(list, func(item string) bool { return prefix(strings.TrimPrefix(item, "!")).Contains(a) })
				if matched := i >= 0 && list[i][0] != '!'; matched != (local && v.site == site) {
					t.Fatalf("%s is at %s, and the view of %s has %s", a, site, v.site, list)
				}
			}
		}
		if got, uniform := p.topology.common(subnet); got != want || uniform && !same {
			t.Fatalf("got %s and %v, want %s and %v", got, uniform, want, same)
		}
	})
}

func TestBINDLoadsItsRecords(t *testing.T) {
	if _, err := exec.LookPath("named-checkconf"); err != nil {
		t.Skip("needs Debian package bind9-utils")
	}
	cfg := testConfig()
	cfg.Sites = must(locate.ParseSites("", []byte(sitesFile+`10.4.0.0/16,"as64500/zürich/o'a ""b"" \;}"`)))
	files := must(NewPolicy(cfg)).BINDFiles(t.TempDir())
	for _, file := range files {
		if err := os.WriteFile(file.Path, file.Data, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	out, err := exec.Command("named-checkconf", "-z", files[len(files)-1].Path).CombinedOutput()
	if err != nil || strings.Count(string(out), "loaded serial 1") != len(files)-1 {
		t.Errorf("%v: %s", err, out)
	}
}

func TestAResolverThatIsNotNamedGetsNoPoPForItsClients(t *testing.T) {
	q := question(ep2p.Name, dns.TypeTXT, "")
	q.RecursionDesired = false
	if answer, _ := newFixture(t, someRoutes, nil).resolve(turin, q, true); textOf(answer).Site != "as64500" {
		t.Errorf("got %v", answer)
	}
}

func TestIdleDNSConnectionsAreBoundedAndLockNobodyOut(t *testing.T) {
	const limit, loopback = descriptors.Limit(64), "127.0.0.1:0"
	f := newFixture(t, nil, nil)
	sockets := Sockets{HTTP: must(net.Listen("tcp", loopback)), DNSOverUDP: must(net.ListenPacket("udp", loopback))}
	counted := &servetest.CountingListener{Listener: must(net.Listen("tcp", loopback))}
	sockets.DNSOverTCP = counted
	var serving sync.WaitGroup
	t.Cleanup(serving.Wait)
	serving.Go(func() { _ = f.serveWithin(t.Context(), sockets, limit) })

	for range 3 * limit.DNSClients() {
		idle := must(net.Dial("tcp", counted.Addr().String()))
		defer idle.Close()
	}
	client := dns.Client{Net: "tcp", Timeout: time.Minute}
	if _, _, err := client.Exchange(question(ep2p.Name, dns.TypeTXT, ""), counted.Addr().String()); err != nil {
		t.Fatalf("a newcomer was locked out: %v", err)
	}
	if open := counted.Open.Load(); open > int64(limit.DNSClients()) {
		t.Errorf("%d connections are open, want at most %d", open, limit.DNSClients())
	}
}
