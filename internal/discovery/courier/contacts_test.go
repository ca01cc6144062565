package courier

import (
	"net/netip"
	"slices"
	"testing"
	"time"
)

var epoch = time.Unix(1e9, 0)

func hostAddr(n int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, byte(n >> 8), byte(n)}), 6881)
}

func TestASilentHostIsAskedLessAndLessOften(t *testing.T) {
	c, addr := contacts{}, hostAddr(1)
	for _, seconds := range []time.Duration{2, 8, 32, 128, 512, 2048, 3600, 3600} {
		c.timedOut(epoch, addr, c[addr].backoff)
		c.expire(addr) // This must not cut the backoff short.
		if got := c[addr].expires.Sub(epoch); got != seconds*time.Second {
			t.Fatalf("the next Hello is due after %v, want %v", got, seconds*time.Second)
		}
	}
	c.answered(epoch, addr, card{})
	if c[addr].silent() {
		t.Error("a host that answered still counts as silent")
	}
}

func TestAFullTableDropsSilentHostsFirst(t *testing.T) {
	c := contacts{}
	c.answered(epoch, hostAddr(0), card{relays: true})
	for n := 1; n <= 3*maxContacts; n++ {
		c.timedOut(epoch, hostAddr(n), 0)
	}
	if len(c) > maxContacts || !c[hostAddr(0)].relays {
		t.Errorf("the table has %d hosts, and the one that answered is %+v", len(c), c[hostAddr(0)])
	}
	for n := range 3 * maxContacts {
		c.answered(epoch, hostAddr(n), card{})
	}
	if len(c) > maxContacts {
		t.Errorf("the table has %d hosts", len(c))
	}
}

func TestRankRelays(t *testing.T) {
	index, lossy, otherIndex, silent, refusing, first, second := hostAddr(1), hostAddr(2), hostAddr(3), hostAddr(4), hostAddr(5), hostAddr(6), hostAddr(7)
	c := contacts{}
	c.reportLost(epoch, index, lossy)
	c.timedOut(epoch, silent, 0)
	c.answered(epoch, refusing, card{relays: false})
	mates := []netip.AddrPort{second, first, refusing, silent, otherIndex, lossy, index}
	byAddress := func(a netip.AddrPort) uint64 { return uint64(a.Addr().As4()[3]) }
	for elapsed, want := range map[time.Duration][]netip.AddrPort{
		0:         {first, second, otherIndex, lossy},
		time.Hour: {lossy, silent, refusing, first, second, otherIndex},
	} {
		if got := c.rankRelays(epoch.Add(elapsed), mates, index, []netip.AddrPort{index, otherIndex}, byAddress); !slices.Equal(got, want) {
			t.Errorf("after %v the order is %v, want %v", elapsed, got, want)
		}
	}
}
