package store

import (
	"maps"
	"os"
	"path/filepath"
	"testing"

	"hither/internal/store/localfs"
	"hither/internal/store/names"
)

func TestContentBehindTheUsersLinks(t *testing.T) {
	x, whole := album(t)
	blobs := localfs.RealPath(t.TempDir())
	put(t, blobs, listing{"1": "aaaaaa", "2": "other"})
	must(t, os.MkdirAll(x.path("t"), 0o777))
	symlink(t, filepath.Join(blobs, "1"), x.path("t/a"))
	symlink(t, filepath.Join(blobs, "2"), x.path("t/c"))
	s := x.open("x...")
	x.fetch(s, 1, 2, 3)
	x.expectRead(s, 0, "aaaaaabbbbbbcccc")
	x.close(s)
	delete(whole, "t/a") // It is still a link.
	x.expect(whole)
	if got := visible(t, blobs); !maps.Equal(got, listing{"1": "aaaaaa", "2": "other"}) {
		t.Errorf("the links led to %q", got)
	}
	x.close(x.open("xxxx"))
	if paths := maps.Collect(x.record.Paths(x.info.Files)); paths[0] != filepath.Join(blobs, "1") || paths[2] != localfs.RealPath(x.path("t/c")) {
		t.Errorf("the real paths are %v", paths)
	}
}

func TestATorrentsLinkDoesNotLeadOutOfALinkedFolder(t *testing.T) {
	up := plain("t/linked/up", "")
	up.Link = []string{"a"}
	x, elsewhere := newFixture(t, t.TempDir(), 4, plain("t/a", "aaaa"), up), t.TempDir()
	must(t, os.Mkdir(x.path("t"), 0o777))
	symlink(t, elsewhere, x.path("t/linked"))
	x.finish(x.open("."))
	x.expectNotice("it would lead out of the linked folder")
	if made, _ := os.ReadDir(elsewhere); len(made) > 0 {
		t.Errorf("it has made %v", made)
	}
}

func TestAccentsMayBeComposedEitherWay(t *testing.T) {
	const composed, apart = "\u00e9", "e\u0301"
	for inTorrent, onDisk := range map[string]string{composed: apart, apart: composed} {
		x := newFixture(t, t.TempDir(), 4, plain("caf"+inTorrent+"/Chlo"+inTorrent, "aaaa"), plain("caf"+inTorrent+"/new", "bbbb"))
		put(t, x.dir, listing{"caf" + onDisk + "/Chlo" + onDisk: "aaaa"})
		s := x.open("x.")
		x.fetch(s, 1)
		x.close(s)
		x.expect(listing{"caf" + onDisk + "/Chlo" + onDisk: "aaaa", "caf" + onDisk + "/new": "bbbb"})
		x.expectRemoval(Removal{Deleted: 2}, listing{})
	}
	if names.SystemRules.FoldCase {
		return
	}
	x := newFixture(t, t.TempDir(), 4, plain("t/"+composed, "aaaa"), plain("t/"+apart, "bbbb"))
	put(t, x.dir, listing{"t/" + composed: "aaaa"})
	x.finish(x.open("x."))
	x.expect(listing{"t/" + composed: "aaaa", "t/" + apart: "bbbb"})
}

func TestContentUnderItsUndecodedNamesIsFound(t *testing.T) {
	x := newFixture(t, t.TempDir(), 4, plain("中/文", "aaaa"), plain("中/图片", "bbbb"), plain("中/日", "cccc"))
	for i, name := range []string{"%CE%C4", "ͼƬ", "%C8%D5"} {
		x.info.Files[i].Undecoded = []string{"%D6%D0", name}
	}
	put(t, x.dir, listing{"%D6%D0/%CE%C4": "aaaa", "%D6%D0/ͼƬ": "bbbb"})
	s := x.open("xx.")
	x.fetch(s, 2)
	x.close(s)
	x.expect(listing{"%D6%D0/%CE%C4": "aaaa", "%D6%D0/ͼƬ": "bbbb", "%D6%D0/日": "cccc"})
	x.expectRemoval(Removal{Deleted: 3}, listing{})
}

func TestACopyWithTheNamesOfWindowsIsFound(t *testing.T) {
	x := newFixture(t, t.TempDir(), 4, plain("t/a: b?", "aaaa"), plain("t/c", "cccc"), plain("t/C", "CCCC"))
	copied := listing{"t/a_ b_": "aaaa", "t/c": "cccc", "t/C.2": "CCCC"}
	put(t, x.dir, copied)
	x.close(x.open("xxx"))
	x.expect(copied)
	x.expectRemoval(Removal{Deleted: 3}, listing{})
}
