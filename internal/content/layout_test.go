package content

import (
	"maps"
	"slices"
	"testing"
)

// layoutOf lays out files of these sizes in pieces of 100 bytes. A negative size stands for a pad.
func layoutOf(sizes ...int64) *Layout {
	l := &Layout{PieceLength: 100}
	for _, size := range sizes {
		l.Files = append(l.Files, File{Offset: l.Length, Size: max(size, -size), Pad: size < 0})
		l.Length += max(size, -size)
	}
	return l
}

func TestSpansAgreeWithAWalkOverEveryByte(t *testing.T) {
	l := layoutOf(0, 3, 0, 0, -2, 1, 4, -1, -1, 0, 2, 0)
	for offset := range l.Length + 1 {
		for size := range l.Length - offset + 1 {
			var want []Span
			for at := offset; at < offset+size; at++ {
				i := slices.IndexFunc(l.Files, func(f File) bool { return at < f.Offset+f.Size })
				if last := len(want) - 1; last >= 0 && want[last].File == i {
					want[last].Size++
				} else if !l.Files[i].Pad {
					want = append(want, Span{i, at - offset, at - l.Files[i].Offset, 1})
				}
			}
			if got := slices.Collect(l.Spans(offset, size)); !slices.Equal(got, want) {
				t.Errorf("the %d bytes at %d have the spans %v, want %v", size, offset, got, want)
			}
		}
	}
}

func TestOnlyPadsAtTheEndOfAPieceAreNotRequested(t *testing.T) {
	l := layoutOf(10, -50, -40, 30, -20, 60, -190, 5, -7)
	if got, want := l.SwarmLayout().Padding, (map[int]int{0: 90, 2: 90, 3: 100, 4: 7}); !maps.Equal(got, want) {
		t.Errorf("the padding is %v, want %v", got, want)
	}
	if offset, size := l.Piece(4); l.Pieces() != 5 || offset != 400 || size != 12 {
		t.Errorf("there are %d pieces, and the fifth has %d bytes at %d", l.Pieces(), size, offset)
	}
}
