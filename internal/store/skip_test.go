package store

import (
	"bytes"
	"fmt"
	"os"
	"path"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// chain is three files of which neighbours share a piece: aaaa aabb bbbb bbcc cccc.
func chain(t *testing.T) *fixture {
	return newFixture(t, t.TempDir(), 4, plain("t/a", "aaaaaa"), plain("t/b", "bbbbbbbb"), plain("t/sub/c", "cccccc"), plain("t/empty", ""))
}

// selectOnly makes the next Open skip every file but these.
func (x *fixture) selectOnly(files ...int) {
	x.skip = slices.Repeat([]bool{true}, len(x.info.Files))
	for _, i := range files {
		x.skip[i] = false
	}
}

// finishWanted fetches the wanted pieces that s lacks, reads back all that it
// then has, and closes s. It returns the pieces that it fetched.
func (x *fixture) finishWanted(s *Files) (fetched []int) {
	x.t.Helper()
	have, skip := s.Have(), s.Skip()
	for i := range have {
		if !have[i] && !skip[i] {
			x.fetch(s, i)
			have[i], fetched = true, append(fetched, i)
		}
	}
	for i := range have {
		if want, off := x.piece(i); have[i] {
			got := make([]byte, len(want))
			must(x.t, s.ReadAt(got, off))
			if !bytes.Equal(got, want) {
				x.t.Fatalf("piece %d reads %q, want %q", i, got, want)
			}
		}
	}
	must(x.t, s.Close())
	return fetched
}

func TestASelectionResumesAndWidens(t *testing.T) {
	x := chain(t)
	x.selectOnly(1)
	if got := x.finishWanted(x.open(".....")); !slices.Equal(got, []int{1, 2, 3}) {
		t.Fatalf("fetched %v", got)
	}
	x.expect(listing{"t/b": "bbbbbbbb"})
	x.finishWanted(x.open(".xxx."))

	x.selectOnly(0, 3)
	x.finishWanted(x.open(".xxx."))
	x.expect(listing{"t/a": "aaaaaa", "t/b": "bbbbbbbb", "t/empty": ""})

	x.skip = nil
	x.finish(x.open("xxxx."))
	if len(x.notices) > 0 {
		t.Errorf("got the notices %q", x.notices)
	}
}

func TestASkippedFileStaysHiddenThoughWhole(t *testing.T) {
	x := newFixture(t, t.TempDir(), 4, plain("t/a", "aaa"), plain("t/b", "b"))
	x.selectOnly(0)
	x.finishWanted(x.open("."))
	x.finishWanted(x.open("x"))
	x.expect(listing{"t/a": "aaa"})
	x.skip = nil
	x.finish(x.open("x"))
	x.expect(listing{"t/a": "aaa", "t/b": "b"})
}

func TestWhatHoldsASkippedNameIsLeftAlone(t *testing.T) {
	for name, theirs := range map[string]listing{
		"files":                    {"t/a": "someone else's", "t/sub/c": "and another's", "t/empty": "full"},
		"the wrong kinds of thing": {"t/a/inside": "?", "t/sub": "?"},
	} {
		t.Run(name, func(t *testing.T) {
			x := chain(t)
			put(t, x.dir, theirs)
			x.selectOnly(1)
			x.finishWanted(x.open("....."))
			x.finishWanted(x.open(".xxx."))
			theirs["t/b"] = "bbbbbbbb"
			x.expect(theirs)
		})
	}
}

func TestOnlyTheSharedPieceOfAPartialSkippedFileIsUsed(t *testing.T) {
	x := chain(t)
	files := listing{"t/a": "aaaaaa", "t/b": "bbbbbb"}
	put(t, x.dir, files)
	x.selectOnly(0)
	x.finishWanted(x.open("xx..."))
	x.expect(files)
	x.skip = nil
	x.finish(x.open("xxx.."))
}

func TestStagingGoesUnlessAPieceIsShared(t *testing.T) {
	x := newFixture(t, t.TempDir(), 4, plain("t/a", "aaa"), padding(1), plain("t/b", "b"))
	x.selectOnly(0)
	s := x.open("..")
	x.fetch(s, 0)
	if _, err := os.Lstat(x.staging()); err == nil {
		t.Error("the staging folder is still there")
	}
	must(t, s.Close())
	x.finishWanted(x.open("x."))
}

// Whatever selections follow each other, each gets its files and no others, and
// no piece is fetched twice.
func TestSuccessiveSelections(t *testing.T) {
	base := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		dir, err := os.MkdirTemp(base, "")
		must(t, err)
		var entries []entry
		want := listing{}
		for i, data := range rapid.SliceOfN(rapid.StringMatching(`[a-z]{1,12}`), 2, 6).Draw(t, "files") {
			entries = append(entries, plain(fmt.Sprint("t/", i), data))
			if rapid.Bool().Draw(t, "taken") {
				want[fmt.Sprint("t/", i)] = rapid.StringMatching(`\?{1,14}`).Draw(t, "theirs")
			}
		}
		put(t, dir, want)
		x := newFixture(t, dir, rapid.IntRange(1, 9).Draw(t, "piece length"), entries...)
		var fetched []int
		for range rapid.IntRange(1, 4).Draw(t, "runs") {
			x.skip = rapid.SliceOfN(rapid.Bool(), len(entries), len(entries)).Draw(t, "skip")
			s, err := x.tryOpen(true)
			must(t, err)
			for _, piece := range x.finishWanted(s) {
				if slices.Contains(fetched, piece) {
					t.Fatalf("piece %d was fetched twice", piece)
				}
				fetched = append(fetched, piece)
			}
			for i, e := range entries {
				if name := path.Join(e.Path...); !x.skip[i] {
					if old, ok := want[name]; ok && old != e.data {
						want[name+".old"] = old
					}
					want[name] = e.data
				}
			}
			x.expect(want)
		}
	})
}
