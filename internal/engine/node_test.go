package engine

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync/atomic"
	"testing"

	"hither/internal/base/descriptors"
	"hither/internal/core/swarm"
	"hither/internal/transport"
	"hither/internal/wire/metainfo"
)

func TestPeersAndHandshakesFitTheLimit(t *testing.T) {
	for limit, want := range map[descriptors.Limit][2]int{8: {3, 1}, 64: {15, 5}, 1024: {160, 125}, 65536: {160, 256}} {
		peers := peersWithin(limit, swarm.Defaults().MaxPeers, slog.New(slog.DiscardHandler))
		if got := [2]int{peers, limit.Handshakes()}; got != want {
			t.Errorf("a limit of %d gives %v peers and handshakes, want %v", limit, got, want)
		}
	}
}

func TestAnOpenConnectionEndsWhenItsAddressIsListed(t *testing.T) {
	s := newSample(t, 1, false)
	var listed atomic.Bool
	ours := loopbackNode(t, transport.Dialer{Blocked: func(netip.Addr) bool { return listed.Load() }}).run(t, Spec{
		Hash: s.info.Hash, Info: s.info, Peers: addressOf(s.start(t, s.empty(), Spec{})),
		Open: func(context.Context, *metainfo.Info) (Storage, error) { return s.empty(), nil },
	})
	eventually(t, "the peer is connected", func() bool { return ours.QuickStatus().Peers == 1 })
	listed.Store(true)
	eventually(t, "the peer is gone", func() bool { return ours.QuickStatus().Peers == 0 })
}

func TestOnlyAFinishedSelectionIsAPartialSeed(t *testing.T) {
	for _, c := range []struct {
		verified          int64
		complete, partial bool
	}{{4, false, false}, {4, true, true}, {10, true, false}} {
		status := Status{Status: swarm.Status{Totals: swarm.Totals{Size: 10, Verified: c.verified}, Complete: c.complete}}
		if got := status.progress(); got.Partial != c.partial || got.Left != 10-c.verified {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}

func TestTheBacklogSuitsTheTorrent(t *testing.T) {
	for _, pieces := range []int{1, 2048, 300_000} {
		info, err := metainfo.NewInfo("f", 1, []metainfo.File{{Path: []string{"f"}, Size: int64(pieces)}}, make([]metainfo.Hash, pieces), false)
		if err != nil {
			t.Fatal(err)
		}
		// Beside the 20 bytes of each piece, the metadata has about 60.
		want := min(1<<20+(64+20)*pieces, 20<<20)
		if got := backlogFor(info.Pieces(), len(info.Raw)); got < want || got > want+100 {
			t.Errorf("%d pieces allow %d bytes, want %d", pieces, got, want)
		}
	}
}

func TestCloseWaitsForEveryTorrentThatWasAddedAndRefusesTheRest(t *testing.T) {
	n := loopbackNode(t, transport.Dialer{})
	closed := make(chan struct{})
	var added []*Torrent
	for i := 0; ; i++ {
		if i == 10 {
			go func() {
				n.Close()
				close(closed)
			}()
		}
		if i == 200 {
			<-closed
		}
		torrent, err := n.Add(Spec{Hash: metainfo.Hash{1, byte(i)}})
		if errors.Is(err, errNodeClosed) {
			break
		}
		if err != nil || i == 200 {
			t.Fatalf("torrent %d gave %v", i, err)
		}
		added = append(added, torrent)
	}
	<-closed
	for i, torrent := range added {
		select {
		case <-torrent.Done():
		default:
			t.Fatalf("torrent %d has outlived its node", i)
		}
	}
}
