package exchange

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
)

func neighbours(n int) (all []swarm.Neighbour) {
	for i := range n {
		all = append(all, swarm.Neighbour{Conn: protocol.Conn(i + 1), Addr: netip.AddrPortFrom(netip.MustParseAddr("10.0.0.1"), uint16(i+1))})
	}
	return all
}

func TestEachChangeIsToldOnceWithinTheLimits(t *testing.T) {
	var s Session
	all, to := neighbours(300), Recipient{Conn: 1}
	for i, want := range []struct{ have, added, dropped int }{{300, maxFirst, 0}, {300, 50, 0}, {300, 49, 0}, {300, 0, 0}, {240, 0, 50}, {240, 0, 10}} {
		now := time.Duration(i) * interval
		if !s.Due(now) {
			t.Fatalf("message %d is not due", i)
		}
		if u := s.Next(now, to, slices.Values(all[:want.have])); len(u.Added) != want.added || len(u.Dropped) != want.dropped {
			t.Errorf("message %d adds %d and drops %d, want %+v", i, len(u.Added), len(u.Dropped), want)
		}
		if s.Due(now + interval - 1) {
			t.Errorf("message %d is due early", i+1)
		}
	}
}

func TestTheRecipientsMatesComeFirst(t *testing.T) {
	home, _ := place.Parse("isp/north/a")
	all := neighbours(300)
	all[299].At.Place = home
	var s Session
	if u := s.Next(0, Recipient{Place: home, NearestFirst: true}, slices.Values(all)); u.Added[0] != all[299] {
		t.Errorf("the first is %+v", u.Added[0])
	}
}

func TestAFloodOfMessagesIsNotRead(t *testing.T) {
	var s Session
	read := 0
	for now := time.Duration(0); now < 2*interval; now += time.Second {
		if s.Admit(now) {
			read++
		}
	}
	if read != 2*maxReceived {
		t.Errorf("%d messages were read in two intervals", read)
	}
}

func TestASenderCannotAimUsAtOurOwnHostOrAtManyPortsOfAnother(t *testing.T) {
	var added []netip.AddrPort
	for _, addr := range []string{"127.0.0.1:1", "169.254.0.7:80", "192.0.2.1:1", "192.0.2.1:2"} {
		added = append(added, netip.MustParseAddrPort(addr))
	}
	want := []netip.AddrPort{added[2]}
	if got := Candidates(netip.MustParseAddr("198.51.100.1"), added); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
