package connid

import (
	"net/netip"
	"testing"
	"time"
)

func TestAnIDHoldsForOneAddressAndAtLeastOneWindow(t *testing.T) {
	start, addr := time.Now(), netip.MustParseAddr("10.1.0.1")
	ids := NewIssuer(start)
	ids.Advance(start.Add(Window - 1))
	id := ids.Issue(addr)
	if ids.Valid(id, addr.Next()) || NewIssuer(start).Valid(id, addr) {
		t.Error("an ID holds for another address, or at another tracker")
	}
	ids.Advance(start.Add(2*Window - 1))
	if !ids.Valid(id, addr) {
		t.Error("an ID did not last two minutes")
	}
	ids.Advance(start.Add(2 * Window))
	if ids.Valid(id, addr) {
		t.Error("an ID outlasted the next window")
	}
}
