package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"
	"pgregory.net/rapid"

	"hither/internal/store/handles"
	"hither/internal/store/names"
)

// threeFiles has the pieces AAAA, AABB, CCCC and CC.
func threeFiles(t *testing.T) (*fixture, listing) {
	x := newFixture(t, filepath.Join(t.TempDir(), "dir"), 4,
		plain("t/a", "AAAAAA"), plain("t/b", "BB"), plain("t/sub/c", "CCCCCC"), plain("t/empty", ""))
	return x, listing{"t/a": "AAAAAA", "t/b": "BB", "t/sub/c": "CCCCCC", "t/empty": ""}
}

func with(base, changes listing) listing {
	merged := maps.Clone(base)
	maps.Copy(merged, changes)
	return merged
}

func TestFilesTakeTheirNamesWhenWhole(t *testing.T) {
	x, whole := threeFiles(t)
	s := x.open("....")
	x.fetch(s, 1, 2)
	must(t, s.WriteAt([][]byte{[]byte("??")}, 12))
	x.expect(listing{"t/b": "BB"})
	wantError(t, s.WriteAt([][]byte{[]byte("?")}, 6), "already whole")
	wantError(t, s.ReadAt(make([]byte, 2), 13), "not within")
	wantError(t, s.Commit(4), "not among")
	must(t, s.Close())
	if err := s.ReadAt(make([]byte, 1), 6); !errors.Is(err, fs.ErrClosed) {
		t.Errorf("a read after Close gave %v", err)
	}

	x.finish(x.open(".xx.")) // Piece 1 spans an unfinished and a finished file.
	x.expect(whole)
	if len(x.notices) > 0 {
		t.Errorf("a plain resume said %q", x.notices)
	}
}

func TestOpenFinishesWhatACrashLeftUncommitted(t *testing.T) {
	x, whole := threeFiles(t)
	s := x.open("....")
	must(t, s.WriteAt([][]byte{x.data}, 0))
	must(t, s.Close())
	x.finish(x.open("xxxx"))
	x.expect(whole)
}

func TestCompleteFolderIsOnlyRead(t *testing.T) {
	x, whole := threeFiles(t)
	put(t, x.dir, whole)
	for _, dir := range []string{x.dir, filepath.Join(x.dir, "t")} {
		must(t, os.Chmod(dir, 0o555))
		t.Cleanup(func() { must(t, os.Chmod(dir, 0o755)) })
	}
	first := x.open("xxxx")
	x.finish(x.open("xxxx")) // There is no lock to wait for.
	x.finish(first)
}

func TestFilesInTheWay(t *testing.T) {
	for _, c := range []struct {
		name, have    string
		before, aside listing
	}{
		{"a bad piece", "x.xx", listing{"t/a": "AAAAA?"}, listing{"t/a.old": "AAAAA?"}},
		{"too short", "xxx.", listing{"t/sub/c": "CCCCC"}, listing{"t/sub/c.old": "CCCCC"}},
		{"too long", "xxxx", listing{"t/b": "BB+", "t/empty": "+"}, listing{"t/b.old": "BB+", "t/empty.old": "+"}},
		{"the first free name", "x.xx", listing{"t/b": "??", "t/b.old": "1"}, listing{"t/b.old": "1", "t/b.old.2": "??"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			x, whole := threeFiles(t)
			put(t, x.dir, with(whole, c.before))
			must(t, x.open(c.have).Close())
			x.finish(x.open(c.have))
			x.expect(with(whole, c.aside))
			x.expectNotice("moved it to")
		})
	}
}

func TestIntactNeighbourOfABadPieceStays(t *testing.T) {
	x, whole := threeFiles(t)
	put(t, x.dir, with(whole, listing{"t/a": "AAAA??"}))
	before, err := os.Stat(filepath.Join(x.dir, "t/b"))
	must(t, err)
	x.finish(x.open("x.xx"))
	if after, err := os.Stat(filepath.Join(x.dir, "t/b")); err != nil || !os.SameFile(before, after) {
		t.Errorf("t/b was replaced (%v)", err)
	}
}

