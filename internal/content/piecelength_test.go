package content

import "testing"

func TestChoosePieceLength(t *testing.T) {
	for size, want := range map[int64]int64{1: 16 << 10, 32<<20 + 1: 32 << 10, 1 << 30: 512 << 10, 1 << 40: 16 << 20} {
		if got := ChoosePieceLength(size); got != want {
			t.Errorf("%d bytes get pieces of %d, want %d", size, got, want)
		}
	}
}
