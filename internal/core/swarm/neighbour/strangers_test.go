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
		"10.0.0.1:1": true, "10.0.0.2:1": true, "10.0.0.2:0": true, // named before or after it was heard of
		"10.0.0.3:1": false, "10.0.0.3:0": false, "10.0.0.3:2": true, "10.0.0.3:3": true, // one host with several peers
		"10.0.0.4:0": false, "10.0.0.4:1": false, "10.0.0.5:0": true, "10.0.0.5:1": true, // callers that gave no port
		"10.0.0.6:0": true, "10.0.0.6:1": true, // never heard of
	} {
		if got := s.Admits(at(addr)); got != want {
			t.Errorf("%s is admitted: %v", addr, got)
		}
	}
}