func TestSomeoneElsesFile(t *testing.T) {
	x, whole := threeFiles(t)
	put(t, x.dir, listing{"t/a": "my thesis"})
	_, err := x.tryOpen(false)
	wantError(t, err, filepath.Join("t", "a")+" already exists and is not this torrent's; move it, or pass --move-aside")
	if entries, _ := os.ReadDir(x.dir); len(entries) != 1 {
		t.Errorf("a refusal left %v", entries)
	}
	s, err := x.tryOpen(true)
	must(t, err)
	x.fetch(s, 0)
	x.expect(listing{"t/a": "my thesis"})
	must(t, s.Close())
	s, err = x.tryOpen(true)
	must(t, err)
	x.finish(s)
	x.expect(with(whole, listing{"t/a.old": "my thesis"}))
}

func TestFileAppearsMidDownload(t *testing.T) {
	x := newFixture(t, t.TempDir(), 4, plain("t/a", "AAAA"), plain("t/a.old", "OOOO"))
	s := x.open("..")
	put(t, x.dir, listing{"t/a": "mine"})
	x.finish(s)
	x.expect(listing{"t/a": "AAAA", "t/a.old": "OOOO", "t/a.old.2": "mine"})
	x.expectNotice("moved it to a.old.2")
}

func TestWrongKindInTheWay(t *testing.T) {
	for _, c := range []struct{ file, link, target, want string }{
		{file: "t/a/x", want: "a is a folder, where the download needs a file"},
		{file: "t/sub", want: "sub is a file, where the download needs a folder"},
		{file: "t/x", link: "t/b", target: t.TempDir(), want: "b is a folder, where the download needs a file"},
		{file: "x", link: "t", target: "x", want: "t is a file, where the download needs a folder"},
		{file: "x", link: "t", target: "nowhere", want: "cannot follow the link"},
	} {
		x, _ := threeFiles(t)
		put(t, x.dir, listing{c.file: "mine"})
		if c.link != "" {
			symlink(t, c.target, filepath.Join(x.dir, c.link))
		}
		_, err := x.tryOpen(true)
		wantError(t, err, c.want)
	}
}

func TestALinkThatAppearsMidDownloadIsNotFollowed(t *testing.T) {
	x, _ := threeFiles(t)
	s, outside := x.open("...."), t.TempDir()
	defer s.Close()
	symlink(t, outside, filepath.Join(x.dir, "t"))
	wantError(t, x.tryFetch(s, 1), "cannot create")
	if found := visible(t, outside); len(found) > 0 {
		t.Errorf("wrote %q outside the folder", found)
	}
}

func TestLinksAndModes(t *testing.T) {
	symlink(t, "anywhere", filepath.Join(t.TempDir(), "probe"))
	tool, good, bad := plain("t/bin/tool", "#!sh"), plain("t/lib/good", ""), plain("t/bad", "")
	tool.Executable, good.Link, bad.Link = true, []string{"bin", "tool"}, []string{"..", "..", "etc"}
	x := newFixture(t, t.TempDir(), 4, tool, good, bad)
	x.finish(x.open("."))
	x.finish(x.open("x"))
	if target, err := os.Readlink(filepath.Join(x.dir, "t/lib/good")); target != filepath.FromSlash("../bin/tool") {
		t.Errorf("the link points to %q, %v", target, err)
	}
	if found, err := os.Stat(filepath.Join(x.dir, "t/bin/tool")); err != nil || found.Mode()&0o100 == 0 && !names.SystemRules.Windows {
		t.Errorf("the tool cannot be run: %v, %v", found, err)
	}
	x.expectNotice("bad: it points to nothing in the torrent")
}

func TestLockAndVersion(t *testing.T) {
	x, _ := threeFiles(t)
	s := x.open("....")
	_, err := x.tryOpen(false)
	wantError(t, err, "another hither is fetching this content")
	must(t, s.Close())
	if _, err := os.Stat(x.staging()); err == nil {
		t.Error("an unused staging folder was left behind")
	}

	newer := listing{"version": "2\n", "0": "AAAA"}
	put(t, x.staging(), newer)
	_, err = x.tryOpen(false)
	wantError(t, err, `is in format "2"`)
	if got := visible(t, x.staging()); !maps.Equal(got, newer) {
		t.Errorf("the newer folder now holds %q", got)
	}
}

