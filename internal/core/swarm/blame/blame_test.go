package blame

import (
	"net/netip"
	"slices"
	"testing"

	"hither/internal/core/swarm/protocol"
)

// behindNAT returns a peer that shares its address with all others.
func behindNAT(id byte) *protocol.Peer {
	return &protocol.Peer{ID: protocol.ID{id}, Addr: netip.MustParseAddrPort("10.0.0.1:1")}
}

func TestAnAddressIsBannedOnlyAfterSeveralOfItsPeers(t *testing.T) {
	var r Record
	for id := range byte(bansPerAddress) {
		p := behindNAT(id)
		if r.Bans(p) {
			t.Fatalf("the address is banned after %d peers", id)
		}
		if convicted := r.Failed(0, []*protocol.Peer{p, p}, nil); len(convicted) != 1 || !r.Bans(p) {
			t.Fatalf("the only sender of a bad piece is not banned: %v", convicted)
		}
	}
	if !r.Bans(behindNAT(99)) || r.Banned() != bansPerAddress {
		t.Errorf("the address is not banned after %d peers", r.Banned())
	}
}

func TestAGoodCopyShowsWhoSpoiledASharedPiece(t *testing.T) {
	var r Record
	honest, culprit := behindNAT(1), behindNAT(2)
	for copies := 1; copies <= 2; copies++ {
		convicted := r.Failed(7, []*protocol.Peer{honest, culprit}, []uint64{10, 666})
		if convicted != nil || !r.Suspect(7) || r.NeedsOneSender(7) != (copies == 2) {
			t.Fatalf("after %d bad copies it convicted %v, and needs one sender: %v", copies, convicted, r.NeedsOneSender(7))
		}
	}
	convicted := r.Passed(7, honest, []uint64{10, 11})
	if !slices.Equal(convicted, []*protocol.Peer{culprit}) || r.Bans(honest) || r.Suspect(7) || r.BadPieces() != 2 {
		t.Errorf("it convicted %v", convicted)
	}
}

func TestOnlyAnOriginIsTheSameSenderAcrossConnections(t *testing.T) {
	for _, role := range []protocol.Role{protocol.Stock, protocol.Origin} {
		var r Record
		convicted := r.Failed(0, []*protocol.Peer{{Role: role}, {Role: role}}, []uint64{1, 2})
		if (len(convicted) == 1) != (role == protocol.Origin) {
			t.Errorf("with role %d it convicted %v", role, convicted)
		}
	}
}

func TestAnOriginGetsVerdictsAndNoBan(t *testing.T) {
	var r Record
	web := &protocol.Peer{Role: protocol.Origin}
	r.Failed(3, []*protocol.Peer{web}, nil)
	r.Failed(3, []*protocol.Peer{web}, nil)
	r.Passed(4, web, nil)
	if v := r.TakeVerdicts(web.ID); v.Good != 1 || !slices.Equal(v.Bad, []int{3}) || r.Bans(web) {
		t.Errorf("the verdicts are %+v, and it is banned: %v", v, r.Bans(web))
	}
	if v := r.TakeVerdicts(web.ID); v.Good != 0 || v.Bad != nil {
		t.Errorf("the verdicts %+v were given twice", v)
	}
}
