package store

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"hither/internal/content"
	"hither/internal/store/create"
	"hither/internal/store/scan"
	"hither/internal/wire/metainfo"
)

func (x *fixture) expectRead(s *Files, off int64, want string) {
	x.t.Helper()
	got := make([]byte, len(want))
	must(x.t, s.ReadAt(got, off))
	if string(got) != want {
		x.t.Fatalf("read %q at %d, want %q", got, off, want)
	}
}

func TestOnlyTheGoodPiecesOfAChangedFileAreRead(t *testing.T) {
	x, _ := threeFiles(t)
	s := x.open("....")
	defer s.Close()
	x.fetch(s, 0, 1, 2, 3)
	path := filepath.Join(x.dir, "t/sub/c")
	must(t, os.Chtimes(path, time.Time{}, time.Now().Add(time.Minute)))
	x.expectRead(s, 0, "AAAAAABBCCCCCC")

	corrupt(t, path, time.Minute)
	x.expectRead(s, 0, "AAAAAABB")
	x.expectRead(s, 12, "CC")
	for range 2 {
		wantError(t, s.ReadAt(make([]byte, 2), 11), "c: it changed while in use")
	}
}

func TestSharedContentIsWatchedInEveryFormat(t *testing.T) {
	for _, format := range []metainfo.Format{metainfo.V1, metainfo.V2, metainfo.Hybrid} {
		dir := t.TempDir()
		put(t, dir, listing{"a": strings.Repeat("a", 3*scan.ChunkSize+5), "b": "bb"})
		info, err := create.Torrent(t.Context(), dir, create.Options{Format: format, PieceLength: 2 * scan.ChunkSize})
		must(t, err)
		s, err := OpenComplete(dir, content.FromTorrent(info))
		must(t, err)
		all := make([]byte, info.Length)
		for _, name := range []string{"a", "b"} {
			must(t, os.Chtimes(filepath.Join(dir, name), time.Time{}, time.Now().Add(time.Minute)))
		}
		must(t, s.ReadAt(all, 0))
		corrupt(t, filepath.Join(dir, "a"), time.Minute)
		wantError(t, s.ReadAt(all, 0), "a: it changed while in use")
		must(t, s.Close())
	}
}

func TestAStagedFileThatLosesBytesNeverPassesForWhole(t *testing.T) {
	for name, damage := range map[string]func(s *Files, staged string) error{
		"truncated":            func(_ *Files, staged string) error { return os.Truncate(staged, 2) },
		"deleted while open":   func(_ *Files, staged string) error { return os.Remove(staged) },
		"deleted while closed": func(s *Files, staged string) error { must(t, s.CloseIdle()); return os.Remove(staged) },
	} {
		for _, resumed := range []bool{false, true} {
			t.Log(name, resumed)
			x := newFixture(t, t.TempDir(), 4, plain("f", "aaaabbbb"))
			s := x.open("..")
			x.fetch(s, 0)
			if resumed {
				must(t, s.Close())
				s = x.open("x.")
			}
			must(t, damage(s, filepath.Join(x.staging(), "0")))
			wantError(t, x.tryFetch(s, 1), "f: its unfinished copy was deleted or cut short")
			must(t, s.Close())
			x.expect(listing{})
			x.finish(x.open(".."))
		}
	}
}
