package courier

import (
	"net/netip"
	"testing"
)

func TestATrackersDeadAddressIsSkipped(t *testing.T) {
	inNetwork(t, 3, func(w *fakeNetwork) {
		dead := netip.MustParseAddrPort("10.0.0.0:6881")
		if got := w.hosts[0].indexes.lowestAnswering(w.Context(), []netip.AddrPort{w.hosts[2].addr, dead, w.hosts[1].addr}); got != w.hosts[1].addr {
			w.Errorf("it chose %s", got)
		}
	})
}
