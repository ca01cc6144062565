package store

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// Whatever is selected while the files are open, they end as if they had been opened so.
func TestSelectionsWhileOpen(t *testing.T) {
	base := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		dir, err := os.MkdirTemp(base, "")
		must(t, err)
		entries := []entry{plain("t/first", "1")}
		for i, data := range rapid.SliceOfN(rapid.StringMatching(`[a-z]{0,12}`), 1, 6).Draw(t, "files") {
			entries = append(entries, plain(fmt.Sprint("t/", i), data))
		}
		x := newFixture(t, dir, rapid.IntRange(1, 9).Draw(t, "piece length"), entries...)
		x.selectOnly(0)
		s, err := x.tryOpen(false)
		must(t, err)
		skip := s.Skip()
		for range rapid.IntRange(1, 12).Draw(t, "steps") {
			file := rapid.IntRange(0, len(entries)-1).Draw(t, "file")
			var pieces []int
			x.skip[file] = !x.skip[file]
			if x.skip[file] {
				pieces, err = s.Deselect([]int{file})
			} else {
				pieces, err = s.Select(t.Context(), []int{file})
			}
			must(t, err)
			for _, piece := range pieces {
				skip[piece] = x.skip[file]
			}
			if !slices.Equal(skip, s.Skip()) {
				t.Fatalf("the changes add up to %v, want %v", skip, s.Skip())
			}
			// A piece that was under way may still come after it is skipped.
			if piece := rapid.IntRange(0, len(skip)-1).Draw(t, "piece"); !s.Has(piece) {
				x.fetch(s, piece)
			}
		}
		x.finishWanted(s)
		found := visible(t, dir)
		for i, e := range entries {
			if data, there := found["t/"+e.Path[1]]; !there && !x.skip[i] || there && data != e.data {
				t.Fatalf("the folder holds %q", found)
			}
		}
	})
}

func TestSelectingAFileWhoseNameIsTakenNeedsACheck(t *testing.T) {
	x, _ := album(t)
	x.selectOnly(0)
	s := x.open("....")
	defer s.Close()
	put(t, x.dir, listing{"t/c": "mine"})
	if _, err := s.Select(t.Context(), []int{1, 2}); !errors.Is(err, ErrReopen) || !s.Skip()[2] {
		t.Errorf("got %v, and the pieces %v", err, s.Skip())
	}
}

// Piece 1 is good at Open, but partly in the user's damaged copy of a skipped file, so it is
// not counted. The file b, which has the rest of it, must then not count it either.
func TestAFileThatIsSelectedLaterWaitsForAllItsPieces(t *testing.T) {
	x := chain(t)
	theirs := listing{"t/a": "?aaaaa"}
	put(t, x.dir, theirs)
	x.selectOnly(1)
	s := x.open(".....")
	x.fetch(s, 1)
	must(t, s.Close())

	x.selectOnly(2)
	s = x.open(".....")
	defer s.Close()
	_, err := s.Select(t.Context(), []int{1})
	must(t, err)
	x.fetch(s, 1, 3)
	x.expect(theirs)
	x.fetch(s, 2)
	x.expect(with(theirs, listing{"t/b": "bbbbbbbb"}))
}
