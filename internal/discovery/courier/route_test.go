package courier

import (
	"net/netip"
	"testing"
)

func TestATrackersDeadAddressIsPassedOver(t *testing.T) {
	inTown(t, 3, func(w *town) {
		dead := netip.MustParseAddrPort("10.0.0.0:6881")
		if got := w.hosts[0].firstAnswering(w.Context(), []netip.AddrPort{w.hosts[2].addr, dead, w.hosts[1].addr}); got != w.hosts[1].addr {
			w.Errorf("it chose %s", got)
		}
	})
}
