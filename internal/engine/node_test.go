package engine

import (
	"maps"
	"net/netip"
	"slices"
	"testing"

	"hither/internal/core/swarm"
	"hither/internal/wire/metainfo"
)

func TestOnlyPadsAtTheEndOfAPieceAreLeftOut(t *testing.T) {
	info := &metainfo.Info{PieceLength: 100}
	for _, size := range []int64{10, -50, -40, 30, -20, 60, -190, 5, -7} { // pads are negative
		info.Files = append(info.Files, metainfo.File{Offset: info.Length, Size: max(size, -size), Pad: size < 0})
		info.Length += max(size, -size)
	}
	if got, want := layoutOf(info).Padding, (map[int]int{0: 90, 2: 90, 3: 100, 4: 7}); !maps.Equal(got, want) {
		t.Errorf("padding %v, want %v", got, want)
	}
}

func TestOnlyAFinishedSelectionIsAPartialSeed(t *testing.T) {
	for _, c := range []struct {
		verified          int64
		complete, partial bool
	}{{4, false, false}, {4, true, true}, {10, true, false}} {
		torrent := Torrent{status: Status{Status: swarm.Status{Totals: swarm.Totals{Size: 10, Verified: c.verified}, Complete: c.complete}}}
		if got := torrent.progress(); got.Partial != c.partial || got.Left != 10-c.verified {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}

func TestStrangersCannotPointUsAtOurOwnHostOrLink(t *testing.T) {
	var addrs []netip.AddrPort
	for _, s := range []string{"10.0.0.1:1", "127.0.0.1:1", "169.254.7.7:1", "[::ffff:169.254.7.7]:1", "[fe80::1]:1"} {
		addrs = append(addrs, netip.MustParseAddrPort(s))
	}
	if got := hearsay(addrs, false); !slices.Equal(got, addrs[:1]) {
		t.Errorf("from afar: %v", got)
	}
	if got := hearsay(addrs, true); !slices.Equal(got, addrs[:2]) {
		t.Errorf("from this host: %v", got)
	}
}
