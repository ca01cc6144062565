package tracker

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"hither/internal/core/cache"
	"hither/internal/core/dht"
	"hither/internal/server/tracker/swarms"
	"hither/internal/wire/cachemsg"
	"hither/internal/wire/krpc"
)

// sendLetter sends a letter to the tracker and returns the answer, which is the zero Letter if there is none.
func (r fixture) sendLetter(from string, l cachemsg.Letter) cachemsg.Letter {
	r.Helper()
	d := datagram{from: netip.MustParseAddr(from)}
	d.packet = krpc.Append(nil, &dht.Message{Method: dht.Notify, Transaction: dht.OpaqueOf([]byte{0}), Body: l.Encode()})
	if r.udp.handle(&d) != gotReport {
		return cachemsg.Letter{}
	}
	var m dht.Message
	if packet := r.udp.reports.answer(time.Now(), d.from, d.packet); packet != nil {
		check(r, krpc.Parse(packet, &m))
	}
	answer, _ := cachemsg.Parse(m.Body)
	return answer
}

// relay delivers a report from a relay that claims the network as1.
func (r fixture) relay(from string, report cache.Report) cachemsg.Reply {
	r.Helper()
	card := r.sendLetter(from, cachemsg.Letter{Kind: cachemsg.Hello})
	sealed, key, err := cachemsg.Seal(report, card.Key)
	check(r, err)
	answer := r.sendLetter(from, cachemsg.Letter{Kind: cachemsg.Deliver, Cookie: card.Cookie, Network: "as1", Report: sealed})
	reply, err := key.Open(&answer.Reply)
	check(r, err)
	return reply
}

func progressOf(ticket int) cache.Report {
	return cache.Report{Intent: cache.Progress, Hash: cache.Hash(torrent), Ticket: cache.Ticket(ticket)}
}

func TestCriticalityIsKeptForEachNetwork(t *testing.T) {
	c := client{newFixture(t, nil), "udp"}
	seed := leecher(stock, 1)
	seed.Left = 0
	c.ask("10.1.0.9", seed)
	for i := range 3 {
		c.ask(fmt.Sprint("10.1.0.", 1+i), leecher(hither, 1))
		c.relay("10.1.0.50", progressOf(i))
	}
	if hints := c.relay("10.1.0.51", cache.Report{}).Hints; len(hints) != 1 || hints[0].Hash != cache.Hash(torrent) || int(1000*hints[0].Criticality) != 3000/11 {
		t.Errorf("three downloads and a stock seed give %v", hints)
	}
	claim := cache.Report{Intent: cache.Claim, Hash: cache.Hash(torrent), Ticket: 9}
	if abroad := c.relay("10.3.0.1", claim); abroad.Accepted || abroad.Criticality != 0 || len(abroad.Hints) > 0 {
		t.Errorf("a relay in another network is told %+v", abroad)
	}
	if !c.relay("10.1.0.50", claim).Accepted {
		t.Error("a cache's claim is not accepted")
	}
}

func TestOneHostWithManyPortsAndRelaysIsNoDemand(t *testing.T) {
	c := client{newFixture(t, nil), "udp"}
	c.fill("10.1.0.1", 500)
	c.fill("2001:db8::1", 20)
	c.fill("2001:db8::2", 20)
	for i := range 30 {
		c.ask(fmt.Sprint("10.3.0.", 1+i), leecher(hither, 1))
		if reply := c.relay(fmt.Sprint("10.1.1.", 1+i), progressOf(i)); reply.Criticality != 0 {
			t.Fatalf("report %d makes it %v", i, reply.Criticality)
		}
	}
}

func TestReportsAreTakenOnlyFromRelaysWithACookie(t *testing.T) {
	r := newFixture(t, nil)
	card := r.sendLetter("10.1.0.1", cachemsg.Letter{Kind: cachemsg.Hello})
	sealed, _, err := cachemsg.Seal(progressOf(1), card.Key)
	check(t, err)
	for _, l := range []cachemsg.Letter{{Kind: cachemsg.Deliver, Network: "as1"}, {Kind: cachemsg.Forward}, {Kind: cachemsg.Gossip}} {
		from := map[bool]string{true: "10.1.0.2", false: "10.1.0.1"}[l.Kind == cachemsg.Deliver] // The sender has no cookie.
		l.Cookie, l.Report = card.Cookie, sealed
		if r.sendLetter(from, l).Kind != 0 {
			t.Errorf("kind %d from %s is answered", l.Kind, from)
		}
	}
	if newFixture(t, withPasskey(t)).sendLetter("10.1.0.1", cachemsg.Letter{Kind: cachemsg.Hello}).Kind != 0 {
		t.Error("a tracker with passkeys takes letters")
	}
}

func TestWhatLeavesTheAllowListIsNoLongerCritical(t *testing.T) {
	c := client{newFixture(t, func(cfg *Config, _ *swarms.Config) { cfg.Allowed = AllowOnly(torrent) }), "udp"}
	for i := range 3 {
		c.ask(fmt.Sprint("10.1.0.", 1+i), leecher(hither, 1))
		c.relay("10.1.0.50", progressOf(i))
	}
	before := c.relay("10.1.0.50", progressOf(0))
	c.cfg.Allowed = AllowOnly()
	if after := c.relay("10.1.0.50", progressOf(0)); before.Criticality != 1 || after.Criticality != 0 {
		t.Errorf("it goes from %v to %v", before.Criticality, after.Criticality)
	}
}
