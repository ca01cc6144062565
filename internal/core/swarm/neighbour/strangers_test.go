package neighbour

import (
	"net/netip"
	"testing"
)

func TestOnlyStrangersAreRefused(t *testing.T) {
	var s Strangers
	at := netip.MustParseAddrPort
	s.Named(at("10.0.0.1:1"))
	for _, addr := range []string{"10.0.0.1:1", "10.0.0.2:1", "10.0.0.3:1", "10.0.0.3:2", "10.0.0.4:0", "10.0.0.5:0"} {
		s.Heard(at(addr))
	}
	for _, addr := range []string{"10.0.0.2:1", "10.0.0.3:2", "10.0.0.5:1"} {
		s.Named(at(addr))
	}
	for addr, want := range map[string]bool{
		"10.0.0.1:1": true, "10.0.0.2:1": true, "10.0.0.2:0": true, // These were named before or after they were heard of.
		"10.0.0.3:1": false, "10.0.0.3:0": false, "10.0.0.3:2": true, "10.0.0.3:3": true, // This host has several peers.
		"10.0.0.4:0": false, "10.0.0.4:1": false, "10.0.0.5:0": true, "10.0.0.5:1": true, // These connected to us and gave no port.
		"10.0.0.6:0": true, "10.0.0.6:1": true, // We have never heard of this host.
	} {
		if got := s.Admits(at(addr)); got != want {
			t.Errorf("%s is admitted: %v", addr, got)
		}
	}
}
