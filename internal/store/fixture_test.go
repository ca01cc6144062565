package store

import (
	"bytes"
	"context"
	"crypto/sha1"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"hither/internal/content"
	"hither/internal/store/dirtest"
	"hither/internal/store/names"
	"hither/internal/wire/metainfo"
)

type listing = dirtest.Listing

var (
	must      = dirtest.Must
	wantError = dirtest.WantError
	put       = dirtest.Put
	visible   = dirtest.Visible
	symlink   = dirtest.Symlink
)

// An entry is a file of a test torrent.
type entry struct {
	metainfo.File
	data string
}

func plain(path, data string) entry {
	return entry{metainfo.File{Path: strings.Split(path, "/")}, data}
}

func padding(n int) entry {
	return entry{metainfo.File{Path: []string{"t", ".pad", "x"}, Pad: true}, string(make([]byte, n))}
}

// A fixture is a torrent, its content and a folder to download it into.
type fixture struct {
	t       dirtest.T
	dir     string
	info    *metainfo.Info
	content *content.Content
	data    []byte
	skip    []bool
	record  *Record
	repair  Repair
	rivals  map[int]Rival

	mu      sync.Mutex
	notices []string
}

func newFixture(t dirtest.T, dir string, pieceLength int, entries ...entry) *fixture {
	t.Helper()
	x := &fixture{t: t, dir: dir}
	var files []metainfo.File
	for _, e := range entries {
		e.Size = int64(len(e.data))
		files, x.data = append(files, e.File), append(x.data, e.data...)
	}
	var hashes []metainfo.Hash
	for piece := range slices.Chunk(x.data, pieceLength) {
		hashes = append(hashes, sha1.Sum(piece))
	}
	var err error
	x.info, err = metainfo.NewInfo(files[0].Path[0], int64(pieceLength), files, hashes, false)
	must(t, err)
	x.content = content.FromTorrent(x.info)
	return x
}

func (x *fixture) options() Options {
	return Options{
		Skip: x.skip, Record: x.record, Repair: x.repair,
		Rivals: func(file int, _ string) []Rival {
			if rival, ok := x.rivals[file]; ok {
				return []Rival{rival}
			}
			return nil
		},
		Notify: func(msg string) {
			x.mu.Lock()
			defer x.mu.Unlock()
			x.notices = append(x.notices, msg)
		},
	}
}

func (x *fixture) tryOpen(moveAside bool) (*Files, error) {
	opt := x.options()
	opt.MoveAside = moveAside
	return Open(context.Background(), x.dir, x.content, opt)
}

// close keeps the record of s for the next Open, as a daemon does.
func (x *fixture) close(s *Files) {
	x.t.Helper()
	var err error
	x.record, err = s.Record(true)
	must(x.t, err)
	must(x.t, s.Close())
}

// open opens the folder and checks its pieces against have, as in "x..x".
func (x *fixture) open(have string) *Files {
	x.t.Helper()
	s, err := x.tryOpen(false)
	must(x.t, err)
	var got strings.Builder
	for _, ok := range s.Have() {
		if ok {
			got.WriteString("x")
		} else {
			got.WriteString(".")
		}
	}
	if got.String() != have {
		x.t.Fatalf("have %s, want %s", got.String(), have)
	}
	return s
}

func (x *fixture) piece(i int) (data []byte, off int64) {
	off = int64(i) * x.info.PieceLength
	return x.data[off : off+x.info.Piece(i).Size], off
}

func (x *fixture) tryFetch(s *Files, piece int) error {
	data, off := x.piece(piece)
	if err := s.WriteAt(slices.Collect(slices.Chunk(data, 3)), off); err != nil {
		return err
	}
	return s.Commit(piece)
}

func (x *fixture) fetch(s *Files, pieces ...int) {
	x.t.Helper()
	for _, i := range pieces {
		must(x.t, x.tryFetch(s, i))
	}
}

// finish fetches what s lacks, reads everything back, and closes s.
func (x *fixture) finish(s *Files) {
	x.t.Helper()
	for i, have := range s.Have() {
		if !have {
			x.fetch(s, i)
		}
	}
	got := bytes.Repeat([]byte("?"), len(x.data))
	must(x.t, s.ReadAt(got, 0))
	if !bytes.Equal(got, x.data) {
		x.t.Fatalf("read %q, want %q", got, x.data)
	}
	if _, err := os.Lstat(x.staging()); err == nil {
		x.t.Fatalf("the staging folder is still there")
	}
	must(x.t, s.Close())
}

func (x *fixture) staging() string { return filepath.Join(x.dir, names.Staging(x.content.ID)) }

func (x *fixture) expect(want listing) {
	x.t.Helper()
	if got := visible(x.t, x.dir); !maps.Equal(got, want) {
		x.t.Fatalf("the folder holds %q, want %q", got, want)
	}
}

func (x *fixture) expectNotice(want string) {
	x.t.Helper()
	if !strings.Contains(strings.Join(x.notices, "\n"), want) {
		x.t.Fatalf("notices %q lack %q", x.notices, want)
	}
}
