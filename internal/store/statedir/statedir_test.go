package statedir

import (
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"hither/internal/store/dirtest"
	"hither/internal/wire/metainfo"
)

func TestAHybridIsSavedUnderBothHashes(t *testing.T) {
	const pieces, size = 3, 3 * metainfo.BlockSize
	sums := make([]metainfo.Sums, pieces)
	for i := range sums {
		var h metainfo.Hasher
		h.Reset(metainfo.Hybrid.Shape(metainfo.BlockSize, metainfo.BlockSize, size, int64(i)*metainfo.BlockSize))
		h.Add(nil, []byte(strings.Repeat("a", metainfo.BlockSize)))
		sums[i] = h.Sum()
	}
	info, err := metainfo.Hybrid.NewInfo("a", metainfo.BlockSize, []metainfo.File{{Path: []string{"a"}, Size: size}}, sums, false)
	dirtest.Must(t, err)
	state := New(t.TempDir())
	dirtest.Must(t, state.SaveInfo(info))
	for _, id := range []metainfo.Hash{info.Hash, info.HashV2.Short()} {
		if saved := state.Info(id); saved == nil || len(saved.Trees.MissingHashes()) > 0 {
			t.Errorf("%v gave %+v", id, saved)
		}
	}
}

func TestAnOutsideAddressIsForgottenAfterADay(t *testing.T) {
	state, addr := New(filepath.Join(t.TempDir(), "new")), netip.MustParseAddr("203.0.113.7")
	dirtest.Must(t, state.SaveOutside(addr))
	if got := state.Outside(); got != addr {
		t.Errorf("the address is %v", got)
	}
	dirtest.Must(t, os.Chtimes(state.outsidePath(), time.Time{}, time.Now().Add(-outsideMaxAge-time.Minute)))
	if got := state.Outside(); got.IsValid() {
		t.Errorf("the old address %v is still known", got)
	}
}
