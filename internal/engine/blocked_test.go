package engine

import (
	"context"
	"net/netip"
	"sync/atomic"
	"testing"

	"hither/internal/core/swarm"
	"hither/internal/locate"
	"hither/internal/wire/metainfo"
)

func TestAnOpenConnectionEndsWhenItsAddressIsListed(t *testing.T) {
	s, at := newSample(t, 1, false), netip.MustParseAddrPort("127.0.0.1:0")
	locator, err := locate.New(locate.Config{Listen: at.Addr()})
	if err != nil {
		t.Fatal(err)
	}
	var listed atomic.Bool
	n, err := Listen(Config{Listen: at, Locator: locator, Policy: swarm.Defaults(), Blocked: func(netip.Addr) bool { return listed.Load() }})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(n.Close)
	ours, err := n.Add(Spec{
		Hash: s.info.Hash, Info: s.info, Peers: addressOf(s.start(t, s.empty(), Spec{})),
		Open: func(context.Context, *metainfo.Info) (Storage, error) { return s.empty(), nil },
	})
	if err != nil {
		t.Fatal(err)
	}
	eventually(t, "the peer is connected", func() bool { return ours.Glance().Peers == 1 })
	listed.Store(true)
	eventually(t, "the peer is gone", func() bool { return ours.Glance().Peers == 0 })
}