func TestHolesAreZeros(t *testing.T) {
	const piece = 64 << 10
	blank, full := string(make([]byte, piece)), strings.Repeat("x", piece)
	x := newFixture(t, t.TempDir(), piece, plain("image", full+blank+full+blank+full))
	s := x.open(".....")
	data, off := x.piece(4)
	must(t, s.WriteAt([][]byte{data}, off))
	must(t, s.Close())
	x.finish(x.open(".x.xx")) // This also writes more blocks than one pwritev takes.
}

func TestCheckingReportsAndStops(t *testing.T) {
	x, whole := threeFiles(t)
	put(t, x.dir, whole)
	var last [2]int64
	s, err := Open(t.Context(), x.dir, x.content, Options{Checking: func(done, total int64) { last = [2]int64{done, total} }})
	must(t, err)
	must(t, s.Close())
	if last != [2]int64{14, 14} {
		t.Errorf("the last report was %v", last)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Open(ctx, x.dir, x.content, Options{}); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled Open gave %v", err)
	}
}

func TestManyFilesAtOnce(t *testing.T) {
	var entries []entry
	want := listing{}
	for i := range 8 * handles.MaxOpen {
		name := fmt.Sprintf("t/%d/%d", i%7, i)
		want[name] = strings.Repeat(name, i%9)
		entries = append(entries, plain(name, want[name]))
	}
	x := newFixture(t, t.TempDir(), 32, entries...)
	s, err := x.tryOpen(false)
	must(t, err)
	var group errgroup.Group
	group.SetLimit(16)
	for i := range x.info.Pieces() {
		group.Go(func() error {
			data, off := x.piece(i)
			got := make([]byte, len(data))
			if err := errors.Join(x.tryFetch(s, i), s.ReadAt(got, off)); err != nil || !bytes.Equal(got, data) {
				return errors.Join(fmt.Errorf("piece %d reads %q", i, got), err)
			}
			return nil
		})
	}
	must(t, group.Wait())
	if n := s.at.handles.Len(); n > handles.MaxOpen {
		t.Errorf("%d files are open", n)
	}
	must(t, s.Close())
	x.expect(want)
}

// However a download is cut up, and whatever copy it starts from, it keeps every
// committed piece, ends whole, and destroys nothing of the user's.
func TestInterruptedDownloads(t *testing.T) {
	base := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		dir, err := os.MkdirTemp(base, "")
		must(t, err)
		entries, want, before := []entry{plain("t/first", "1")}, listing{"t/first": "1"}, listing{}
		for i, data := range rapid.SliceOfN(rapid.StringMatching(`[a-z]{0,12}`), 0, 6).Draw(t, "files") {
			name := fmt.Sprint("t/", i)
			entries, want[name] = append(entries, plain(name, data), padding(rapid.IntRange(0, 5).Draw(t, "pad"))), data
			if rapid.Bool().Draw(t, "exists") {
				kept := rapid.SampledFrom([]int{len(data), len(data) / 2}).Draw(t, "kept")
				before[name] = data[:kept] + rapid.StringMatching(`\?{0,6}`).Draw(t, "damage")
				if before[name] != data {
					want[name+".old"] = before[name]
				}
			}
		}
		put(t, dir, before)
		x := newFixture(t, dir, rapid.IntRange(1, 9).Draw(t, "piece length"), entries...)
		committed := make([]bool, x.info.Pieces())
		for runs := rapid.IntRange(0, 3).Draw(t, "interruptions"); ; runs-- {
			s, err := x.tryOpen(true)
			must(t, err)
			for i, have := range s.Have() {
				if committed[i] && !have {
					t.Fatalf("piece %d was lost", i)
				}
			}
			if runs == 0 {
				x.finish(s)
				break
			}
			committed = s.Have()
			for i, have := range committed {
				data, off := x.piece(i)
				switch {
				case have:
				case rapid.Bool().Draw(t, "fetch"):
					x.fetch(s, i)
					committed[i] = true
				case rapid.Bool().Draw(t, "bad data"):
					must(t, s.WriteAt([][]byte{bytes.Repeat([]byte("!"), len(data))}, off))
				}
			}
			must(t, s.Close())
		}
		x.expect(want)
	})
}
