package externalip

import (
	"net/netip"
	"testing"
)

func TestAMajorityDecides(t *testing.T) {
	truth, lie := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("198.51.100.1")
	var p Poll
	says := func(subnet, host byte, addr netip.Addr) {
		p.Add(Report{Addr: addr, Peer: netip.AddrFrom4([4]byte{10, 0, subnet, host})})
	}
	expect := func(when string, want netip.Addr) {
		t.Helper()
		if p.Winner() != want {
			t.Fatalf("%s: %v wins, want %v", when, p.Winner(), want)
		}
	}
	for host := range byte(100) {
		says(1, host, lie)
	}
	expect("after one subnet has lied a hundred times", netip.Addr{})
	says(2, 1, truth)
	says(3, 1, truth)
	expect("two against one", truth)
	says(4, 1, lie)
	expect("a tie", truth)

	for subnet := range byte(200) {
		says(subnet, 1, truth)
	}
	moved := netip.MustParseAddr("203.0.113.1")
	for subnet := range byte(maxVoters/2 + 1) {
		says(subnet, 1, moved)
	}
	expect("after our address has changed", moved)
}

func TestOneTrackerIsEnoughAndCanBeOutvoted(t *testing.T) {
	first, second := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("198.51.100.1")
	var p Poll
	if !p.Add(Report{Addr: first, Tracker: "http://a"}) || p.Add(Report{Addr: first, Tracker: "http://a"}) {
		t.Error("the change was not reported exactly once")
	}
	for subnet := range byte(3) {
		p.Add(Report{Addr: second, Peer: netip.AddrFrom4([4]byte{10, 0, subnet, 1})})
	}
	if p.Winner() != second {
		t.Errorf("%v wins", p.Winner())
	}
}
